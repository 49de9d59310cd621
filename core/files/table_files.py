"""The Python API's reader of long tables, and writer of joined areas. Not for the plugin."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ..arrays import Array
from ..errors import InputError
from ..inputs.cells import text_of
from ..inputs.sources import Features
from ..tables.delimited import SUFFIXES, DelimitedText
from ..tables.sources import ColumnTable, Table
from .geodata import columns_of_frame, read_layer


def read_table(source: Any, sheet: str | None = None, encoding: str | None = None) -> Table:
    """From a path or a DataFrame."""
    if not isinstance(source, (str, os.PathLike)):
        if not hasattr(source, "notna"):
            raise InputError(f"A {type(source).__name__} is no table. Give a path or a DataFrame.")
        columns = columns_of_frame(source)
        return ColumnTable("DataFrame", list(columns), list(columns.values()))
    path = Path(source)
    if path.suffix.lower() in SUFFIXES:
        return DelimitedText(path.stem, path, encoding)
    found = read_layer(os.fspath(source), sheet, encoding, geometry=False)
    return ColumnTable(found.name, list(found.columns), list(found.columns.values()))


def write_features(path: Path, features: Features) -> None:
    # A joined area has several rows, so its old key no longer tells them apart.
    names = [f"{name}_in" if name.lower() == "fid" else name for name in features.columns]
    try:
        pyogrio.raw.write(
            os.fspath(path),
            np.array(features.geometries, dtype=object),
            [_typed(column) for column in features.columns.values()],
            names,
            crs=features.crs or None,
            geometry_type="MultiPolygon",
            promote_to_multi=True,
        )
    except (DataSourceError, DataLayerError, ValueError) as error:
        raise InputError(f"'{path.name}' cannot be written ({error}). Try a .gpkg.") from error


def _typed(values: Any) -> Array:
    kinds = set(map(type, values))
    if kinds == {int}:
        return np.array(values, dtype=np.int64)
    if kinds <= {int, float, type(None)}:
        return np.array(values, dtype=float)
    return np.array([None if value is None else text_of(value) for value in values], dtype=object)
