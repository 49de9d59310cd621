"""Reading long tables, and writing all tables."""

from __future__ import annotations

import os
import sqlite3
import warnings
from collections.abc import Sequence
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ...arrays import Array
from ...errors import InputError
from ...inputs.fields.cells import text_of
from ...inputs.sources import Features
from ...prediction.tables import Columns
from ...tables.delimited import SUFFIXES, DelimitedText
from ...tables.sources import ColumnTable, Table
from ...wording import quoted
from ..field_names import csv_text, yielding_names
from .features import columns_of_frame, read_layer
from .origins import split_layer


def read_table(source: Any, sheet: str | None = None, encoding: str | None = None) -> Table:
    """From a path or a DataFrame."""
    if not isinstance(source, (str, os.PathLike)):
        if not hasattr(source, "notna"):
            raise InputError(f"A {type(source).__name__} is no table. Give a path or a DataFrame.")
        columns = columns_of_frame(source)
        return ColumnTable("DataFrame", list(columns), list(columns.values()))
    source, sheet = split_layer(source, sheet)
    path = Path(source)
    if path.suffix.lower() in SUFFIXES:
        return DelimitedText(path.stem, path, encoding)
    found = read_layer(os.fspath(source), sheet, encoding, geometry=False)
    return ColumnTable(found.name, list(found.columns), list(found.columns.values()))


def write_table(path: Path, features: Features | None, columns: Columns) -> None:
    """The features' own fields, if there are any features, and then the new columns."""
    own, is_csv = features.columns if features else {}, path.suffix.lower() == ".csv"
    # A joined area has several rows, so its old key may no longer tell them apart.
    renamed = yielding_names(own, [*columns, "fid", "geom"])
    fields = {renamed.get(name, name): _typed(values) for name, values in own.items()}
    for name, values in columns.items():
        is_text = is_csv and values.dtype.kind == "O"
        fields[name] = np.array([v and csv_text(v) for v in values], object) if is_text else values
    shapes: dict[str, Any] = {"geometry": None}
    if features and not is_csv:
        shapes = {
            "geometry": np.array(features.geometries, dtype=object),
            "crs": features.crs or None,
            "geometry_type": "MultiPolygon",
            "promote_to_multi": True,
        }
    # The GDAL of QGIS 3.22 warns of any later version.
    options = {"VERSION": "1.2"} if path.suffix.lower() == ".gpkg" else None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                os.fspath(path),
                field_data=list(fields.values()),
                fields=list(fields),
                encoding="UTF-8",
                dataset_options=options,
                **shapes,
            )
    except (DataSourceError, DataLayerError, ValueError) as error:
        raise InputError(
            f"'{path.name}' cannot be written ({error}). Check that the disk has room, or try a "
            ".gpkg."
        ) from error


def check_holds_no_other(path: Path) -> None:
    """A file is replaced whole, and a GeoPackage may hold more than an earlier result."""
    if path.suffix.lower() == ".gpkg" and path.is_file():
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as file:
            try:
                names = [row[0] for row in file.execute("SELECT table_name FROM gpkg_contents")]
            except sqlite3.Error:
                return
        if others := [name for name in names if name != path.stem]:
            raise InputError(
                f"'{path}' holds other layers ({quoted(others)}), which would be lost. Write to a "
                "new file."
            )


def _typed(values: Sequence[Any]) -> Array:
    kinds = set(map(type, values))
    for kind, dtype in ((int, "int64"), (bool, "bool")):
        if kinds == {kind}:
            return np.array(values, dtype)
    if kinds <= {int, float, type(None)}:
        return np.array(values, dtype=float)
    if kinds <= {date, type(None)}:
        return np.array(values, dtype="datetime64[D]")
    return np.array([None if value is None else text_of(value) for value in values], dtype=object)
