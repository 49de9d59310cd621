"""Tables of databases. A new one is written whole beside the old, which it then replaces."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsException,
    QgsProviderConnectionException,
    QgsProviderRegistry,
    QgsVectorLayerExporter,
    QgsWkbTypes,
)

from ...core.errors import InputError
from ...core.files.claims import Claim
from ...core.files.field_rules import format_of
from ...core.files.staging import scratch_folder
from .containers import check_takes_table, copy_table
from .destinations import Written
from .origins import table_claims
from .rows import Rows
from .sinks import ProviderTable
from .writers import TableOptions, write_table

_LOCK_TIMEOUT = "10s"
_LONGEST_NAME = 63  # in bytes. PostgreSQL would cut a longer one, perhaps to another table's.


@dataclass(frozen=True)
class DatabaseTable(ProviderTable):
    """Of any provider. With no way to swap tables, the one beside is only a rehearsal."""

    @property
    def _parts(self) -> Any:
        return QgsDataSourceUri(self.uri)

    def check(self) -> None:
        if self.sample is None or not self._parts.table():
            raise InputError(f"'{self.label}' names no table. Add one, or choose a GeoPackage.")
        try:
            self._try(self.sample)
        except OSError as error:
            raise InputError(
                f"No table can be made for '{self.label}' ({error}). Check the connection and "
                "your rights, or choose another table or a GeoPackage."
            ) from None

    def write(self, rows: Rows) -> Written:
        notes = self._replace(rows)
        return self._result(self._layer(self._uri_of(self._parts.table(), rows))), notes

    def _try(self, sample: Rows) -> None:
        with self._beside() as trial:
            self._create(trial, sample, sample.laid_out(format_of(self.provider)).fields)

    def _replace(self, rows: Rows) -> list[str]:
        with self._beside() as trial:
            self._export(trial, rows)
        return self._export(self._parts.table(), rows)

    @contextmanager
    def _beside(self) -> Iterator[str]:
        """A name for a table that is dropped after the block, if it is there."""
        name = f"ssd_trial_{secrets.token_hex(4)}"
        try:
            yield name
        finally:
            with suppress(Exception):  # There may be no table, or no connection.
                self._connection().dropVectorTable(self._parts.schema(), name)

    def _create(self, table: str, rows: Rows, fields: Any) -> Any:
        uri = self._uri_of(table, rows)
        exporter = QgsVectorLayerExporter(uri, self.provider, fields, rows.wkb_type, rows.crs, True)
        if problem := exporter.errorMessage():
            raise OSError(" ".join(problem.replace(uri, self.label).split()))
        return exporter

    def _export(self, table: str, rows: Rows) -> list[str]:
        parts = self._parts
        laid = rows.laid_out(format_of(self.provider, parts.keyColumn(), parts.geometryColumn()))
        exporter = self._create(table, rows, laid.fields)
        if not (all(map(exporter.addFeature, laid.features())) and exporter.flushBuffer()):
            # What comes before the provider's own words is a range of meaningless ids.
            problem = exporter.errorMessage().split("\n", 1)[-1]
            raise OSError(" ".join(problem.split()) or "the features were not accepted")
        return laid.notes

    def _uri_of(self, table: str, rows: Rows) -> str:
        parts = self._parts
        geometry = parts.geometryColumn() * (rows.wkb_type != QgsWkbTypes.Type.NoGeometry)
        parts.setDataSource(parts.schema(), table, geometry, "", parts.keyColumn())
        return str(parts.uri(False))

    def _connection(self) -> Any:
        metadata = QgsProviderRegistry.instance().providerMetadata(self.provider)
        return metadata.createConnection(self.uri, {})


@dataclass(frozen=True)
class PostgisTable(DatabaseTable):
    def claims(self) -> list[Claim]:
        parts = self._parts
        with suppress(OSError):  # `check` explains a connection that fails.
            parts.setSchema(self._schema())
        return [*super().claims(), *table_claims(self.provider, parts.uri(False))]

    def _try(self, sample: Rows) -> None:
        if len(self._parts.table().encode()) > _LONGEST_NAME:
            raise OSError(f"its name is longer than {_LONGEST_NAME} bytes")
        super()._try(sample)
        # Dropped and at once restored: only the server knows all that may stand in the way.
        self._execute(
            f"DROP TABLE IF EXISTS {self._qualified(self._parts.table())}; "
            "RAISE SQLSTATE 'SSD00'; EXCEPTION WHEN SQLSTATE 'SSD00' THEN NULL;"
        )

    def _replace(self, rows: Rows) -> list[str]:
        table = self._parts.table()
        with self._beside() as new:
            notes = self._export(new, rows)
            self._execute(
                f"DROP TABLE IF EXISTS {self._qualified(table)}; "
                f"ALTER TABLE {self._qualified(new)} RENAME TO {_quoted(table)};"
            )
        return notes

    def _schema(self) -> str:
        return str(self._parts.schema() or self._query("SELECT current_schema()")[0][0])

    def _qualified(self, table: str) -> str:
        """With no schema, DROP would go on to a table of this name in another one."""
        return f"{_quoted(self._schema())}.{_quoted(table)}"

    def _execute(self, statements: str) -> None:
        """As one block, which takes effect whole or not at all."""
        mark = f"$ssd_{secrets.token_hex(4)}$"
        timeout = f"SET LOCAL lock_timeout = '{_LOCK_TIMEOUT}';"
        self._query(f"DO {mark} BEGIN {timeout} {statements} END {mark}")

    def _query(self, sql: str) -> Any:
        try:
            return self._connection().executeSql(sql)
        except (QgsProviderConnectionException, QgsException) as error:
            problem = str(error).split(sql)[-1].split("HINT:")[0].split("CONTEXT:")[0]
            raise OSError(" ".join(problem.split()).lstrip("': ")) from None


@dataclass(frozen=True)
class SpatiaLiteTable(DatabaseTable):
    """Through GDAL, which replaces a table in a transaction, as QGIS's provider does not."""

    def _try(self, sample: Rows) -> None:
        super()._try(sample)
        check_takes_table(self._parts.database(), self._parts.table())

    def _replace(self, rows: Rows) -> list[str]:
        parts = self._parts
        options = TableOptions(
            parts.table(), key=parts.keyColumn(), geometry=parts.geometryColumn()
        )
        with scratch_folder() as folder:
            notes = write_table(folder / "table.gpkg", rows, options)
            copy_table(folder / "table.gpkg", parts.database())
        return notes


def database_table(provider: str) -> type[DatabaseTable]:
    return {"postgres": PostgisTable, "spatialite": SpatiaLiteTable}.get(provider, DatabaseTable)


def _quoted(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'
