"""Layers that are a file's table and no more, which are read without QGIS.

GDAL reads few encodings of text and no title, and QGIS takes 15 s to hand over a million rows.
"""

from __future__ import annotations

import codecs
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsFields, QgsProviderRegistry

from ...core.errors import InputError
from ...core.run_log import RunLog
from ...core.tables.delimited import DelimitedText, is_delimited
from ...core.tables.sources import Table
from .gdal_calls import layer_names, try_to_open


@dataclass(frozen=True)
class GeoPackageTable:
    name: str
    path: Path
    table: str
    fields: Sequence[str]

    def rows(self, wanted: Sequence[str], run_log: RunLog) -> Iterator[Sequence[Any]]:
        yield self.fields
        query = ["SELECT", ", ".join(map(_quoted, self.fields)), "FROM", _quoted(self.table)]
        try:
            with closing(sqlite3.connect(self.path)) as connection:
                connection.execute("PRAGMA query_only = ON")
                yield from connection.execute(" ".join(query))
        except sqlite3.Error as error:
            raise InputError(
                f"Table '{self.name}' cannot be read ({error}). Close it in other programs, or "
                "export it to a new file."
            ) from error


def table_file(layer: Any, name: str) -> Table | None:
    if layer is None or layer.providerType() != "ogr" or layer.subsetString() or layer.isEditable():
        return None
    source, fields = QgsProviderRegistry.instance().decodeUri("ogr", layer.source()), layer.fields()
    path = Path(source.get("path") or "")
    origins = {fields.fieldOrigin(index) for index in range(len(fields))}
    if origins - {QgsFields.FieldOrigin.OriginProvider} or not path.is_file():
        return None
    if is_delimited(path) and not source.get("vsiSuffix"):  # the latter is one file of several
        return DelimitedText(name, path, _code_page(layer))
    # A view has a key that is not in the file, and only QGIS reads a date as one.
    own = layer.primaryKeyAttributes() and not any(field.isDateOrTime() for field in fields)
    if path.suffix.lower() == ".gpkg" and own:
        tables = (
            [source["layerName"]]
            if source.get("layerName")
            else layer_names(try_to_open(str(path)))
        )
        if len(tables) == 1:
            return GeoPackageTable(name, path, tables[0], fields.names())
    return None


def _code_page(layer: Any) -> str | None:
    try:
        encoding = codecs.lookup(layer.dataProvider().encoding()).name
    except LookupError:
        return None
    return None if encoding == "utf-8" else encoding


def _quoted(identifier: str) -> str:
    # SQLite would take an unknown name in double quotes as text.
    return "`" + identifier.replace("`", "``") + "`"
