"""Running totals as new cases, and cases that are taken back."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...inputs.time.running_totals import restarts
from ...run_log import RunLog
from ...wording import amount, counted, quoted
from ..areas.boundaries import Boundaries
from ..cube import AREA, CASES, HIGH, LOW, PERIOD, UNKNOWN, Cube
from ..sources import JoinInputs
from .periods import Times


def by_time(cube: Cube, times: Times, areas: int) -> Array:
    """The least cases of each area at each time; NaN where unknown. `cube` has no totals."""
    area, rank, count = cube.keys[AREA], times.rank[cube.keys[times.name]], len(times.labels)
    if areas * count > 20 * len(area) + 10_000:  # too sparse to show anything
        return np.full((1, count), np.nan)
    rows = (area < areas) & (rank >= 0)
    cell, cases = area[rows].astype(np.int64) * count + rank[rows], cube.ends[rows, CASES]
    low = np.bincount(cell, np.where(cases[:, HIGH] < np.inf, cases[:, LOW], np.nan), areas * count)
    return np.where(np.bincount(cell, minlength=len(low)), low, np.nan).reshape(areas, count)


def new_cases(
    inputs: JoinInputs,
    cube: Cube,
    times: Times,
    totals: Array,
    boundaries: Boundaries,
    run_log: RunLog,
) -> Cube:
    """Each period's last running total, less the one before. `totals` are from `by_time`."""
    name, again = times.name, restarts(totals)
    run = np.cumsum([0, *again])  # of each rank: totals start from nothing in each run
    # The times of one run in one period, of which only the last counts.
    stretch = np.cumsum([0, *(again | (np.diff(times.period) > 0))])
    series = cube.groups([name, PERIOD])[1]
    order = np.lexsort((cube.ends[:, CASES, LOW], cube.keys[name], series))
    is_last = np.diff(series[order], append=-1) != 0
    is_last |= np.diff(stretch[cube.keys[name][order]], append=-1) != 0
    cube, series = cube.of(order[is_last]), series[order[is_last]]

    rank, now = cube.keys[name], cube.ends[:, CASES]
    follows = (np.diff(series, prepend=-1) == 0) & (np.diff(run[rank], prepend=-1) == 0)
    before = np.where(follows[:, None], np.roll(now, 1, axis=0), 0)
    unknown = np.isinf(now[:, HIGH] + before[:, HIGH])
    new = np.where(unknown[:, None], UNKNOWN, now - np.nan_to_num(before[:, ::-1]))
    new[:, LOW] = np.maximum(new[:, LOW], np.minimum(new[:, HIGH], 0))

    text = f"The counts are running totals over '{name}'. "
    if inputs.period_field:
        text += f"Each period has its total less the one before; {times.periods[0]} has all so far."
    else:
        text += f"Each area has its last, of {times.labels[-1]}."
    starts = [times.labels[k + 1] for k in np.flatnonzero(again)]
    run_log.notes.append(text + f" They start again in {quoted(starts)}." * bool(starts))

    def warn(rows: Array, what: str) -> None:
        areas = np.unique(cube.keys[AREA][rows])
        if len(areas := areas[areas < len(boundaries.codes)]):
            run_log.warnings.append(
                f"In {counted(len(areas), 'area')}, {what}: {boundaries.listing(areas)}. If no row "
                "means no new cases, say so (ABSENT_ROWS)."
            )

    if inputs.absent_rows == "missing":
        opening = stretch[np.searchsorted(run, run[rank])]
        after_gap = stretch[rank] != np.where(follows, np.roll(stretch[rank], 1) + 1, opening)
        new[after_gap] = UNKNOWN
        warn(after_gap, f"a total has no row before it in '{name}', so its new cases are unknown")
        early = np.append(np.diff(stretch) == 0, False)[rank]
        warn(early, f"the totals stop before the others' in '{name}', so the risk may be too low")
    cube.ends[:, CASES] = new
    return cube


def take_back(cases: Array, boundaries: Boundaries, run_log: RunLog) -> None:
    """A period below zero gets none, and the latest before it lose the rest.

    `cases` are the ends by area and period, and are changed in place.
    """
    areas = np.flatnonzero((cases[..., LOW] < 0).any(axis=1))
    own = cases[areas]
    owed, moved = np.zeros(len(areas)), np.maximum(-own[..., HIGH], 0).sum(axis=1)
    for period in reversed(range(own.shape[1] if len(areas) else 0)):
        left = own[:, period] - owed[:, None]
        own[:, period], owed = np.maximum(left, 0), np.maximum(-left[:, HIGH], 0)
    cases[areas] = own
    if moved.sum() > owed.sum():
        large = moved > np.maximum(own[..., LOW].sum(axis=1) / 2, 10)
        (run_log.warnings if large.any() else run_log.notes).append(
            f"Some periods take back more cases than they add. They get 0, and "
            f"{amount(moved.sum() - owed.sum())} cases come off the periods just before, in "
            f"{boundaries.listing(areas[moved > 0])}."
            + f" That is much of the count in {boundaries.listing(areas[large])}: check it there."
            * bool(large.any())
        )
    if owed.any():
        cases[areas[owed > 0]] = UNKNOWN
        run_log.warnings.append(
            f"More cases are taken back than were reported in {boundaries.listing(areas[owed > 0])}"
            ", so 'cases' is empty there. If a negative number is a code for 'missing', declare "
            "it (MISSING_CODES)."
        )
