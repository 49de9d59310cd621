"""A table read once, with each column as its different values and an index into them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress, islice, zip_longest
from typing import Any

import numpy as np

from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..inputs.fields.cells import text_of, tidy
from ..inputs.fields.headers import HEADER_ROWS, no_such_field, place_in_header
from ..inputs.fields.numbers import Cells
from ..limits import MAX_TABLE_ROWS
from ..progress import checkpoint
from .sources import Table

_CHUNK = 500
_ROW_NUMBER = ("fid", "ogc_fid", "objectid", "rowid")
_MOST_LEVELS = 50_000  # of a column that was not asked for, and may still tell rows apart


@dataclass(frozen=True)
class Factor:
    values: Sequence[Any]
    index: Array  # for each row

    def of(self, rows: Array | slice) -> Factor:
        """Without the values that are in none of these rows."""
        index = self.index[rows]
        kept = np.bincount(index, minlength=len(self.values)) > 0
        places = np.cumsum(kept, dtype=np.int32) - 1
        return Factor(list(compress(self.values, kept)), places[index])

    def tidied(self) -> Factor:
        """As text, with spellings that differ only in case or spaces made one."""
        texts = [" ".join(text_of(value).split()) for value in self.values]
        texts = [
            text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text for text in texts
        ]
        first: dict[str, int] = {}
        same = [first.setdefault(tidy(text).replace(" ", ""), k) for k, text in enumerate(texts)]
        return Factor(texts, np.array(same, dtype=np.int32)[self.index]).of(np.s_[:])


@dataclass(frozen=True)
class Columns:
    name: str
    chosen: dict[str, Factor]  # in the table's order
    others: dict[str, Factor]
    number: Array  # of each row in the table, from 1
    fingerprint: Array  # equal for rows that agree in every cell
    too_long: Array  # whether the row has cells past the header's end

    def of(self, rows: Array) -> Columns:
        chosen, others = (
            {name: factor.of(rows) for name, factor in group.items()}
            for group in (self.chosen, self.others)
        )
        by_row = (column[rows] for column in (self.number, self.fingerprint, self.too_long))
        return Columns(self.name, chosen, others, *by_row)

    def listing(self, rows: Array, most: int = 10) -> str:
        shown = ", ".join(map(str, self.number[rows[:most]]))
        more = f" and {len(rows) - most:,} more" if len(rows) > most else ""
        return f"row{'s' * (len(rows) > 1)} {shown}{more}"

    def cells(self, field: str) -> Cells:
        factor = self.chosen[field]
        return Cells(
            factor.values,
            f"Field '{field}' of table '{self.name}'",
            lambda chosen: self.listing(np.flatnonzero(np.isin(factor.index, chosen))),
            np.bincount(factor.index, minlength=len(factor.values)),
        )


def read_columns(table: Table, wanted: Sequence[str], account: Account) -> Columns:
    rows = table.rows(wanted, account)
    top = list(islice(rows, HEADER_ROWS))
    above, places = _find_header(table.name, top, wanted)
    header, rows = [text_of(cell).strip() for cell in top[above]], chain(top[above + 1 :], rows)
    while not header[-1]:
        header.pop()
    found, fingerprint, too_long = _factorise(table.name, rows, header, set(places.values()))
    chosen = {field: found[places[field]] for field in sorted(places, key=places.__getitem__)}
    others = {
        header[place] if header.count(header[place]) == 1 else f"column {place + 1}": factor
        for place, factor in found.items()
        if place not in places.values() and len(factor.values) > 1
    }
    if above:
        account.notes.append(f"The header of '{table.name}' is in row {above + 1}.")
    number = np.arange(len(fingerprint), dtype=np.int32) + above + 2
    return Columns(table.name, chosen, others, number, fingerprint, too_long)


def _find_header(
    name: str, top: list[Sequence[Any]], wanted: Sequence[str]
) -> tuple[int, dict[str, int]]:
    """The first row that has all the wanted names, and where each is in it."""
    if not any(text_of(cell).strip() for row in top for cell in row):
        raise InputError(f"Table '{name}' is empty. Check the file, and the layer's filter.")
    found = [
        {field: place for field in wanted if (place := place_in_header(field, row)) is not None}
        for row in top
    ]
    best = max(range(len(top)), key=lambda row: (len(found[row]), -row))
    header = [text_of(cell).strip() for cell in top[best]]
    for field in wanted:
        where = f"Field '{field}' of table '{name}'"
        if field not in found[best]:
            raise no_such_field(where, field, dict.fromkeys(header, ()))
        if header.count(header[found[best][field]]) > 1:
            raise InputError(f"{where} stands twice in the header. Rename one of the two.")
    return best, found[best]


def _factorise(
    name: str, rows: Iterator[Sequence[Any]], header: list[str], needed: set[int]
) -> tuple[dict[int, Factor], Array, Array]:
    width = len(header)
    telling = [k for k in range(width) if k in needed or header[k].lower() not in _ROW_NUMBER]
    values: dict[int, defaultdict[Any, int]] = {place: defaultdict() for place in telling}
    for seen in values.values():
        seen.default_factory = seen.__len__
    indices: dict[int, list[Array]] = {place: [] for place in values}
    fingerprints: list[Array] = []
    too_long: list[Array] = []
    while chunk := list(islice(rows, _CHUNK)):
        checkpoint()
        if len(fingerprints) * _CHUNK >= MAX_TABLE_ROWS:
            raise InputError(
                f"Table '{name}' has over {MAX_TABLE_ROWS:,} rows, which is the limit. Filter it "
                "to fewer periods or areas."
            )
        columns = list(zip_longest(*chunk))
        columns += [(None,) * len(chunk)] * (width - len(columns))
        cells = zip(*(columns[place] for place in telling))
        fingerprints.append(np.fromiter(map(hash, cells), np.int64, len(chunk)))
        too_long.append(np.zeros(len(chunk), dtype=bool))
        for column in columns[width:]:
            too_long[-1] |= [bool(text_of(cell).strip()) for cell in column]
        for place, seen in list(values.items()):
            indices[place].append(np.fromiter(map(seen.__getitem__, columns[place]), np.int32))
            if place not in needed and len(seen) > _MOST_LEVELS:
                del values[place], indices[place]
    if not fingerprints:
        raise InputError(f"Table '{name}' has no rows. Check the file, and the layer's filter.")
    found = {place: Factor(list(values[place]), np.concatenate(indices[place])) for place in values}
    for seen in values.values():
        seen.default_factory = None  # or the cycle would hold its memory
    return found, np.concatenate(fingerprints), np.concatenate(too_long)


def groups_of(keys: Sequence[Array]) -> tuple[Array, Array]:
    """The first row of each different combination of keys, and each row's combination."""
    combined, size = np.zeros(len(keys[0]), dtype=np.int64), 1
    for key in keys:
        checkpoint()
        levels = int(key.max(initial=0)) + 1
        if size * levels > 1 << 62:
            combined, size = np.unique(combined, return_inverse=True)[1], len(key)
        combined, size = combined.astype(np.int64) * levels + key, size * levels
    _, first, group = np.unique(combined, return_index=True, return_inverse=True)
    return first, group
