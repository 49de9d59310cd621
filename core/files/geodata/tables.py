"""Reading long tables, and writing all tables."""

from __future__ import annotations

import os
import sqlite3
import warnings
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ...arrays import Array
from ...errors import InputError
from ...inputs.sources import Features
from ...limits import MAX_TABLE_ROWS
from ...passwords import without_passwords
from ...results.columns import Columns
from ...tables.delimited import DelimitedText, is_delimited, table_name
from ...tables.sources import ColumnTable, Table
from ...wording import quoted
from ..completeness import check_complete
from ..counting import Limit
from ..field_rules import Field, format_of, lay_out
from .features import columns_of_frame
from .layers import own_fields, read_layer
from .origins import split_layer

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile", ".csv": "CSV"}
_DTYPES = {"boolean": "bool", "integer": "int64", "real": "float64"}
_UTC = 100  # GDAL counts a time zone in quarters of an hour from this, and has 0 for none


def read_table(source: Any, sheet: str | None = None, encoding: str | None = None) -> Table:
    """From a path or a DataFrame."""
    if not isinstance(source, (str, os.PathLike)):
        if not hasattr(source, "notna"):
            raise InputError(f"A {type(source).__name__} is no table. Give a path or a DataFrame.")
        Limit(MAX_TABLE_ROWS).check("DataFrame", len(source))
        columns = columns_of_frame(source)
        return ColumnTable("DataFrame", list(columns), list(columns.values()))
    source, sheet = split_layer(source, sheet)
    path = Path(source)
    if is_delimited(path):
        path = path if path.is_file() else Path(without_passwords(source))  # to be refused
        return DelimitedText(table_name(path), path, encoding)
    found = read_layer(os.fspath(source), sheet, encoding, Limit(MAX_TABLE_ROWS), geometry=False)
    return ColumnTable(found.name, list(found.columns), list(found.columns.values()))


def write_table(path: Path, features: Features | None, columns: Columns) -> list[str]:
    """The features' own fields, if there are any features, and then the new columns.

    Into a folder of its own. Returns notes for the log, and raises OSError on a failure.
    """
    driver = _DRIVERS[path.suffix.lower()]
    target = format_of(driver).lacking("nested", "bytes", "time")  # pyogrio writes none of these
    fields, notes = lay_out(own_fields(features) if features else [], columns, target)
    shapes: dict[str, Any] = {"geometry": None}
    if features and driver != "CSV":
        shapes = {
            "geometry": np.array(features.geometries, dtype=object),
            "crs": features.crs or None,
            "geometry_type": "MultiPolygon",
            "promote_to_multi": True,
        }
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                os.fspath(path),
                driver=driver,
                fields=[field.name for field in fields],
                field_data=[_array(field) for field in fields],
                field_mask=[np.array([v is None for v in f.values], bool) for f in fields],
                gdal_tz_offsets={f.name: _zones(f.values) for f in fields if f.kind == "datetime"},
                encoding="UTF-8",
                # The GDAL of QGIS 3.22 warns of any later version.
                dataset_options={"VERSION": "1.2"} if driver == "GPKG" else None,
                **shapes,
            )
        check_complete(path.parent.rglob("*"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = pyogrio.read_info(os.fspath(path), force_feature_count=True)["features"]
    except (DataSourceError, DataLayerError, ValueError) as error:
        raise OSError(str(error).replace(os.fspath(path), path.name)) from error
    if found != len(fields[0].values):
        raise OSError("its features do not read back")
    return notes


def _array(field: Field) -> Array:
    """What stands in for NULL is masked."""
    kind, values = field.kind, field.values
    if kind == "datetime":
        return np.array([value and value.replace(tzinfo=None) for value in values], "M8[ms]")
    if kind == "date":
        return np.array(values, "M8[D]")
    if kind not in _DTYPES:
        return np.array(values, object)
    array = np.array([0 if value is None else value for value in values], _DTYPES[kind])
    return array.astype(f"{array.dtype.kind}{field.bytes}") if field.bytes else array


def _zones(times: Sequence[datetime | None]) -> Array:
    offsets = (time.utcoffset() if time else None for time in times)
    quarter = timedelta(minutes=15)
    return np.array([0 if offset is None else _UTC + offset // quarter for offset in offsets], int)


def check_holds_no_other(path: Path) -> None:
    """A file is replaced whole, and a GeoPackage may hold more than an earlier result."""
    if path.suffix.lower() != ".gpkg" or not path.is_file():
        return
    # Not `as_uri`, which gives a UNC path's server as a host, and SQLite refuses that.
    uri = f"file:{quote(os.fsencode(path.resolve()), safe='')}?mode=ro"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as file:
            names = [row[0] for row in file.execute("SELECT table_name FROM gpkg_contents")]
    except sqlite3.Error as error:
        if isinstance(error, sqlite3.OperationalError) and "no such table" not in str(error):
            raise InputError(
                f"'{path}' may hold other layers, and cannot be opened to see ({error}). Close it "
                "in other programs, or write to a new file."
            ) from error
        return  # It is no GeoPackage.
    if others := [name for name in names if name != path.stem]:
        raise InputError(
            f"'{path}' holds other layers ({quoted(others)}), which would be lost. Write to a "
            "new file."
        )
