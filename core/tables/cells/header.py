"""Which row of a table is its header, and where the wanted fields are in it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ...errors import InputError
from ...inputs.fields.cells import text_of
from ...inputs.fields.headers import no_such_field, place_in_header

_ENOUGH_NAMES, _ENOUGH_CELLS = 8, 200  # a wide table has thousands of both


def likeness(row: Sequence[Any], wanted: Sequence[str]) -> int:
    """How many of the wanted names a row has."""
    cells = {cell for cell in row if isinstance(cell, str)} | {*map(text_of, row[:_ENOUGH_CELLS])}
    others = [field for field in wanted[:_ENOUGH_NAMES] if field not in cells]
    near = sum(place_in_header(field, row[:_ENOUGH_CELLS]) is not None for field in others)
    return near + len(cells.intersection(wanted))


def find_header(
    name: str, top: list[Sequence[Any]], wanted: Sequence[str]
) -> tuple[int, dict[str, int]]:
    """The first row that has all the wanted names, and where each is in it."""
    if not any(text_of(cell).strip() for row in top for cell in row):
        raise InputError(f"Table '{name}' is empty. Check the file, and the layer's filter.")
    best = max(range(len(top)), key=lambda row: (likeness(top[row], wanted), -row))
    header = [text_of(cell).strip() for cell in top[best]]
    as_written, times = {cell: place for place, cell in enumerate(header)}, Counter(header)
    places = {}
    for field in wanted:
        where = f"Field '{field}' of table '{name}'"
        place = as_written[field] if field in as_written else place_in_header(field, header)
        if place is None:
            raise no_such_field(where, field, dict.fromkeys(header, ()))
        if times[header[place]] > 1:
            raise InputError(f"{where} stands twice in the header. Rename one of the two.")
        places[field] = place
    return best, places
