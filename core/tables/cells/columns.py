"""A table read once, with each column as its different values and an index into them."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, islice, zip_longest
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...inputs.fields.cells import is_number, text_of, tidy
from ...inputs.fields.headers import HEADER_ROWS, no_such_field, place_in_header
from ...inputs.fields.numbers import Cells
from ...progress import checkpoint
from ...run_log import RunLog
from ...wording import quoted
from ..sources import Table
from .header import find_header

HEADER = "column headers"  # stands as a field's name, in a wide table that was made long
_AS_REAL = re.compile(r"[1-9]\d{0,14}\.0|0\.0|\d\.\d+[eE]\+0?\d", re.ASCII)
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

    def where(self, test: Callable[[Any], object]) -> Array:
        """For each row, whether its value passes."""
        return np.array([bool(test(value)) for value in self.values], dtype=bool)[self.index]

    @property
    def is_numeric(self) -> bool:
        sample = self.values[:: max(1, len(self.values) // 200)]
        return sum(map(is_number, sample)) > len(sample) / 2

    def tidied(self) -> Factor:
        """As text, with spellings that differ only in case or spaces made one."""
        texts = [" ".join(text_of(value).split()) for value in self.values]
        texts = [text_of(float(text)) if _AS_REAL.fullmatch(text) else text for text in texts]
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
        """`rows` are in order."""
        if len(rows) == len(self.number):
            return self
        chosen, others = (
            {name: factor.of(rows) for name, factor in group.items()}
            for group in (self.chosen, self.others)
        )
        by_row = (column[rows] for column in (self.number, self.fingerprint, self.too_long))
        return Columns(self.name, chosen, others, *by_row)

    def find(self, field: str | None) -> Factor | None:
        """Chosen or not."""
        every = {**self.chosen, **self.others}
        place = place_in_header(field, list(every)) if field else None
        return None if place is None else list(every.values())[place]

    def required(self, field: str) -> Factor:
        if (factor := self.find(field)) is None:
            names = dict.fromkeys([*self.chosen, *self.others], ())
            raise no_such_field(self.where(field), field, names)
        return factor

    def choosing(self, field: str, factor: Factor) -> Columns:
        others = {name: other for name, other in self.others.items() if other is not factor}
        return replace(self, chosen={**self.chosen, field: factor}, others=others)

    def where(self, field: str) -> str:
        return f"Field '{field}' of table '{self.name}'"

    def listing(self, rows: Array, most: int = 10) -> str:
        numbers = np.unique(self.number[rows])
        more = f" and {len(numbers) - most:,} more" if len(numbers) > most else ""
        if header := self.chosen.get(HEADER):
            more += f", under {quoted(header.of(rows).values, 3)}"
        return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:most]))}{more}"

    def cells(self, field: str) -> Cells:
        factor = self.chosen[field]
        return Cells(
            factor.values,
            self.where(field),
            lambda chosen: self.listing(np.flatnonzero(np.isin(factor.index, chosen))),
            np.bincount(factor.index, minlength=len(factor.values)),
        )


def read_columns(
    table: Table, wanted: Sequence[str], run_log: RunLog, counts_in_row: int = 1
) -> Columns:
    rows = table.rows(wanted, run_log)
    top = list(islice(rows, HEADER_ROWS))
    above, places = find_header(table.name, top, wanted)
    header, rows = [text_of(cell).strip() for cell in top[above]], chain(top[above + 1 :], rows)
    while not header[-1]:
        header.pop()
    needed, times = set(places.values()), Counter(header)
    found, fingerprint, too_long = _factorise(table.name, rows, header, needed, counts_in_row)
    chosen = {field: found[places[field]] for field in sorted(places, key=places.__getitem__)}
    names = [n if n and times[n] == 1 else f"column {k + 1}" for k, n in enumerate(header)]
    others = {names[place]: factor for place, factor in found.items() if place not in needed}
    if above:
        run_log.notes.append(f"The header of '{table.name}' is in row {above + 1}.")
    number = np.arange(len(fingerprint), dtype=np.int32) + above + 2
    return Columns(table.name, chosen, others, number, fingerprint, too_long)


def too_many_rows(name: str, what: str = "rows") -> InputError:
    return InputError(
        f"Table '{name}' has over {limits.MAX_TABLE_ROWS:,} {what}, which is the limit. Cut it "
        "down to fewer periods or areas."
    )


def _factorise(
    name: str, rows: Iterator[Sequence[Any]], header: list[str], needed: set[int], counts: int
) -> tuple[dict[int, Factor], Array, Array]:
    width = len(header)
    telling = [k for k in range(width) if k in needed or header[k].lower() not in _ROW_NUMBER]
    values: dict[int, defaultdict[Any, int]] = {place: defaultdict() for place in telling}
    for seen in values.values():
        seen.default_factory = seen.__len__
    indices: dict[int, list[Array]] = {place: [] for place in values}
    fingerprints: list[Array] = []
    too_long: list[Array] = []
    read = 0
    while chunk := list(islice(rows, _CHUNK)):
        checkpoint()
        read += len(chunk) * counts
        if read > limits.MAX_TABLE_ROWS:
            raise too_many_rows(name, "counts" if counts > 1 else "rows")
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
    count = len(combined)
    if size > 4 * count:
        _, first, group = np.unique(combined, return_index=True, return_inverse=True)
        return first, group
    first = np.full(size, -1)
    first[combined[::-1]] = np.arange(count)[::-1]  # the last assignment stays
    return first[first >= 0], (np.cumsum(first >= 0) - 1)[combined]


def varieties(group: Array, key: Array) -> Array:
    """For each group, how many different keys its rows have."""
    return np.bincount(group[groups_of([group, key])[0]])
