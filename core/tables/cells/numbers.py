"""A table's counts and people as numbers, with their marks and ranges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...inputs.fields.cells import readings, text_of, tidy
from ...inputs.fields.fill_codes import without_fill_codes
from ...inputs.fields.marks import Marks
from ...inputs.fields.numbers import IF_IT_HIDES, read_cells
from ...run_log import RunLog
from ...wording import counted
from ..cube import UNKNOWN
from .columns import Columns

_IF_IT_CORRECTS = " If they take back cases that were reported earlier, say so (CORRECTIONS)."


def read_ends(
    columns: Columns,
    field: str,
    marks: Marks,
    run_log: RunLog,
    counts: bool = False,
    suppressed: tuple[int, int] | None = None,
    signed: bool = False,
) -> Array:
    """Each row's lowest and highest possible value."""
    cells, index = columns.cells(field), columns.chosen[field].index
    sign = np.ones(len(cells.values))
    if signed and suppressed:  # or a correction would be taken as a mark for a hidden count
        taken = [_is_correction(value, marks) for value in cells.values]
        values = [tidy(text_of(v))[1:] if minus else v for v, minus in zip(cells.values, taken)]
        cells, sign[taken] = replace(cells, values=values), -1
    found = read_cells(cells, marks, run_log, counts=counts, suppressed=suppressed)
    negative = np.flatnonzero(found.low < 0)
    if len(negative) and not signed:
        raise InputError(
            f"{cells.where} has negative values, such as {cells.quote(negative[:1])}: "
            f"{cells.listing(negative)}.{_IF_IT_CORRECTS * counts} If that is a code for "
            f"'missing', declare it (MISSING_CODES); otherwise correct them.{IF_IT_HIDES * counts}"
        )
    low, high = (sign * found.low)[index], (sign * found.high)[index]
    single = low == high
    low[single] = without_fill_codes(low[single], cells.where, run_log, "row")
    if signed and (low < 0).any():
        run_log.notes.append(
            f"{cells.where} takes back {-low[low < 0].sum():,.0f} cases, in "
            f"{counted(np.count_nonzero(low < 0), 'negative count')}."
        )
    return np.where(np.isnan(low)[:, None], UNKNOWN, np.column_stack([low, high]))


def _is_correction(value: object, marks: Marks) -> bool:
    numbers = [n for n in readings(tidy(text_of(value))) if n is not None and n < 0]
    return bool(numbers) and numbers[0] not in marks.missing.numbers | marks.zero.numbers
