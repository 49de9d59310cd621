"""A table's counts and people as numbers, and signs that the count is something else."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..inputs.areas.plausibility import sign_of_rates
from ..inputs.fields.cells import readings, text_of, tidy
from ..inputs.fields.fill_codes import without_fill_codes
from ..inputs.fields.identifiers import sign_of_identifiers
from ..inputs.fields.marks import Marks, suppressed_range
from ..inputs.fields.numbers import IF_IT_HIDES, read_cells
from ..wording import counted
from .columns import Columns, groups_of
from .cube import UNKNOWN, known
from .labels import names_serial
from .sources import JoinInputs

_NAMES_COUNT = re.compile(r"(new_?|n_?)?(cases|count|deaths|casos|cas|anzahl|n|number|value)")
_IF_IT_CORRECTS = " If they take back cases that were reported earlier, say so (CORRECTIONS)."


def read_counts(inputs: JoinInputs, columns: Columns, area: Array, account: Account) -> Array:
    """Each row's lowest and highest possible count."""
    if inputs.is_line_list:
        _account_for_line_list(columns, area, account)
        return np.ones((len(area), 2))
    hidden, field = suppressed_range(inputs.suppressed_range), inputs.count_field
    ends = read_ends(columns, field, inputs.marks, account, True, hidden, inputs.corrections)
    if _is_serial(field, known(ends), area):
        account.warnings.append(
            f"{columns.where(field)} looks like a serial number or an id, and not a count. If so, "
            "'cases' is wrong. Where each row is one case, choose no count (COUNT_FIELD)."
        )
    return ends


def read_ends(
    columns: Columns,
    field: str,
    marks: Marks,
    account: Account,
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
    found = read_cells(cells, marks, account, counts=counts, suppressed=suppressed)
    negative = np.flatnonzero(found.low < 0)
    if len(negative) and not signed:
        raise InputError(
            f"{cells.where} has negative values, such as {cells.quote(negative[:1])}: "
            f"{cells.listing(negative)}.{_IF_IT_CORRECTS * counts} If that is a code for "
            f"'missing', declare it (MISSING_CODES); otherwise correct them.{IF_IT_HIDES * counts}"
        )
    low, high = (sign * found.low)[index], (sign * found.high)[index]
    single = low == high
    low[single] = without_fill_codes(low[single], cells.where, account, "row")
    if signed and (low < 0).any():
        account.notes.append(
            f"{cells.where} takes back {-low[low < 0].sum():,.0f} cases, in "
            f"{counted(np.count_nonzero(low < 0), 'negative count')}."
        )
    return np.where(np.isnan(low)[:, None], UNKNOWN, np.column_stack([low, high]))


def _is_correction(value: object, marks: Marks) -> bool:
    numbers = [n for n in readings(tidy(text_of(value))) if n is not None and n < 0]
    return bool(numbers) and numbers[0] not in marks.missing.numbers | marks.zero.numbers


def _is_serial(field: str, counts: Array, area: Array) -> bool:
    """Also where only some of a register's rows were taken, so that the numbers have gaps."""
    sample = counts[:10_000][np.isfinite(counts[:10_000])]
    if sign_of_identifiers(field, sample):
        return True
    if len(sample) < 10 or (sample % 1).any() or len(np.unique(sample)) < 0.98 * len(sample):
        return False
    is_long = len(sample) > 2 * len(np.unique(area[:10_000]))
    return names_serial(field) or (is_long and bool((np.diff(sample) >= 0).all()))


def _account_for_line_list(columns: Columns, area: Array, account: Account) -> None:
    text = f"With no count field, each row of '{columns.name}' is one case."
    rows = np.unique(area, return_counts=True)[1]
    named = [
        name
        for name, factor in columns.others.items()
        if _NAMES_COUNT.fullmatch(name.lower()) and factor.is_numeric
        if len(factor.values) > 1 and not _is_nearly_unique(factor.index)
    ]
    if named or (len(rows) > 5 and np.mean(rows == np.median(rows)) > 0.95):
        reason = f"it has a field '{named[0]}'" if named else "nearly every area has as many rows"
        account.warnings.append(
            f"{text} But {reason}. If a field holds the counts, choose it (COUNT_FIELD)."
        )
    else:
        account.notes.append(text)
    serials = [
        n for n, f in columns.others.items() if names_serial(n) and _is_nearly_unique(f.index)
    ]
    if serials:
        first = groups_of([np.unique(columns.fingerprint, return_inverse=True)[1]])[0]
        if len(copies := np.setdiff1d(np.arange(len(area)), first)):
            account.warnings.append(
                f"Table '{columns.name}' has the same row twice, even in '{serials[0]}': "
                f"{columns.listing(copies)}. Each is counted. If they are copies, delete them."
            )


def _is_nearly_unique(index: Array) -> bool:
    return bool(index.max() + 1 > 0.9 * len(index) > 90)


def warn_of_rates(
    inputs: JoinInputs, cases: Array, people: Array, fractional: bool, account: Account
) -> None:
    """The output's field is named `cases`, so a fit cannot tell. Both are by area and period."""
    people = people if (people > 0).any() else np.ones(cases.shape)
    usable = np.isfinite(cases) & (people > 0)
    times = usable.sum(axis=1)
    counts, sizes = (np.where(usable, v, 0).sum(axis=1)[times > 0] for v in (cases, people))
    times, field = times[times > 0], inputs.count_field
    if len(times) and (reason := sign_of_rates(field, counts / times, sizes / times, fractional)):
        account.warnings.append(
            f"Field '{field}' of table '{inputs.table.name}' looks like rates, not counts: "
            f"{reason}. If so, 'cases' is wrong, and so is any map of it. Choose the field of "
            "counts (COUNT_FIELD), or multiply the rates by the population first."
        )
