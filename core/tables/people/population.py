"""People from a table of their own, matched to the cases' areas, periods and strata."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...run_log import RunLog
from ...wording import counted
from ..areas.boundaries import Boundaries
from ..areas.coded import coded_rows, own_codes
from ..areas.namesakes import with_parents
from ..cells.columns import Columns, groups_of, read_columns
from ..cells.filters import conditions, filtered
from ..cells.reshape import count_matches, with_larger_areas
from ..codes import folded
from ..cube import AREA, CASES, PEOPLE, PERIOD, UNKNOWN, Cube, known
from ..groups.dimensions import add_up, warn_of_gaps
from ..groups.totals import Dimension, in_finest
from ..rows import LongTable, read_long_table
from ..sources import JoinInputs, Table
from ..time.periods import Times, read_times
from .alignment import period_weights, same_groups


@dataclass(frozen=True)
class Population:
    people: Array  # (codes, periods, strata); NaN where it is not known
    levels: dict[str, Array]  # of each stratum, in each of `strata`
    strata: list[Dimension]  # the cases', and the groups that only have people

    def beside(self, cases: Cube, reported: Array) -> Cube:
        """The cases' rows with their people, and the strata with no row as having no cases.

        `reported` says in which areas and periods that is so.
        """
        area, period, stratum = np.nonzero(np.isfinite(self.people))
        own = {AREA: area, PERIOD: period, **{n: k[stratum] for n, k in self.levels.items()}}
        keys = {name: np.concatenate([key, own[name]]) for name, key in cases.keys.items()}
        first, row = groups_of(list(keys.values()))
        keys = {name: key[first] for name, key in keys.items()}
        ends = np.tile(UNKNOWN, (len(first), 2, 1))
        ends[reported[keys[AREA], keys[PERIOD]], CASES] = 0
        ends[row[: len(cases.ends)], CASES] = cases.ends[:, CASES]
        ends[row[len(cases.ends) :], PEOPLE] = self.people[area, period, stratum, None]
        return Cube(keys, ends)


def read_population_columns(inputs: JoinInputs, table: Table, run_log: RunLog) -> Columns:
    wanted = inputs.table_id_field, inputs.population_field, *inputs.stratum_fields
    return read_columns(table, [field for field in wanted if field], run_log)


def read_population(
    inputs: JoinInputs,
    columns: Columns,
    cases: LongTable,
    times: Times | None,
    boundaries: Boundaries,
    run_log: RunLog,
) -> Population:
    """It is read as a table of counts is, with the people as the count."""
    said, own = RunLog(), len(boundaries.codes)
    inner, table = _as_counts(inputs, columns, boundaries, said)
    strata = {each.name: each for each in table.dimensions if each.name in inputs.stratum_fields}
    rest = [each for each in table.dimensions if each.name not in strata and each is not table.time]
    said.notes.extend(f"The rows are added up over '{each.name}'." for each in rest)
    for each in rest * (inputs.absent_rows == "missing"):
        warn_of_gaps(table.cube, each, boundaries, False, said)
    cube = in_finest(add_up(table.cube, rest, columns.name, said), list(strata.values()))
    given = [""]
    if table.time:
        its = read_times(replace(inner, period_field=table.time.name), cube, table.time, own, said)
        cube, given = its.ranked(cube, own, said), its.periods
    for ours, theirs in ((run_log.notes, said.notes), (run_log.warnings, said.warnings)):
        ours.extend(f"For the population: {text.replace(' cases', ' people')}" for text in theirs)

    dimensions, levels = [], []
    for dimension in cases.dimensions:
        if dimension.name in strata:
            wider, level = same_groups(dimension, strata[dimension.name], columns.name, run_log)
            dimensions.append(wider)
            levels.append(level[cube.keys[dimension.name]])
    first, stratum = groups_of([0 * cube.keys[AREA], *levels])
    weights = period_weights(inputs, given, times, columns.name, run_log)
    if len(cases.codes) * max(weights.shape) * len(first) > limits.MAX_TABLE_ROWS:
        raise InputError(
            f"{len(cases.codes):,} areas, {counted(max(weights.shape), 'period')} and "
            f"{len(first):,} strata have over {limits.MAX_TABLE_ROWS:,} combinations, which is the "
            "limit. Choose longer periods (PERIOD_LENGTH), or fewer strata."
        )

    strays = {folded(code): area for area, code in enumerate(cases.codes) if area >= own}
    place = np.array([*range(own), *(strays.get(folded(c), -1) for c in table.codes[own:])])
    area, shape = place[cube.keys[AREA]], (len(cases.codes), len(given), len(first))
    cell = np.ravel_multi_index(
        (area[area >= 0], cube.keys[PERIOD][area >= 0], stratum[area >= 0]), shape
    )
    sums = np.bincount(cell, known(cube.ends[area >= 0, CASES]), np.prod(shape))
    by_own = np.where(np.bincount(cell, minlength=len(sums)), sums, np.nan).reshape(shape)
    people = weights @ np.nan_to_num(by_own)
    people[weights @ np.isnan(by_own) > 0] = np.nan
    lacking = np.flatnonzero(np.isnan(people[:own]).any(axis=(1, 2)))
    if len(lacking):
        run_log.warnings.append(
            f"Table '{columns.name}' lacks the population, or a part of it, in "
            f"{counted(len(lacking), 'area')}: {boundaries.listing(lacking)}. Give it a row for "
            "each area, period and stratum."
        )
    return Population(people, {d.name: k[first] for d, k in zip(dimensions, levels)}, dimensions)


def _as_counts(
    inputs: JoinInputs, columns: Columns, boundaries: Boundaries, run_log: RunLog
) -> tuple[JoinInputs, LongTable]:
    chosen = [each for each in conditions(inputs.table_filter) if _varies(columns, each.field)]
    columns = filtered(columns, chosen, run_log)
    code = inputs.table_id_field
    if code not in columns.chosen:  # the cases have a column for each area
        own, others = own_codes(inputs), columns.others
        code = max(others, key=lambda name: count_matches(own, others[name].values), default=code)
    period = inputs.period_field if _varies(columns, inputs.period_field) else None
    year = inputs.year_field if period and columns.find(inputs.year_field) else None
    parent = inputs.table_parent_field if columns.find(inputs.table_parent_field) else None
    for field in filter(None, (code, period, year, parent)):
        columns = columns.choosing(field, columns.required(field))
    inner = JoinInputs(
        inputs.areas,
        inputs.id_field,
        inputs.population_table or inputs.table,
        code,
        inputs.population_field or "",
        stratum_fields=inputs.stratum_fields,
        period_field=period,
        year_field=year,
        marks=inputs.marks,
        parent_field=parent and inputs.parent_field,
        table_parent_field=parent,
    )
    columns = with_larger_areas(inner, columns, own_codes(inputs), run_log)
    columns, matches = coded_rows(inner, columns, run_log)
    inner, columns = with_parents(inner, columns, matches, run_log)
    return inner, read_long_table(inner, columns, matches, boundaries, run_log)


def _varies(columns: Columns, field: str | None) -> bool:
    factor = columns.find(field)
    return factor is not None and len(factor.values) > 1
