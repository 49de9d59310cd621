"""The table's columns of groups: those that stay, and those that are added up."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...inputs.fields.cells import is_number
from ...run_log import RunLog
from ...wording import counted, quoted
from ..areas.boundaries import Boundaries
from ..cells.columns import Columns, Factor, groups_of
from ..cube import AREA, PEOPLE, PERIOD, Cube, known
from ..labels import are_times, is_unknown, names_time
from .causes import are_causes
from .totals import Dimension, in_finest, refuse_unmarked_totals, warn_of_overlap

_MOST_NUMBERED_LEVELS = 500
_AMOUNT = re.compile(r"case|death|count|pop|person|total|rate|\d", re.IGNORECASE)
_NOT_A_COUNT = re.compile(
    r"(?<![a-z])(rates?|ratio|percent(age)?|population|per ?1[0,. ]+k?"
    r"|(lower|upper) (ci|limit|bound))(?![a-z])|%|^(rt|pc|p_h?thab)$",  # the last are Eurostat's
    re.IGNORECASE,
)


def other_dimensions(columns: Columns, area: Array, chosen: list[Array]) -> dict[str, Factor]:
    """The columns that were not chosen and still tell rows apart. They may hold totals too."""
    first, base = groups_of([area, *chosen])
    if len(first) == len(area):
        return {}
    candidates: dict[str, Factor] = {}
    numeric = {}
    for name, raw in columns.others.items():
        if np.array_equal(raw.index, raw.index[first][base]):
            continue
        factor = raw.tidied()
        numeric[name] = factor.is_numeric and not _counts_time(name, factor)
        # Numbers that name groups come back in most areas; numbers that measure do not.
        if not numeric[name] or (
            len(factor.values) <= _MOST_NUMBERED_LEVELS
            and len(groups_of([area, factor.index])[0]) * 2 >= (area.max() + 1) * len(factor.values)
        ):
            candidates[name] = factor

    def combinations(names: Iterable[str]) -> int:
        return len(groups_of([base, *(candidates[name].index for name in names)])[0])

    most, worded = combinations(candidates), [name for name in candidates if not numeric[name]]
    kept = worded if combinations(worded) == most else list(candidates)

    def worth(name: str) -> tuple[bool, bool, bool, int]:
        """Of two columns that say the same, the one that shows more of its totals stays."""
        labels = candidates[name].values
        return not numeric[name], names_time(name), are_causes(labels), -len(labels)

    for name in sorted(kept, key=worth):
        if combinations(other for other in kept if other != name) == most:
            kept.remove(name)
    return {name: candidates[name] for name in kept}


def _counts_time(name: str, factor: Factor) -> bool:
    """As `year` does, and `cases_last_week` does not."""
    whole = all(value.isdigit() or not is_number(value) for value in factor.values[:200])
    return whole and names_time(name) and not _AMOUNT.search(name)


def add_up(cube: Cube, dimensions: Sequence[Dimension], table: str, run_log: RunLog) -> Cube:
    for dimension in dimensions:
        cube = dimension.folded(cube, run_log)
        refuse_unmarked_totals(cube, dimension.name, table)
        cube = cube.summed([dimension.name])
        warn_of_overlap(dimension, run_log)
    return cube


def log_unchosen(cube: Cube, dimension: Dimension, table: str, run_log: RunLog) -> None:
    """A column that the user did not choose is added up all the same."""
    name, labels = dimension.name, [dimension.labels[k] for k in np.flatnonzero(dimension.finest)]
    measures = [label for label in labels if _NOT_A_COUNT.search(label)]
    if 0 < len(measures) < len(labels) <= 12:
        raise InputError(
            f"By its column '{name}', table '{table}' has rows of {quoted(measures)} among its "
            "counts. Filter it to the counts (TABLE_FILTER), or choose that column as a stratum if "
            "all are counts."
        )
    text = f"The rows are added up over '{name}': {quoted(labels)}."
    if are_times(labels):
        run_log.notes.append(f"{text} So is any population, which gives the rate for one period.")
    else:
        run_log.notes.append(text)
        warn_of_repeated_people(cube, [dimension], run_log)


def warn_of_repeated_people(cube: Cube, dimensions: Sequence[Dimension], run_log: RunLog) -> None:
    names = [dimension.name for dimension in dimensions]
    cube = in_finest(cube, dimensions)
    first, group = cube.groups(names)
    people = known(cube.ends[:, PEOPLE])
    if len(first) < len(group) and np.array_equal(people, people[first][group]):
        run_log.warnings.append(
            f"The population is the same in all of an area's rows by {quoted(names)}, and is added "
            "up. If each row repeats the same people, it is too high and standardises nothing: "
            "filter the table, or take the population from elsewhere."
        )


def warn_of_gaps(
    cube: Cube, dimension: Dimension, boundaries: Boundaries, is_time: bool, run_log: RunLog
) -> None:
    """Before adding up: an area that lacks a year or a sex would look like one with few cases."""
    name, finest = dimension.name, dimension.finest
    own = cube.keys[AREA] < len(boundaries.codes)
    keys = [cube.keys[key][own] for key in (AREA, PERIOD, name)]
    rows = groups_of(keys)[0]
    area, period, level = (key[rows] for key in keys)
    first, cell = groups_of([area, period])
    pair_first, pair = groups_of([period, level])
    if not is_time and np.median(np.bincount(cell)) < 2:  # it groups the areas, as a state does
        return
    # A rare group, such as an unknown age, is not due everywhere, and nor is one area's clinic.
    share = np.bincount(pair) / np.bincount(period[first])[period[pair_first]]
    usable = finest & [not is_unknown(label) for label in dimension.labels]
    due = usable[level[pair_first]] & ((np.bincount(pair) > 1) if is_time else (share > 0.5))
    in_period = np.bincount(period[pair_first], due)
    short = np.bincount(cell, due[pair]) < in_period[period[first]]
    short[cell[np.isin(level, [total.level for total in dimension.totals if total.whole])]] = False
    if not short.any():
        return
    example = int(short.argmax())
    wanted = level[pair_first][due & (period[pair_first] == period[first][example])]
    lacking = np.setdiff1d(wanted, level[cell == example])
    areas = np.unique(area[first][short])
    run_log.warnings.append(
        f"In {counted(len(areas), 'area')}, some values of '{name}' have no row, such as "
        f"{quoted((dimension.labels[k] for k in lacking), 3)}, and the rest are added up: "
        f"{boundaries.listing(areas)}. If those rows are missing, the sum there is too low. "
        + ("Keep the periods apart (PERIOD_FIELD, PERIOD_LENGTH), or use" if is_time else "Use")
        + " only what all areas have (TABLE_FILTER). If no row means no cases, say so "
        "(ABSENT_ROWS)."
    )
