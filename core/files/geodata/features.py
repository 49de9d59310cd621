"""Polygons and points, from files and frames."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from ... import limits
from ...errors import InputError
from ...inputs.fields.headers import HEADER_ROWS
from ...inputs.points.layers import is_coordinate
from ...inputs.sources import Features
from ...run_log import RunLog
from ...tables.delimited import DelimitedText, is_delimited, table_name
from ...tables.wkt_file import rewrite
from ..counting import Limit
from .layers import read_layer
from .origins import split_layer


def read_features(
    source: Any,
    layer: str | None = None,
    wanted: Sequence[str] = (),
    encoding: str | None = None,
    limit: int = limits.MAX_AREA_PERIODS,
) -> Features:
    """From a path or a GeoDataFrame. `wanted` fields show where a text file's header is."""
    if not isinstance(source, (str, os.PathLike)):
        return _from_frame(source, Limit(limit))
    source, layer = split_layer(source, layer)
    path = Path(source)
    if not _is_text(path):
        return read_layer(source, layer, encoding, Limit(limit))
    text = DelimitedText(table_name(path), path, encoding)
    _check_length(text, wanted, Limit(limit))
    try:
        with tempfile.TemporaryDirectory() as folder:
            plain = rewrite(text, wanted, Path(folder))
            return read_layer(os.fspath(plain), None, None, Limit(limit), name=text.name)
    except OSError as error:
        raise InputError(
            f"'{path}' is read through a copy in the temporary folder, which cannot be written "
            f"({error.strerror or error}). Make room there, or set TMPDIR to another."
        ) from error


def read_point_layer(
    source: Any, encoding: str | None = None, limit: int = limits.MAX_POINTS
) -> Features:
    """As `read_features`, but a text table may have its coordinates in fields."""
    if hasattr(source, "columns") and not _is_geo_frame(source):
        Limit(limit).check("DataFrame", len(source))
        nowhere = [None] * len(source)
        return Features("DataFrame", "", source.index.tolist(), nowhere, columns_of_frame(source))
    if not isinstance(source, (str, os.PathLike)) or not _is_text(path := Path(source)):
        return read_features(source, encoding=encoding, limit=limit)
    text = DelimitedText(table_name(path), path, encoding)
    _check_length(text, (), Limit(limit))
    rows = list(_filled_rows(text, ()))
    headers = (k for k, row in enumerate(rows[:HEADER_ROWS]) if sum(map(is_coordinate, row)) > 1)
    top = next(headers, None)
    if top is None or any(cell.strip().upper().startswith("POINT") for cell in rows[-1]):
        return read_features(path, encoding=encoding, limit=limit)
    body = rows[top + 1 :]
    Limit(limit).check(text.name, len(body))
    columns = {
        name.strip(): [row[k] if k < len(row) else None for row in body]
        for k, name in enumerate(rows[top])
    }
    return Features(text.name, "", range(1, len(body) + 1), [None] * len(body), columns)


def _is_text(path: Path) -> bool:
    return path.is_file() and is_delimited(path)


def _filled_rows(text: DelimitedText, wanted: Sequence[str]) -> Iterator[Sequence[Any]]:
    return (row for row in text.rows(wanted, RunLog()) if any(map(str.strip, row)))


def _check_length(text: DelimitedText, wanted: Sequence[str], limit: Limit) -> None:
    """Before any row is kept. A title and notes may stand above and below the features."""
    if next(islice(_filled_rows(text, wanted), limit.most + 2 * HEADER_ROWS, None), None):
        raise limit.exceeded(text.name)


def columns_of_frame(frame: Any) -> dict[str, list[Any]]:
    plain = frame.astype(object)
    return {str(name): plain[name].where(plain[name].notna(), None).tolist() for name in plain}


def _is_geo_frame(source: Any) -> bool:
    return hasattr(source, "set_geometry") and hasattr(source, "crs") and hasattr(source, "columns")


def _from_frame(frame: Any, limit: Limit) -> Features:
    if not _is_geo_frame(frame):
        raise InputError(
            f"A {type(frame).__name__} is no layer with geometry. Give a path or a GeoDataFrame."
        )
    limit.check("GeoDataFrame", len(frame))
    table = columns_of_frame(frame.drop(columns=frame.geometry.name))
    geometries: Sequence[bytes | None] = [None if g is None else g.wkb for g in frame.geometry]
    crs = frame.crs.to_wkt() if frame.crs else ""
    return Features("GeoDataFrame", crs, frame.index.tolist(), geometries, table)
