"""Each row's cases, and signs that the count is a rate or a serial number, or was forgotten."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ...arrays import Array
from ...inputs.areas.plausibility import sign_of_rates
from ...inputs.fields.cells import readings, text_of, tidy
from ...inputs.fields.identifiers import sign_of_identifiers
from ...inputs.fields.marks import suppressed_range
from ...run_log import RunLog
from ..cube import LOW, known
from ..labels import names_serial
from ..sources import JoinInputs
from .columns import Columns, groups_of
from .numbers import read_ends

_MOST_FIELDS = 20
_NAMES_COUNT = re.compile(r"(new_?|n_?)?(cases|count|deaths|casos|cas|anzahl|n|number|value)")


def read_counts(inputs: JoinInputs, columns: Columns, area: Array, run_log: RunLog) -> Array:
    """Each row's lowest and highest possible count."""
    if inputs.is_line_list:
        _log_line_list(columns, area, run_log)
        return np.ones((len(area), 2))
    hidden, field = suppressed_range(inputs.suppressed_range), inputs.count_field
    ends = read_ends(columns, field, inputs.marks, run_log, True, hidden, inputs.corrections)
    if _is_serial(field, known(ends), area):
        run_log.warnings.append(
            f"{columns.where(field)} looks like a serial number or an id, and not a count. If so, "
            "'cases' is wrong. Where each row is one case, choose no count (COUNT_FIELD)."
        )
    return ends


def _is_serial(field: str, counts: Array, area: Array) -> bool:
    """Also where only some of a register's rows were taken, so that the numbers have gaps."""
    sample = counts[:10_000][np.isfinite(counts[:10_000])]
    if sign_of_identifiers(field, sample):
        return True
    if len(sample) < 10 or (sample % 1).any() or len(np.unique(sample)) < 0.98 * len(sample):
        return False
    is_long = len(sample) > 2 * len(np.unique(area[:10_000]))
    return names_serial(field) or (is_long and bool((np.diff(sample) >= 0).all()))


def _log_line_list(columns: Columns, area: Array, run_log: RunLog) -> None:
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
        run_log.warnings.append(
            f"{text} But {reason}. If a field holds the counts, choose it (COUNT_FIELD)."
        )
    else:
        run_log.notes.append(text)
    serials = [
        n for n, f in columns.others.items() if names_serial(n) and _is_nearly_unique(f.index)
    ]
    if serials:
        first = groups_of([np.unique(columns.fingerprint, return_inverse=True)[1]])[0]
        if len(copies := np.setdiff1d(np.arange(len(area)), first)):
            run_log.warnings.append(
                f"Table '{columns.name}' has the same row twice, even in '{serials[0]}': "
                f"{columns.listing(copies)}. Each is counted. If they are copies, delete them."
            )


def _is_nearly_unique(index: Array) -> bool:
    return bool(index.max() + 1 > 0.9 * len(index) > 90)


@dataclass(frozen=True)
class Signs:
    """What the rows' counts show, and their sums no longer do."""

    are_ones: bool  # as in a table of cases
    are_fractional: bool
    ratio: str  # the two other fields that they are the ratio of, if any

    @classmethod
    def of(cls, inputs: JoinInputs, columns: Columns, ends: Array) -> Signs:
        low = ends[:, LOW]
        fractional = np.count_nonzero(low % 1) > np.count_nonzero(low) / 2
        rows = np.flatnonzero(known(ends) > 0)
        rows = rows[:: max(1, len(rows) // 200)]
        return cls(bool(np.all(ends == 1)), fractional, _ratio(inputs, columns, rows, low[rows]))


def _ratio(inputs: JoinInputs, columns: Columns, rows: Array, counts: Array) -> str:
    """Whether the counts are one field over another, for each 100 or more."""
    fields = {**columns.others, **columns.chosen}
    numbers = {}
    for name in [name for name in fields if name != inputs.count_field][:_MOST_FIELDS]:
        values = (fields[name].values[k] for k in fields[name].index[rows])
        found = (next(filter(None, readings(tidy(text_of(v)))), np.nan) for v in values)
        numbers[name] = np.array(list(found))
    if len(np.unique(counts)) < 8:
        return ""
    for (above, cases), (below, people) in permutations(numbers.items(), 2):
        for per in 10 ** np.arange(2, 7):
            apart = np.abs(per * cases / people - counts)
            if np.mean(apart <= np.clip(0.1 * counts, None, 0.51 + 1e-3 * counts)) > 0.8:
                return f"it is '{above}' for each {per:,} of '{below}'"
    return ""


def warn_of_rates(
    inputs: JoinInputs, cases: Array, people: Array, signs: Signs, run_log: RunLog
) -> None:
    """The output's field is named `cases`, so a fit cannot tell. Both are by area and period."""
    people = people if (people > 0).any() else np.ones(cases.shape)
    usable = np.isfinite(cases) & (people > 0)
    times, field, reason = usable.sum(axis=1), inputs.count_field, signs.ratio
    if times.any() and not reason:
        sums = (np.where(usable, values, 0).sum(axis=1) for values in (cases, people))
        counts, sizes = (each[times > 0] / times[times > 0] for each in sums)
        reason = sign_of_rates(field, counts, sizes, signs.are_fractional)
    if reason:
        run_log.warnings.append(
            f"Field '{field}' of table '{inputs.table.name}' looks like rates, not counts: "
            f"{reason}. If so, 'cases' is wrong, and so is any map of it. Choose the field of "
            "counts (COUNT_FIELD), or multiply the rates by the population first."
        )
