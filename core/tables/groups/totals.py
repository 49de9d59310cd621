"""Which levels of a column are totals of the others: by their span, their word or their sum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...run_log import RunLog
from ...wording import amount, counted, quoted
from ..cube import AREA, CASES, HIGH, LOW, PEOPLE, Cube
from ..labels import may_be_total, says_total, span_of
from .causes import nested_causes

_NEARLY_ALL = 0.9
_MOST_SPANS = 500
_ENOUGH_ROWS = 100_000


@dataclass(frozen=True)
class Total:
    level: int
    parts: Array  # empty for a subtotal of which the parts are not known
    whole: bool = True  # whether the parts leave nothing of it out


@dataclass(frozen=True)
class Dimension:
    name: str
    labels: Sequence[str]
    totals: list[Total] = field(default_factory=list)  # the inner ones first

    @property
    def finest(self) -> Array:
        """Which levels divide the people most finely, with nobody twice or left out."""
        kept = np.ones(len(self.labels), dtype=bool)
        for total in self.totals:
            kept[total.level if total.whole else total.parts] = False
        return kept

    def folded(self, cube: Cube, run_log: RunLog) -> Cube:
        """With no total beside its parts any more."""
        for total in self.totals:
            if not len(total.parts):
                cube = cube.without_level(self.name, total.level)
                continue
            cube, apart = cube.folded(self.name, total.level, total.parts, total.whole)
            cases = cube.ends[cube.keys[self.name] == total.level, CASES, LOW].sum()
            if apart.sum() > 1e-6 * cases:
                (run_log.warnings if apart.sum() > 0.05 * cases else run_log.notes).append(
                    f"The rows {quoted([self.labels[total.level]])} of '{self.name}' differ from "
                    f"the sum of their parts, by {amount(apart.sum())} cases in all. The totals "
                    "are used. Parts may be rounded, left out, or overlap."
                )
        return cube


def find_totals(cube: Cube, name: str, labels: Sequence[str], run_log: RunLog) -> Dimension:
    level, cube = cube.keys[name], _some_areas(cube)
    outer = np.bincount(level, minlength=len(labels)) > 0
    totals = _by_span(labels, outer)
    for whole, parts in nested_causes(cube, name, labels, run_log).items():
        totals.append(Total(whole, parts, whole=False))
        outer[parts] = False
    inner = {total.level for total in totals}
    worded = [
        k for k in np.flatnonzero(outer) if k not in inner and may_be_total(labels[k] or "all")
    ]
    outer[worded] = False
    if not outer.any():
        # Such as 'All males' and 'All females'.
        worded = [k for k in worded if says_total(labels[k])] * (len(worded) > 1)
        outer[np.setdiff1d(np.unique(level), worded)] = True
    for found in _by_sum(cube, name, outer):
        outer[found] = False
        totals.append(Total(found, np.flatnonzero(outer)))
        outer[:] = np.arange(len(labels)) == found
    totals += _by_word(cube, name, labels, worded, outer)

    dimension = Dimension(name, labels, totals)
    left_out = np.flatnonzero(~dimension.finest)
    if len(left_out):
        rows = np.count_nonzero(~dimension.finest[level])
        run_log.notes.append(
            f"Total rows are not added to their parts. Left aside: {counted(rows, 'row')} with "
            f"{quoted(labels[k] for k in left_out)} in '{name}'."
        )
    return dimension


def in_finest(cube: Cube, dimensions: Sequence[Dimension]) -> Cube:
    """The rows that hold each case once."""
    kept = [each.finest[cube.keys[each.name]] for each in dimensions if each.totals]
    return cube.of(np.all(kept, axis=0)) if kept else cube


def warn_of_overlap(dimension: Dimension, run_log: RunLog) -> None:
    labels = [dimension.labels[k] for k in np.flatnonzero(dimension.finest)]
    spans = sorted((span, label) for label in labels if (span := span_of(label)))
    for (first, one), (second, other) in zip(spans, spans[1:]):
        if second[0] < first[1]:
            run_log.warnings.append(
                f"The groups '{one}' and '{other}' of '{dimension.name}' overlap, so some cases "
                "are counted twice. Filter the table to groups that do not (TABLE_FILTER)."
            )
            return


def refuse_unmarked_totals(cube: Cube, name: str, table: str) -> None:
    """Before adding up over `name`: a total may go by another label in each area."""
    cube = _some_areas(cube)
    testable, adds_up = _adding_up(cube, name, np.ones(len(cube.ends), dtype=bool))
    group = cube.groups([name])[1]
    tests, passes = (len(np.unique(group[rows])) for rows in (testable, adds_up))
    if passes >= max(_NEARLY_ALL * tests, 3) and cube.ends[adds_up, CASES, LOW].mean() >= 8:
        raise InputError(
            f"In table '{table}', one of each area's rows is the sum of its others, but no column "
            "marks it as a total. Filter the total rows out, or label them 'Total'."
        )


def _some_areas(cube: Cube) -> Cube:
    """Enough to show how the table is built."""
    step = len(cube.ends) // _ENOUGH_ROWS
    return cube.of(cube.keys[AREA] % step == cube.keys[AREA][0] % step) if step > 1 else cube


def _adding_up(cube: Cube, name: str, rows: Array) -> tuple[Array, Array]:
    """Of `rows`: which can be tested for being the sum of those beside them, and which are."""
    own = cube.ends[rows]
    others, number = cube.beside(name, rows)
    slack = 0.01 * own[..., LOW]
    fits = (own[..., HIGH] >= others[..., LOW] - slack) & (
        own[..., LOW] <= others[..., HIGH] + slack
    )
    exact = (own[..., LOW] == own[..., HIGH]) & (others[..., HIGH] - others[..., LOW] <= slack)
    # Each row may repeat the whole population.
    repeated = np.isclose(own[:, PEOPLE, LOW] * number, others[:, PEOPLE, LOW])
    by_people = exact[:, PEOPLE] & ~repeated
    telling = (exact[:, CASES] & (own[:, CASES, LOW] + others[:, CASES, LOW] > 0)) | by_people
    testable = telling & (number >= 2)
    return testable, testable & fits[:, CASES] & (fits[:, PEOPLE] | ~by_people)


def _by_span(labels: Sequence[str], outer: Array) -> list[Total]:
    """Such as 0-14 beside 0-4, 5-9 and 10-14. Takes the parts out of `outer`."""
    spans = {int(k): span for k in np.flatnonzero(outer) if (span := span_of(labels[k]))}
    wide = [k for k in spans if spans[k][1] > spans[k][0]][:_MOST_SPANS]
    totals = []
    for level in sorted(wide, key=lambda k: min(spans[k][1], 1e6) - spans[k][0]):
        first, last = spans[level]
        inside = sorted(
            (span, k)
            for k, span in spans.items()
            if outer[k] and k != level and first <= span[0] and span[1] <= last
        )
        if inside:
            ends = [first - 1, *(span[1] for span, _ in inside)]
            starts = [*(span[0] for span, _ in inside), last + 1]
            parts = np.array([k for _, k in inside])
            totals.append(Total(level, parts, all(s <= e + 1 for s, e in zip(starts, ends))))
            outer[parts] = False
    return totals


def _by_sum(cube: Cube, name: str, outer: Array) -> list[int]:
    """The level, if any, that is the sum of the others nearly everywhere, as a code 0 or 99 is."""
    rows = outer[cube.keys[name]]
    if outer.sum() < 3:
        return []
    level = cube.keys[name][rows]
    testable, adds_up = _adding_up(cube, name, rows)
    tests, passes, cases = (
        np.bincount(level, weights, len(outer))
        for weights in (testable, adds_up, adds_up * cube.ends[rows, CASES, LOW])
    )
    likely = (passes >= np.maximum(_NEARLY_ALL * tests, 2)) & (cases >= 20)
    return [int(np.argmax(cases * likely))] if likely.any() else []


def _by_word(
    cube: Cube, name: str, labels: Sequence[str], worded: list[int], outer: Array
) -> list[Total]:
    """The largest is the total of all, if it is large enough: ALL is also a leukaemia."""
    if not (worded and outer.any()):
        return []
    level, cases = cube.keys[name], cube.ends[:, CASES]
    largest = max(worded, key=lambda k: cases[level == k, LOW].sum())
    rows = outer[level] | (level == largest)
    others, number = cube.beside(name, rows)
    own = (level[rows] == largest) & (number > 0) & np.isfinite(cases[rows, HIGH])
    # Beside groups that overlap, a total is less than their sum. The plainer its word, the surer.
    first, *rest = labels[largest].lower().split() or [""]
    least = 0.3 if says_total(first) and not rest else 0.55 if first in ("all", "both") else 0.9
    is_grand = cases[rows][own, HIGH].sum() >= least * others[own, CASES, LOW].sum()

    grand = [largest] if is_grand else []
    subtotals = [k for k in worded if k not in grand and (says_total(labels[k]) or is_grand)]
    totals = [Total(k, np.array([], dtype=int)) for k in subtotals]
    return totals + [Total(k, np.flatnonzero(outer)) for k in grand]
