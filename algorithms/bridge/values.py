"""The values of one run's parameters, as plain Python."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QVariant

from ...core.errors import InputError
from ...core.inputs.sources import Raster
from .rasters import open_raster, variable_layer

_RASTER_TYPES = ("raster", "multilayer")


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
        return bool(self.algorithm.parameterDefinition(output).createByDefault())

    def number(self, name: str) -> float:
        return float(self.algorithm.parameterAsDouble(self.parameters, name, self.context))

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.is_set(name) else None

    def whole(self, name: str) -> int:
        return round(self.number(name))

    def flag(self, name: str) -> bool:
        return bool(self.algorithm.parameterAsBoolean(self.parameters, name, self.context))

    def choice(self, name: str, options: Sequence[str]) -> str:
        return options[self.algorithm.parameterAsEnum(self.parameters, name, self.context)]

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
        return layer.name() if layer else ""

    def raster(self, name: str) -> Raster | None:
        return next(iter(self.rasters(name)), None)

    def rasters(self, name: str) -> list[Raster]:
        return [open_raster(layer) for layer in self._raster_layers(name)]

    def check_layers(self) -> None:
        """Processing would drop a raster that does not load, and say nothing."""
        for definition in self.algorithm.parameterDefinitions():
            if definition.type() in _RASTER_TYPES:
                self._raster_layers(definition.name())

    def input_files(self) -> list[str]:
        files = []
        for definition in self.algorithm.parameterDefinitions():
            name, kind = definition.name(), definition.type()
            if kind in _RASTER_TYPES:
                files += [layer.source() for layer in self._raster_layers(name)]
            elif kind == "source" and (layer := self._layer(self.raw(name))):
                files.append(layer.source().split("|")[0])
            elif kind == "file":
                files.append(self.file(name))
        return [file for file in files if _is_file(file)]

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

    def _raster_layers(self, name: str) -> list[Any]:
        layers = []
        for item in map(self._unwrap, _flatten(self.raw(name))):
            layer = self._layer(item, QgsProcessingUtils.LayerHint.Raster)
            if not (isinstance(layer, QgsRasterLayer) and layer.bandCount()):
                layer = variable_layer(layer.source() if layer else str(item)) or layer
            if not (isinstance(layer, QgsRasterLayer) and layer.isValid()):
                raise InputError(
                    f"'{layer.name() if layer else item}', given for {name}, cannot be loaded as "
                    "a raster. Check the path, or take it off the list."
                )
            layers.append(layer)
        return layers


def _is_empty(value: Any) -> bool:
    if isinstance(value, QVariant):
        return bool(value.isNull())
    return value is None or (isinstance(value, (str, list)) and not value)


def _is_file(source: str) -> bool:
    try:
        return Path(source).is_file()
    except OSError:
        return False


def _flatten(value: Any) -> list[Any]:
    if isinstance(value, (list, tuple)):
        return [item for part in value for item in _flatten(part)]
    return [] if _is_empty(value) else [value]
