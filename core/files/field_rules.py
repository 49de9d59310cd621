"""The fields of an output table: one set of rules for QGIS, Python and the command.

A table is a layer's own fields and then new columns. New columns keep their documented names. Own
fields keep their names, types and values wherever the format can hold them, and each change gets
a note. docs/outputs.md gives the rules.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from itertools import count
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..arrays import Array
from ..inputs.fields.cells import is_number, text_of
from ..wording import counted

# In this order, as a bool is also a whole number, and a datetime also a date.
_KINDS: dict[str, Any] = {
    "boolean": (bool, np.bool_),
    "integer": Integral,
    "real": Real,
    "text": str,
    "datetime": datetime,
    "date": date,
    "time": time,
    "bytes": bytes,
}
# OpenDocument marks a formula with "of:". Spreadsheets also take the full-width signs.
_FORMULA = re.compile(r"[\t\r]|\s*(?:[-+=@\uff0b\uff0d\uff1d\uff20]|of:=)")
_MARK = re.compile(r"[-+=@./\s]*")


@dataclass(frozen=True)
class Field:
    name: str
    kind: str  # one of _KINDS, or "nested" for lists and maps
    values: Sequence[Any]  # None for NULL. Dates and times may be ISO text.
    width: int = 0  # as the layer states it, if it does
    decimals: int = 0
    bytes: int = 0  # of a number, where the layer has a narrower type than 8

    @classmethod
    def of(cls, name: str, values: Sequence[Any]) -> Field:
        """Where only the values tell the kind."""
        kinds = {
            next((kind for kind, types in _KINDS.items() if issubclass(found, types)), "nested")
            for found in set(map(type, values)) - {type(None)}
        }
        if kinds == {"integer", "real"}:
            return cls(name, "real", values)
        return cls(name, kinds.pop() if len(kinds) == 1 else "nested" if kinds else "text", values)

    @classmethod
    def of_column(cls, name: str, values: Array) -> Field:
        """A result that is not finite is NULL."""
        kind = {"f": "real", "i": "integer", "O": "text"}[values.dtype.kind]
        cells = np.where(np.isfinite(values), values, np.array(None)) if kind == "real" else values
        return cls(name, kind, cells.tolist())

    def present(self) -> Iterable[Any]:
        return (value for value in self.values if value is not None)


@dataclass(frozen=True)
class Format:
    """What a kind of file or database can hold. The default holds anything, as memory does."""

    key: str = ""  # the column that it makes itself, unless a field of this name can serve
    takes_any_key: bool = False  # and not only whole numbers
    reserved: tuple[str, ...] = ()  # in lower case
    ignores_case: bool = False
    name_bytes: int | None = None
    text_bytes: int | None = None
    integer_digits: int | None = None  # with the sign
    largest_real: float | None = None
    lacks: tuple[str, ...] = ()  # kinds, which become text
    runs_formulas: bool = False

    def lacking(self, *kinds: str) -> Format:
        return replace(self, lacks=(*self.lacks, *kinds))


MEMORY = Format()
_FILE = Format(ignores_case=True)
_FLAT = _FILE.lacking("nested", "bytes")
_GEODATABASE = replace(_FILE, key="objectid", reserved=("shape",), name_bytes=64)
_WORKBOOK = replace(_FLAT, runs_formulas=True, integer_digits=15)
_SYSTEM_COLUMNS = ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")
# By GDAL's driver or QGIS's provider.
_FORMATS = {
    "GPKG": replace(_FILE, key="fid", reserved=("geom",)),
    "SQLite": replace(_FILE, key="ogc_fid", reserved=("geometry",)),
    "OpenFileGDB": _GEODATABASE,
    "FileGDB": _GEODATABASE,
    "ESRI Shapefile": replace(
        _FLAT.lacking("datetime", "time"),
        name_bytes=10,
        text_bytes=254,
        integer_digits=18,
        largest_real=1e22,
    ),
    "MapInfo File": replace(_FLAT, name_bytes=31, text_bytes=254),
    "CSV": replace(_FLAT, runs_formulas=True),
    "XLSX": _WORKBOOK,
    "ODS": _WORKBOOK,
    "PGDUMP": replace(
        _FILE, key="ogc_fid", reserved=("wkb_geometry", *_SYSTEM_COLUMNS), name_bytes=63
    ),
    "postgres": replace(_FILE, takes_any_key=True, reserved=_SYSTEM_COLUMNS, name_bytes=63),
}


def format_of(driver: str, key: str = "", geometry: str = "") -> Format:
    """With the names that the user chose for the key and the geometry of a database's table."""
    found = _FORMATS.get(driver, _FILE)
    reserved = (*found.reserved, geometry.lower()) if geometry else found.reserved
    return replace(found, key=key.lower() or found.key, reserved=reserved)


def lay_out(
    own: Sequence[Field], columns: Mapping[str, Array], target: Format
) -> tuple[list[Field], list[str]]:
    """All fields as they are to be written, the own ones first, and notes for the log."""
    fields = [*own, *(Field.of_column(name, values) for name, values in columns.items())]
    key = next((field for field in own if field.name.lower() == target.key), None)
    if key and not can_be_key(key, target):
        target = replace(target, reserved=(*target.reserved, target.key))
    names = field_names([field.name for field in own], list(columns), target)
    notes = [
        f"The layer's own field '{field.name}' is kept as '{name}'."
        for field, name in zip(own, names)
        if name != field.name
    ]
    return [fitted(replace(f, name=name), target, notes) for f, name in zip(fields, names)], notes


def can_be_key(field: Field, target: Format = MEMORY) -> bool:
    values = field.values
    if None in values or field.kind not in ("integer", "text"):
        return False
    whole = field.kind == "integer" and min(values, default=0) >= 0
    return (whole or target.takes_any_key) and len(set(values)) == len(values)


def field_names(own: Sequence[str], new: Sequence[str], target: Format) -> list[str]:
    """For the own fields and then the new ones. An own field whose name is needed gets `_in`."""
    most, needed = target.name_bytes, set(target.reserved)

    def unused(name: str, ending: Callable[[int], str], taken: set[str]) -> str:
        names = (_cut(name, most and most - len(ending(n))) + ending(n) for n in count())
        found = next(found for found in names if found.lower() not in taken)
        taken.add(found.lower())
        return found

    new = [unused(name, lambda n: f"_{n}" * bool(n), needed) for name in new]
    wanted = [_cut(guarded(name) if target.runs_formulas else name, most) for name in own]
    taken, names = needed | set(map(str.lower, wanted)), list(wanted)
    # A name that fits comes before one that is cut to the same.
    for index in sorted(range(len(own)), key=lambda index: wanted[index] != own[index]):
        if wanted[index].lower() in needed:
            names[index] = unused(wanted[index][:7], lambda n: f"_in{n or ''}", taken)
        elif target.ignores_case:
            needed.add(wanted[index].lower())
    return [*names, *new]


def fitted(field: Field, target: Format, notes: list[str]) -> Field:
    """With a kind, values and a width that the format holds. Adds a note for each change."""
    if field.kind in target.lacks or _is_too_long(field, target):
        field = Field(field.name, "text", [_as_text(value) for value in field.values])
        notes.append(f"The field '{field.name}' is written as text, so that it keeps its values.")
    if field.kind != "text":
        return field if _fills_no_more(field) else replace(field, width=0, decimals=0)

    def changed(change: Callable[[str], str], what: str) -> Field:
        values = [change(value) if isinstance(value, str) else value for value in field.values]
        if number := sum(new != old for new, old in zip(values, field.values)):
            notes.append(f"In the field '{field.name}', {what}: {counted(number, 'value')}.")
            return replace(field, values=values)
        return field

    if target.runs_formulas:
        field = changed(guarded, "text that would run as a formula gets a leading apostrophe")
    if most := target.text_bytes:
        field = changed(lambda text: _cut(text, most), f"text is cut to the format's {most} bytes")
    if field.width or most:
        # Many layers hold longer text than they state, and a database would reject it.
        longest = max((len(str(value).encode()) for value in field.present()), default=0)
        field = replace(field, width=max(field.width, longest) if field.width else most or 0)
    return field


def guarded(text: str) -> str:
    """A spreadsheet would run text such as =1+1. Numbers and marks such as a dash are harmless."""
    if not _FORMULA.match(text) or _MARK.fullmatch(text) or is_number(text.removesuffix("%")):
        return text
    return f"'{text}"


def _is_too_long(field: Field, target: Format) -> bool:
    if field.kind == "integer" and target.integer_digits:
        return any(len(str(value)) > target.integer_digits for value in field.present())
    if field.kind == "real" and target.largest_real:
        return any(target.largest_real <= abs(value) < math.inf for value in field.present())
    return False


def _fills_no_more(field: Field) -> bool:
    """Whether numbers keep all their digits in the width that their field states."""
    if not field.width or field.kind not in ("integer", "real"):
        return True
    decimals = field.decimals
    return all(
        round(value, decimals) == value and len(f"{value:.{decimals}f}") <= field.width
        for value in field.present()
    )


def _cut(text: str, most: int | None) -> str:
    """To so many bytes of UTF-8, between characters."""
    return text if most is None else text.encode(errors="replace")[:most].decode(errors="ignore")


def _as_text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, (date, time)):
        return value.isoformat()
    if isinstance(value, (list, dict)):
        return json.dumps(value, ensure_ascii=False, default=str)
    return text_of(value)
