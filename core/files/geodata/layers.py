"""A layer of a file, with each field's own type and exact values."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from ...arrays import Array
from ...errors import InputError
from ...inputs.sources import Features
from ...passwords import without_passwords
from ..counting import Limit
from ..field_rules import Field
from .projections import wkt_of

_KINDS = {"bool": "boolean", "int": "integer", "float": "real", "list": "nested"}
_USUAL_KEYS = ("fid", "ogc_fid", "objectid")


@dataclass(frozen=True)
class FileFeatures(Features):
    """`columns` are as the core reads them, such as a date without its time. `fields` are whole."""

    fields: Sequence[Field] = ()

    def subset(self, rows: Sequence[int]) -> Features:
        fields = [replace(f, values=[f.values[row] for row in rows]) for f in self.fields]
        return replace(super().subset(rows), fields=fields)  # type: ignore[call-arg]


def own_fields(features: Features) -> Sequence[Field]:
    if isinstance(features, FileFeatures):
        return features.fields
    return [Field.of(name, values) for name, values in features.columns.items()]


def read_layer(
    path: str,
    layer: str | None,
    encoding: str | None,
    limit: Limit,
    *,
    geometry: bool = True,
    name: str = "",
) -> Features:
    shown = without_passwords(path)
    name = name or layer or Path(shown).stem
    try:
        with warnings.catch_warnings():
            # GDAL reads these well, and warns only that a GeoPackage should hold UTC.
            warnings.filterwarnings("ignore", "Non-conformant content .* successfully parsed")
            layer = layer or _only_layer(path, geometry)
            read = partial(_read, path, layer, name, limit, geometry)
            try:
                return read(encoding)
            except UnicodeError:
                return read(encoding or "latin-1")
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, LookupError) as error:
        problem = without_passwords(str(error).replace(path, shown))
    # Outside the handler, as a traceback would show the connection in the first error.
    raise InputError(
        f"'{shown}' cannot be read ({problem}). Check the file, and save its text as UTF-8."
    )


def _only_layer(path: str, geometry: bool) -> str:
    names = [name for name, kind in pyogrio.list_layers(path) if kind or not geometry]
    if len(names) != 1:
        kind, argument = ("layers with geometry", "layer") if geometry else ("tables", "sheet")
        shown = without_passwords(path)
        raise InputError(
            f"'{shown}' has {len(names)} {kind} ({', '.join(names)}). "
            f"Give a file with one, or name it: by `{argument}`, or as {shown}|layername=NAME."
        )
    return str(names[0])


def _read(
    path: str, layer: str, name: str, limit: Limit, geometry: bool, encoding: str | None
) -> Features:
    info = pyogrio.read_info(path, layer=layer, encoding=encoding)
    limit.check(name, info["features"])  # -1 where it is not quickly known
    read = partial(pyogrio.raw.read, path, layer=layer, encoding=encoding, return_fids=True)
    about, ids, geometries, arrays = read(
        read_geometry=geometry,
        force_2d=True,
        datetime_as_string=True,
        max_features=limit.most + 1 if info["features"] < 0 else None,
    )
    if len(ids) > limit.most:
        raise limit.exceeded(name)
    fields = []
    for field, dtype, array in zip(about["fields"], about["dtypes"], arrays):
        if dtype == "int64" and array.dtype.kind == "f" and (np.abs(array) >= 2**53).any():
            # With a NULL among them, whole numbers came as floats, which lose the last digits.
            present = ~np.isnan(array)
            exact = read(columns=[field], read_geometry=False, fids=ids[present])[3][0]
            array = np.full(len(ids), None)
            array[present] = exact
        fields.append(_field(field, str(dtype), array))
    columns = {field.name: _plain(field) for field in fields}
    # The key is a field too, as in QGIS, unless it only numbers the rows.
    key = Field(info.get("fid_column") or "", "integer", ids.tolist())
    if key.name and key.name not in columns:
        if key.name.lower() not in _USUAL_KEYS:
            fields, columns = [key, *fields], {key.name: key.values, **columns}
        elif not np.array_equal(ids, np.arange(len(ids)) + 1):
            fields = [key, *fields]
    crs = wkt_of(about["crs"], without_passwords(path)) if about["crs"] else ""
    return FileFeatures(name, crs, key.values, geometries, columns, fields=fields)


def _field(name: str, dtype: str, array: Array) -> Field:
    values = [None if value != value else value for value in _cells(array)]
    if dtype.startswith("datetime"):
        kind, parse = ("date", _date) if dtype.endswith("[D]") else ("datetime", _datetime)
        with suppress(ValueError):  # A date such as 0000-00-00 leaves its field as text.
            return Field(name, kind, [parse(value) if value else None for value in values])
    kind = next((kind for start, kind in _KINDS.items() if dtype.startswith(start)), "")
    if kind in ("integer", "boolean") and array.dtype.kind == "f":
        convert = int if kind == "integer" else bool
        values = [None if value is None else convert(value) for value in values]
    size = np.dtype(dtype).itemsize if kind in ("integer", "real") else 0
    return Field(name, kind, values, bytes=size) if kind else Field.of(name, values)


def _cells(array: Array) -> list[Any]:
    cells = array.tolist()
    if array.dtype.kind == "O":
        return [cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in cells]
    return list(cells)


def _date(text: str) -> date:
    return date.fromisoformat(text.replace("/", "-"))


def _datetime(text: str) -> datetime:
    return datetime.fromisoformat(text.replace("/", "-").replace("Z", "+00:00"))


def _plain(field: Field) -> Sequence[Any]:
    if field.kind == "datetime":
        return [value and value.date() for value in field.values]
    if field.kind == "nested":
        return [None if v is None else json.dumps(v, default=str) for v in field.values]
    return field.values
