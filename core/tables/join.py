"""From boundaries and a table to areas that are ready to fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grid.grid import Grid
from ..inputs.sources import Projections
from ..progress import advance
from ..run_log import RunLog
from ..wording import amount, counted
from .areas.boundaries import Boundaries, read_boundaries
from .areas.coded import coded_rows
from .areas.namesakes import with_parents
from .areas.unmatched import find_area_totals, log_codes, narrow_by_totals
from .cells.counts import warn_of_rates
from .checks import check_join
from .cube import AREA, CASES, HIGH, LOW, PEOPLE, PERIOD, known
from .groups.dimensions import add_up
from .output import as_field, by_area, period_field, settle_cases
from .people.expected import check_scale, standardise
from .people.population import Population, read_population, read_population_columns
from .people.strata import ByStratum
from .people.stratum_raster import StratumRaster, read_stratum_raster
from .rows import LongTable, read_long_columns, read_long_table
from .sources import JoinInputs
from .sums import by_stratum
from .time.periods import Times, read_times
from .time.revisions import take_back

EXPECTED_TITLE = "Expected cases in each cell, by stratum"


@dataclass(frozen=True)
class Join:
    boundaries: Boundaries
    area: Array  # of each row of `columns`: an area's periods follow each other, in order
    columns: dict[str, Array]
    unmatched: dict[str, Array]
    raster: StratumRaster | None
    rates: Array
    run_log: RunLog

    def expected_raster(self) -> tuple[Array, Grid]:
        if self.raster is None:
            raise no_raster()
        return self.raster.expected_cases(self.rates)


def no_raster() -> InputError:
    return InputError(
        "A raster of expected cases needs a population raster with a band for each stratum. Choose "
        "one, or skip that output."
    )


@dataclass(frozen=True)
class _Read:
    inputs: JoinInputs  # of the table in long form, with the settings that it showed itself
    boundaries: Boundaries
    table: LongTable
    times: Times | None
    population: Population | None  # from a table of its own
    rows: int

    @property
    def periods(self) -> list[str]:
        return self.times.periods if self.times else [""]


def join(inputs: JoinInputs, projections: Projections) -> Join:
    run_log = RunLog()
    read = _read(check_join(inputs), run_log)
    inputs, boundaries, table, periods = read.inputs, read.boundaries, read.table, read.periods
    areas, own, name = boundaries.areas, len(boundaries.codes), inputs.table.name
    advance(0.6)

    cube = by_stratum(inputs, table, read.times, boundaries, run_log)
    strata = [each for each in table.dimensions if each.name in inputs.stratum_fields]
    ends, listed = by_area(add_up(cube, strata, name, run_log), table.codes, periods)
    advance(0.8)

    totals = find_area_totals(ends, table.codes, own)
    narrow_by_totals(ends, listed, totals)
    in_all = ends[:, :, CASES, LOW].sum(axis=1)
    strays = [area for area in range(own, len(ends)) if area not in totals]
    log_codes(table.codes, in_all, strays, list(totals), run_log)
    take_back(ends[:own, :, CASES], boundaries, run_log)
    cases = settle_cases(inputs, areas, ends[:own, :, CASES], listed[:own], run_log)

    columns = {"cases": as_field(cases.reshape(-1, 2))}
    people = np.where(listed[:own], known(ends[:own, :, PEOPLE]), np.nan)
    if read.population:
        people, strata = read.population.people[:own].sum(axis=2), read.population.strata
        cube = read.population.beside(cube, listed | (inputs.absent_rows == "zero"))
    if inputs.population_field:
        columns["population"] = people.ravel()
    raster, rates = None, np.empty(0)
    if inputs.population_raster or (inputs.population_field and (strata or inputs.reference_table)):
        rows = ByStratum.of(cube.of(~np.isin(cube.keys[AREA], list(totals))), strata)
        if source := inputs.population_raster:
            raster = read_stratum_raster(source, areas, rows, inputs.marks, projections, run_log)
        found = standardise(inputs, areas, rows, people, raster, run_log)
        if inputs.reference_table:
            check_scale(cases, found.cases, run_log)
        rates, expected, people = found.rates, found.cases.ravel(), found.people
        smr = known(cases).ravel() / np.where(expected > 0, expected, np.nan)
        columns.update(population=people.ravel(), expected=expected, smr=smr)
    elif strata:
        run_log.notes.append("With no population by stratum, there are no expected cases.")
    if not inputs.is_line_list:
        warn_of_rates(inputs, known(cases), people, table.signs, run_log)
    if inputs.period_field:
        columns["period"] = period_field(periods, own)
    columns.update(_covariates(read, run_log))

    rowless = np.flatnonzero(~listed[:own].any(axis=1)).tolist()
    unmatched = {
        "only_in": np.array(["table"] * len(strays) + ["boundaries"] * len(rowless), dtype=object),
        "code": np.array([table.codes[area] for area in strays + rowless], dtype=object),
        "cases": np.append(in_all[strays], np.full(len(rowless), np.nan)),
    }
    run_log.facts.extend(_facts(read, cases, own - len(rowless)))
    area = np.repeat(np.arange(own), len(periods))
    return Join(boundaries, area, columns, unmatched, raster, rates, run_log)


def _read(inputs: JoinInputs, run_log: RunLog) -> _Read:
    people = None
    if inputs.population_table:
        people = read_population_columns(inputs, inputs.population_table, run_log)
    inputs, columns = read_long_columns(inputs, people, run_log)
    columns, matches = coded_rows(inputs, columns, run_log)
    inputs, columns = with_parents(inputs, columns, matches, run_log)
    boundaries = read_boundaries(inputs.areas, inputs.id_field, inputs.parent_field, run_log)
    table = read_long_table(inputs, columns, matches, boundaries, run_log)
    times = population = None
    if table.time:
        times = read_times(inputs, table.cube, table.time, len(boundaries.codes), run_log)
    if people:
        population = read_population(inputs, people, table, times, boundaries, run_log)
    rows = 1 + np.count_nonzero(np.diff(columns.number))
    return _Read(inputs, boundaries, table, times, population, rows)


def _covariates(read: _Read, run_log: RunLog) -> dict[str, Array]:
    area, period = read.table.keys[AREA], read.table.keys[PERIOD]
    time = period
    if read.times:
        time = read.times.rank[read.table.keys[read.times.name]]
        period = np.where(time < 0, -1, read.times.period[time])
    return {
        each.name: each.by_area(area, period, time, len(read.periods), read.boundaries, run_log)
        for each in read.table.covariates
    }


def _facts(read: _Read, cases: Array, with_rows: int) -> list[str]:
    inputs, own = read.inputs, len(read.boundaries.codes)
    ranges = np.count_nonzero(np.isfinite(cases[..., HIGH]) & np.isnan(known(cases)))
    return [
        f"Table: {counted(read.rows, 'row')} of '{inputs.table.name}'"
        + f", in {counted(len(read.periods), 'period')}" * bool(inputs.period_field)
        + ".",
        f"Areas: {with_rows:,} of the {own:,} in '{inputs.areas.name}' have rows.",
        f"Cases: {amount(np.nansum(known(cases)), 4)}"
        + f", and {counted(ranges, 'range')}" * bool(ranges)
        + ".",
    ]
