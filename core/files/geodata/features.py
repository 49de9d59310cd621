"""Polygons and points, from files and frames."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ... import limits
from ...account import Account
from ...arrays import Array
from ...errors import InputError
from ...inputs.points.layers import is_coordinate
from ...inputs.sources import Features
from ...tables.delimited import SUFFIXES, DelimitedText
from ...tables.wkt_file import rewrite
from .origins import split_layer
from .projections import wkt_of


def read_features(
    source: Any, layer: str | None = None, wanted: Sequence[str] = (), encoding: str | None = None
) -> Features:
    """From a path or a GeoDataFrame. `wanted` fields show where a text file's header is."""
    if not isinstance(source, (str, os.PathLike)):
        return _from_frame(source)
    source, layer = split_layer(source, layer)
    path = Path(source)
    if path.suffix.lower() not in SUFFIXES or not path.is_file():
        return read_layer(os.fspath(source), layer, encoding)
    with tempfile.TemporaryDirectory() as folder:
        plain = rewrite(DelimitedText(path.stem, path, encoding), wanted, Path(folder))
        return replace(read_layer(os.fspath(plain), None, None), name=path.stem)


def read_point_layer(source: Any, encoding: str | None = None) -> Features:
    """As `read_features`, but a text table may have its coordinates in fields."""
    if hasattr(source, "columns") and not _is_geo_frame(source):
        nowhere = [None] * len(source)
        return Features("DataFrame", "", source.index.tolist(), nowhere, columns_of_frame(source))
    if not isinstance(source, (str, os.PathLike)) or not Path(source).is_file():
        return read_features(source, encoding=encoding)
    path = Path(source)
    if path.suffix.lower() not in SUFFIXES:
        limits.check_point_count(path.stem, _feature_count(path))
        return read_features(path, encoding=encoding)
    lines = DelimitedText(path.stem, path, encoding).rows((), Account())
    rows = [row for row in lines if any(cell.strip() for cell in row)]
    top = next((k for k, row in enumerate(rows[:50]) if sum(map(is_coordinate, row)) > 1), None)
    if top is None or any(cell.strip().upper().startswith("POINT") for cell in rows[-1]):
        return read_features(path, encoding=encoding)
    body = rows[top + 1 :]
    columns = {
        name.strip(): [row[k] if k < len(row) else None for row in body]
        for k, name in enumerate(rows[top])
    }
    return Features(path.stem, "", range(1, len(body) + 1), [None] * len(body), columns)


def _feature_count(path: Path) -> int:
    """0 where it is not quickly known."""
    try:
        return int(pyogrio.read_info(path, layer=0)["features"])
    except (DataSourceError, DataLayerError):
        return 0


def read_layer(
    path: str, layer: str | None, encoding: str | None, *, geometry: bool = True
) -> Features:
    try:
        names = [name for name, kind in pyogrio.list_layers(path) if kind or not geometry]
        if layer is None and len(names) != 1:
            kind, argument = ("layers with geometry", "layer") if geometry else ("tables", "sheet")
            raise InputError(
                f"'{path}' has {len(names)} {kind} ({', '.join(names)}). "
                f"Give a file with one, or name it: by `{argument}`, or as {path}|layername=NAME."
            )
        options = {"layer": layer or names[0], "read_geometry": geometry, "return_fids": True}
        read = partial(pyogrio.raw.read, path, force_2d=True, **options)
        try:
            about, ids, geometries, columns = read(encoding=encoding)
        except UnicodeError:
            about, ids, geometries, columns = read(encoding=encoding or "latin-1")
    except (DataSourceError, DataLayerError, ValueError, LookupError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"'{path}' cannot be read ({error}). Check the file, and save its text as UTF-8."
        ) from error
    crs = wkt_of(about["crs"], path) if about["crs"] else ""
    table = {name: _plain(column) for name, column in zip(about["fields"], columns)}
    return Features(layer or Path(path).stem, crs, ids.tolist(), geometries, table)


def _plain(column: Array) -> list[Any]:
    return [
        str(value.tolist()) if isinstance(value, np.ndarray) else None if value != value else value
        for value in (
            column.astype("datetime64[D]") if column.dtype.kind == "M" else column
        ).tolist()
    ]


def columns_of_frame(frame: Any) -> dict[str, list[Any]]:
    plain = frame.astype(object)
    return {str(name): plain[name].where(plain[name].notna(), None).tolist() for name in plain}


def _is_geo_frame(source: Any) -> bool:
    return hasattr(source, "set_geometry") and hasattr(source, "crs") and hasattr(source, "columns")


def _from_frame(frame: Any) -> Features:
    if not _is_geo_frame(frame):
        raise InputError(
            f"A {type(frame).__name__} is no layer with geometry. Give a path or a GeoDataFrame."
        )
    table = columns_of_frame(frame.drop(columns=frame.geometry.name))
    geometries: Sequence[bytes | None] = [None if g is None else g.wkb for g in frame.geometry]
    crs = frame.crs.to_wkt() if frame.crs else ""
    return Features("GeoDataFrame", crs, frame.index.tolist(), geometries, table)
