"""The values of one run's parameters, as plain Python."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QVariant

from ...core.errors import InputError
from ...core.files.claims import Claim
from ...core.inputs.sources import NOT_A_RASTER, Raster
from ...core.passwords import without_passwords
from ...core.tables.compressed import SUFFIXES
from ...core.tables.delimited import is_delimited
from .origins import layer_claims
from .projections import restore_crs
from .rasters import open_raster, variable_layer

_LAYER_TYPES = ("raster", "multilayer")


@dataclass(frozen=True)
class Values:
    algorithm: Any
    parameters: dict[str, Any]
    context: Any

    def raw(self, name: str) -> Any:
        """The value as given, or the default, with expressions evaluated. None if it is empty."""
        definition = self.algorithm.parameterDefinition(name)
        value = self._unwrap(self.parameters.get(name))
        if _is_empty(value) and definition is not None:
            value = definition.defaultValue()
        return None if _is_empty(value) else value

    def is_set(self, name: str) -> bool:
        return self.raw(name) is not None

    def is_wanted(self, output: str) -> bool:
        """An output that a script does not mention is made if it is made by default."""
        if output in self.parameters:
            return self.is_set(output)
        return any(each.name == output and each.default for each in self.algorithm.task.outputs)

    def output(self, name: str) -> str:
        return str(self.raw(name) or QgsProcessing.TEMPORARY_OUTPUT)

    def output_definition(self, name: str) -> Any:
        """A copy, with the project, name and options that may come with an output."""
        given = self.parameters.get(name)
        is_defined = isinstance(given, QgsProcessingOutputLayerDefinition)
        return QgsProcessingOutputLayerDefinition(given if is_defined else self.output(name))

    def number(self, name: str) -> float:
        return float(self.algorithm.parameterAsDouble(self.parameters, name, self.context))

    def flag(self, name: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(self.parameters, name, self.context))

    def choice(self, name: str) -> int:
        return int(self.algorithm.parameterAsEnum(self.parameters, name, self.context))

    def text(self, name: str) -> str | None:
        return self.algorithm.parameterAsString(self.parameters, name, self.context) or None

    def fields(self, name: str) -> list[str]:
        read = (
            getattr(self.algorithm, "parameterAsStrings", None) or self.algorithm.parameterAsFields
        )
        return [field for field in read(self.parameters, name, self.context) if field]

    def file(self, name: str) -> str:
        return self.algorithm.parameterAsFile(self.parameters, name, self.context)

    def source(self, name: str) -> Any:
        return self.algorithm.parameterAsSource(self.parameters, name, self.context)

    def layer_name(self, name: str) -> str:
        layer = self._layer(self.raw(name))
        return without_passwords(layer.name()) if layer else ""

    def whole_layer(self, name: str) -> Any:
        """None if only some of its features are to be read."""
        given = self.parameters.get(name)
        if isinstance(given, QgsProcessingFeatureSourceDefinition) and (
            given.selectedFeaturesOnly
            or given.featureLimit != -1
            or getattr(given, "filterExpression", "")
        ):
            return None
        return self._layer(self.raw(name))

    def unloadable_text(self, name: str) -> Path | None:
        """The path of a text file that is there, and that QGIS cannot open.

        Nor is it given a compressed table, which it would unpack to the end, whatever its size.
        """
        given = self.raw(name)
        with suppress(OSError):
            if isinstance(given, str) and (path := Path(given)).is_file() and is_delimited(path):
                is_plain = path.suffix.lower() in SUFFIXES
                if not self._layer(given) if is_plain else self._is_table(name):
                    return path
        return None

    def rasters(self, name: str) -> list[Raster]:
        return [open_raster(layer) for layer in self._raster_layers(name)]

    def vector_layers(self, name: str) -> list[Any]:
        layers = []
        for item in map(self._unwrap, _flatten(self.raw(name))):
            layer = self._layer(item)
            if not (isinstance(layer, QgsVectorLayer) and layer.isValid()):
                raise InputError(
                    f"'{layer.name() if layer else item}', given for {name}, cannot be loaded as "
                    "a vector layer. Check the path, or take it off the list."
                )
            layers.append(layer)
        return layers

    def check_layers(self) -> None:
        """Refuse a layer that does not load, which Processing might drop and say nothing.

        Those that do are given their CRS again, if QGIS has emptied it.
        """
        for definition in self.algorithm.parameterDefinitions():
            name, layers = definition.name(), []
            if definition.type() in _LAYER_TYPES:
                layers = self._listed_layers(name)
            elif definition.type() == "source":
                self._check_opens(name)
                layers = [self._layer(self.raw(name))]
            for layer in layers:
                if layer is not None:
                    restore_crs(layer)

    def input_claims(self) -> list[Claim]:
        layers, files = [], []
        for definition in self.algorithm.parameterDefinitions():
            name, kind = definition.name(), definition.type()
            if kind in _LAYER_TYPES:
                layers += self._listed_layers(name)
            elif kind in ("source", "vector"):
                if path := self.unloadable_text(name):
                    files.append(Claim.on_file(path))
                else:
                    layers.append(self._layer(self.raw(name)))
            elif kind == "file" and self.is_set(name):
                files.append(Claim.on_file(self.file(name)))
        return files + layer_claims(layers, self.context)

    @contextmanager
    def closing_rasters(self) -> Iterator[None]:
        """Close the rasters that the block loads from paths. The context would keep them open."""
        store = self.context.temporaryLayerStore()
        before = set(store.mapLayers())
        try:
            yield
        finally:
            for key, layer in store.mapLayers().items():
                if key not in before and isinstance(layer, QgsRasterLayer):
                    store.removeMapLayer(key)

    def _is_table(self, name: str) -> bool:
        """Of a table without geometry, the core reads a text file itself."""
        kinds = self.algorithm.parameterDefinition(name).dataTypes()
        return QgsProcessing.SourceType.TypeVector in kinds

    def _check_opens(self, name: str) -> None:
        """Processing would call a file that it cannot read not found."""
        if (path := self.unloadable_text(name)) and not self._is_table(name):
            raise InputError(
                f"QGIS cannot open '{path}' as it is: it may be empty, in UTF-16, or have lines "
                "above its header. Save it as plain CSV in UTF-8, or add it as a delimited text "
                "layer."
            )

    def _unwrap(self, value: Any) -> Any:
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        return (
            value.value(self.context.expressionContext())[0]
            if isinstance(value, QgsProperty)
            else value
        )

    def _layer(self, value: Any, hint: Any = QgsProcessingUtils.LayerHint.Vector) -> Any:
        if value is None or isinstance(value, QgsMapLayer):
            return value
        return QgsProcessingUtils.mapLayerFromString(str(value), self.context, True, hint)

    def _listed_layers(self, name: str) -> list[Any]:
        are_vectors = any(
            p.name == name and p.kind == "sources" for p in self.algorithm.task.inputs
        )
        return self.vector_layers(name) if are_vectors else self._raster_layers(name)

    def _raster_layers(self, name: str) -> list[Any]:
        layers = []
        for item in map(self._unwrap, _flatten(self.raw(name))):
            layer = self._layer(item, QgsProcessingUtils.LayerHint.Raster)
            if not (isinstance(layer, QgsRasterLayer) and layer.bandCount()):
                layer = variable_layer(layer.source() if layer else str(item)) or layer
            if not (isinstance(layer, QgsRasterLayer) and layer.isValid()):
                raise InputError(
                    f"'{layer.name() if layer else item}', given for {name}, cannot be loaded as "
                    f"a raster. Check the path, or take it off the list. {NOT_A_RASTER}"
                )
            layers.append(layer)
        return layers


def _is_empty(value: Any) -> bool:
    if isinstance(value, QVariant):
        return bool(value.isNull())
    return value is None or (isinstance(value, (str, list)) and not value)


def _flatten(value: Any) -> list[Any]:
    if isinstance(value, (list, tuple)):
        return [item for part in value for item in _flatten(part)]
    return [] if _is_empty(value) else [value]
