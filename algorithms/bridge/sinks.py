"""Destinations that QGIS's own providers write: temporary layers, databases, and appending."""

from __future__ import annotations

import secrets
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsFeatureSink,
    QgsProcessingException,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsVectorLayerExporter,
)

from ...core.errors import InputError
from ...core.files.claims import Claim
from .destinations import Destination, Written
from .origins import table_claims
from .products import Table
from .values import Values


@dataclass(frozen=True)
class Sink(Destination):
    """A temporary layer."""

    values: Values
    name: str

    def claims(self) -> list[Claim]:
        return []

    def check(self) -> None:
        """Memory is always writable."""

    def write(self, product: Table) -> Written:
        return self._fill(product, ""), product.rows.notes()

    def _fill(self, product: Table, driver: str) -> str:
        rows, given = product.rows, self.values.output_definition(self.name)
        given.destinationProject = None  # Only what was written is loaded.
        # A join repeats the key of a GeoPackage, and a later step could then not write one.
        flags = QgsFeatureSink.SinkFlag
        flag = flags(0) if rows.can_be_key("fid") else flags.RegeneratePrimaryKey
        layout = rows.fields(driver), rows.wkb_type, rows.crs, flag
        try:
            sink, written = self.values.algorithm.parameterAsSink(
                {self.name: given}, self.name, self.values.context, *layout
            )
        except QgsProcessingException as error:
            raise OSError(str(error)) from error
        if not sink.addFeatures(list(rows.features(driver))):
            raise OSError(sink.lastError() or "the features were not accepted")
        return written


@dataclass(frozen=True)
class _ProviderSink(Sink):
    provider: str
    uri: str

    def claims(self) -> list[Claim]:
        return table_claims(self.provider, self.uri)

    def _layer(self) -> Any:
        return QgsVectorLayer(self.uri, "", self.provider)


@dataclass(frozen=True)
class Appended(_ProviderSink):
    """More rows for a layer that exists, with the fields that the user mapped."""

    def check(self) -> None:
        layer = self._layer()
        if not (layer.isValid() and layer.supportsEditing()):
            raise InputError(
                f"Features cannot be added to '{self.label}'. Choose a layer that can be edited."
            )


@dataclass(frozen=True)
class DatabaseTable(_ProviderSink):
    def check(self) -> None:
        """With a table of another name, so that the user's own is not touched yet."""
        uri = QgsDataSourceUri(self.uri)
        if self.sample is None or not uri.table():
            raise InputError(f"'{self.label}' names no table. Add one, or choose a GeoPackage.")
        rows, trial = self.sample.rows, f"ssd_trial_{secrets.token_hex(4)}"
        uri.setDataSource(uri.schema(), trial, uri.geometryColumn(), "", uri.keyColumn())
        exporter = QgsVectorLayerExporter(
            uri.uri(False), self.provider, rows.fields(), rows.wkb_type, rows.crs, True
        )
        problem = exporter.errorMessage().replace(uri.uri(False), self.label)
        del exporter
        with suppress(Exception):  # There may be no table, or no connection.
            metadata = QgsProviderRegistry.instance().providerMetadata(self.provider)
            metadata.createConnection(uri.uri(False), {}).dropVectorTable(uri.schema(), trial)
        if problem:
            raise InputError(
                f"No table can be made for '{self.label}' ({problem.strip()}). Check the "
                "connection and your rights, or choose a GeoPackage."
            )

    def write(self, product: Table) -> Written:
        written = self._fill(product, self.provider)
        # The last features are sent as the sink closes, and nothing says if that fails.
        if self._layer().featureCount() == 0 < len(product.rows):
            raise OSError("the database did not accept the features")
        return written, product.rows.notes(self.provider)
