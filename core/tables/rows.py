"""From a table's cells to a cube: each row's area, its numbers, and what tells it from the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..inputs.time.calendar import WEEK
from ..inputs.time.periods import read_timeline
from ..run_log import RunLog
from ..wording import amount, counted
from .areas.assignment import areas_of
from .areas.boundaries import Boundaries
from .areas.coded import Matches, own_codes
from .cells.columns import Columns, groups_of, read_columns
from .cells.counts import Signs, read_counts
from .cells.covariates import Covariate
from .cells.filters import conditions, filtered
from .cells.numbers import read_ends
from .cells.reshape import packed_names, stacked, unpacked, with_larger_areas
from .cube import AREA, CASES, LOW, PERIOD, UNKNOWN, Cube
from .groups.dimensions import other_dimensions
from .groups.totals import Dimension, find_totals, refuse_unmarked_totals
from .sources import JoinInputs
from .time.years import find_time


@dataclass(frozen=True)
class LongTable:
    cube: Cube  # a row for each different combination of its keys
    dimensions: list[Dimension]  # all but the areas, in the table's order
    time: Dimension | None  # the one among them that says when a row is of
    codes: list[str]  # the boundaries', then those that only the table has
    keys: dict[str, Array]  # this and the next, of each row as it was read
    covariates: list[Covariate]
    signs: Signs


def read_long_columns(
    inputs: JoinInputs, elsewhere: Columns | None, run_log: RunLog
) -> tuple[JoinInputs, Columns]:
    """The table, filtered and in long form, and the inputs that describe it in that form.

    `elsewhere` is the table of people, which may have a field of the filter that this one lacks.
    """
    own, packed = own_codes(inputs), packed_names(inputs.table_id_field)
    wanted = [field for field in inputs.fields if field not in packed]
    columns = read_columns(inputs.table, wanted, run_log, len(inputs.count_fields) or 1)
    columns = unpacked(inputs, columns, own, run_log)
    for field in inputs.fields:
        if field not in columns.chosen:
            columns = columns.choosing(field, columns.required(field))
    chosen = [
        each
        for each in conditions(inputs.table_filter)
        if columns.find(each.field) or not (elsewhere and elsewhere.find(each.field))
    ]
    inputs, columns = stacked(inputs, filtered(columns, chosen, run_log), own, run_log)
    return inputs, with_larger_areas(inputs, columns, own, run_log)


def read_long_table(
    inputs: JoinInputs, columns: Columns, matches: Matches, boundaries: Boundaries, run_log: RunLog
) -> LongTable:
    area, codes = areas_of(inputs, columns, matches, boundaries, run_log)
    chosen = [f for f in columns.chosen if f in (inputs.period_field, *inputs.stratum_fields)]
    factors = {field: columns.chosen[field].tidied() for field in chosen}
    if not inputs.is_line_list:
        told = [factor.index for factor in factors.values()]
        told += [columns.chosen[inputs.year_field].index] if inputs.year_field else []
        factors.update(other_dimensions(columns, area, told))
    time, factors = find_time(inputs, columns, factors, run_log)
    keys = {AREA: area, PERIOD: np.zeros(len(area), dtype=np.int32)}
    keys.update({field: factor.index for field, factor in factors.items()})

    cases = read_counts(inputs, columns, area, run_log)
    people = np.broadcast_to(UNKNOWN, cases.shape)
    if inputs.own_population_field:
        people = read_ends(columns, inputs.own_population_field, inputs.marks, run_log)
    cube = Cube(keys, np.stack([cases, people], axis=1))
    cube = cube.pooled() if inputs.is_line_list else _without_copies(inputs, cube, columns, run_log)
    dimensions = {
        name: Dimension(name, factor.values)
        if inputs.is_line_list or (name == time and _are_dates(factor.values))
        else find_totals(cube, name, factor.values, run_log)
        for name, factor in factors.items()
    }
    covariates = [Covariate.of(columns, f, inputs.marks, run_log) for f in inputs.covariate_fields]
    every, when = list(dimensions.values()), dimensions[time] if time else None
    return LongTable(cube, every, when, codes, keys, covariates, Signs.of(inputs, columns, cases))


def _are_dates(labels: Sequence[str]) -> bool:
    """None of which is a total, as a month 13 may be."""
    timeline = read_timeline(labels)
    return bool(timeline and timeline.extents() and timeline.unit is not WEEK)


def _without_copies(inputs: JoinInputs, cube: Cube, columns: Columns, run_log: RunLog) -> Cube:
    """Also adds up the rows that no dimension tells apart."""
    first, cell = cube.groups()
    rows = np.arange(len(cell))
    if len(first) == len(rows):
        return cube
    cases = cube.ends[:, CASES, LOW]
    originals = groups_of([cell, np.unique(columns.fingerprint, return_inverse=True)[1]])[0]
    copies, extra = np.setdiff1d(rows, originals), np.setdiff1d(rows, first)
    are_cases = bool(np.all(cube.ends[:, CASES] == 1))
    is_few = len(extra) < len(first) / 2 and not (inputs.corrections and (cases[extra] < 0).all())
    if len(copies) and not are_cases:
        once = len(originals) == len(first)
        run_log.warnings.append(
            f"Table '{columns.name}' has the same row twice: {columns.listing(copies)}, with "
            f"{amount(cases[copies].sum())} cases, repeat earlier rows in every cell. "
            + (
                "Each is counted once. If they are further cases, add them up in the table."
                if once
                else "They are added up, as other rows that share an area are. If they are copies, "
                "delete them."
            )
        )
        if once:
            return cube.of(originals)
    elif (is_few or inputs.cumulative) and not are_cases:
        run_log.warnings.append(
            f"In table '{columns.name}', {columns.listing(extra)}, with "
            f"{amount(cases[extra].sum())} cases, repeat the area, period and stratum of earlier "
            "rows. They are added up. If one is a correction of the other, delete the old one."
        )
    else:
        run_log.notes.append(f"Added up {counted(len(extra), 'row')} to others of the same area.")
    refuse_unmarked_totals(cube.with_key("\0", rows), "\0", columns.name)
    return cube.summed()
