"""Destinations that QGIS's own providers write: temporary layers, and appending."""

from __future__ import annotations

import traceback
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsExpressionContext,
    QgsFeatureSink,
    QgsProcessingException,
    QgsProviderRegistry,
    QgsRemappingProxyFeatureSink,
    QgsVectorLayer,
)

from ...core.errors import InputError
from ...core.files.claims import Claim
from ...core.files.completeness import check_complete
from ...core.files.field_rules import MEMORY, Format, can_be_key, fitted, format_of
from ...core.files.staging import displaced_by, restored_on_failure
from .containers import is_container
from .destinations import Destination, Written
from .gdal_calls import try_to_open
from .origins import table_claims
from .rows import Rows, core_field
from .values import Values


@dataclass(frozen=True)
class TemporaryLayer(Destination):
    values: Values
    name: str

    def claims(self) -> list[Claim]:
        return []

    def check(self) -> None:
        """Memory is always writable."""

    def write(self, rows: Rows) -> Written:
        given = self.values.output_definition(self.name)
        given.destinationProject = None  # Only what was written is loaded.
        laid = rows.laid_out(MEMORY)
        # A join repeats the key of a GeoPackage, and a later step could then not write one.
        flags, key = QgsFeatureSink.SinkFlag, laid.fields.lookupField("fid")
        is_sound = key < 0 or can_be_key(core_field(laid.fields[key], laid.values[key]))
        flag = flags(0) if is_sound else flags.RegeneratePrimaryKey
        layout = laid.fields, rows.wkb_type, rows.crs, flag
        try:
            sink, written = self.values.algorithm.parameterAsSink(
                {self.name: given}, self.name, self.values.context, *layout
            )
        except QgsProcessingException as error:
            raise OSError(str(error)) from error
        if not sink.addFeatures(list(laid.features())):
            raise OSError(sink.lastError() or "the features were not accepted")
        return written, laid.notes


@dataclass(frozen=True)
class ProviderTable(Destination):
    values: Values
    provider: str
    uri: str

    def claims(self) -> list[Claim]:
        return table_claims(self.provider, self.uri)

    def cannot_write(self, error: OSError) -> str:
        return (
            f"Cannot write '{self.label}' ({error}). Check that it has room and takes these "
            "values, or choose another table."
        )

    def _layer(self, uri: str) -> Any:
        """Named for its table. Processing would take the whole connection, password and all."""
        return QgsVectorLayer(uri, QgsDataSourceUri(uri).table(), self.provider)

    def _result(self, layer: Any) -> str:
        self.values.context.temporaryLayerStore().addMapLayer(layer)
        return str(layer.id())


@dataclass(frozen=True)
class Appended(ProviderTable):
    """More rows for a layer that exists, with the fields that the user mapped."""

    mapping: Any

    def check(self) -> None:
        layer = self._layer(self.uri)
        if not (layer.isValid() and layer.supportsEditing()):
            raise InputError(
                f"Features cannot be added to '{self.label}'. Choose a layer that can be edited."
            )

    def write(self, rows: Rows) -> Written:
        files = self._plain_files()
        with restored_on_failure(files) if files else nullcontext():
            sizes = {file: file.stat().st_size for file in files}
            try:
                expected, notes = self._add(rows)
            except OSError as error:
                traceback.clear_frames(error.__traceback__)  # They would keep the file open.
                raise
            check_complete(file for file in files if file.stat().st_size != sizes[file])
            if _count(self._layer(self.uri)) < expected:
                raise OSError("only some of the features were added")
        return self.uri if self.provider == "ogr" else self._result(self._layer(self.uri)), notes

    def _plain_files(self) -> list[Path]:
        """Those of a format that has no transactions."""
        path = QgsProviderRegistry.instance().decodeUri(self.provider, self.uri).get("path") or ""
        if self.provider != "ogr" or not Path(path).is_file() or is_container(path):
            return []
        dataset = try_to_open(path)
        return displaced_by(map(Path, dataset.GetFileList() if dataset else [path]))

    def _add(self, rows: Rows) -> tuple[int, list[str]]:
        """Returns how many features the layer should now have, and notes."""
        layer = self._layer(self.uri)
        if not layer.isValid():
            raise OSError("it cannot be opened")
        features, notes = self._mapped(rows, layer)
        provider, before = layer.dataProvider(), _count(layer)
        # In one call, which a database takes as one transaction.
        if not provider.addFeatures(features)[0]:
            problem = " ".join(" ".join(provider.errors()[:1]).split())
            raise OSError(problem or "the features were not accepted")
        return before + len(features), notes

    def _mapped(self, rows: Rows, layer: Any) -> tuple[list[Any], list[str]]:
        laid, mapping, context = rows.laid_out(MEMORY), self.mapping, self.values.context
        mapping.setSourceCrs(rows.crs)
        mapping.setDestinationCrs(layer.crs())
        mapping.setDestinationWkbType(layer.wkbType())
        mapping.setDestinationFields(layer.fields())
        mapper = QgsRemappingProxyFeatureSink(mapping, layer.dataProvider())
        expressions = QgsExpressionContext(context.expressionContext())
        expressions.setFields(laid.fields)
        mapper.setExpressionContext(expressions)
        mapper.setTransformContext(context.transformContext())
        features = [new for feature in laid.features() for new in mapper.remapFeature(feature)]
        notes = list(laid.notes)
        if format_of(layer.storageType()).runs_formulas:
            for index, definition in enumerate(layer.fields()):
                field = core_field(definition, [feature[index] for feature in features])
                if field.kind == "text":
                    guarded = fitted(field, Format(runs_formulas=True), notes)
                    for feature, text in zip(features, guarded.values):
                        feature[index] = text
        return features, notes


def _count(layer: Any) -> int:
    """Not `featureCount`, which a database may estimate, and a file's header overstate."""
    return len(layer.allFeatureIds())
