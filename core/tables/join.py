"""From boundaries and a long table to areas that are ready to fit."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..grid.grid import Grid
from ..inputs.fields.marks import suppressed_range
from ..inputs.sources import Features, Projections
from ..progress import advance
from ..settings import ABSENT_ROWS, check_choice, check_positive
from ..wording import amount, counted
from .boundaries import Boundaries, read_boundaries
from .cube import AREA, CASES, HIGH, LOW, PEOPLE, Cube, known
from .dimensions import (
    account_for_unchosen,
    add_up,
    in_periods,
    reported_periods,
    warn_of_repeated_people,
)
from .expected import check_scale, standardise
from .rows import read_long_table
from .sources import JoinInputs
from .strata import ByStratum
from .stratum_raster import StratumRaster, read_stratum_raster
from .totals import find_totals
from .unmatched import account_for_codes, find_area_totals, narrow_by_totals

EXPECTED_TITLE = "Expected cases in each cell, by stratum"


@dataclass(frozen=True)
class Join:
    boundaries: Boundaries
    area: Array  # of each row of `columns`: an area's periods follow each other, in order
    columns: dict[str, Array]
    unmatched: dict[str, Array]
    raster: StratumRaster | None
    rates: Array
    account: Account

    def expected_raster(self) -> tuple[Array, Grid]:
        if self.raster is None:
            raise no_raster()
        return self.raster.expected_cases(self.rates)


def no_raster() -> InputError:
    return InputError(
        "A raster of expected cases needs a population raster with a band for each stratum. Choose "
        "one, or skip that output."
    )


def check_join(inputs: JoinInputs) -> None:
    """The checks that read no row."""
    check_choice("meaning of absent rows", inputs.absent_rows, ABSENT_ROWS)
    check_positive("number of people that reference rates are for", inputs.reference_per)
    suppressed_range(inputs.suppressed_range)
    inputs.areas.column(inputs.id_field)
    for field in inputs.fields:
        if inputs.fields.count(field) > 1:
            raise InputError(f"The table's field '{field}' is chosen twice. Give each one role.")
    if inputs.reference_rate_field and not inputs.reference_table:
        raise InputError("A field of reference rates is chosen, but no table. Choose the table.")
    if inputs.reference_table and not (inputs.population_field or inputs.population_raster):
        raise InputError("Reference rates need people. Choose a population field or raster.")


def join(inputs: JoinInputs, projections: Projections) -> Join:
    check_join(inputs)
    account, name, period = Account(), inputs.table.name, inputs.period_field
    boundaries = read_boundaries(inputs.areas, inputs.id_field, account)
    areas, own = boundaries.areas, len(boundaries.codes)
    table = read_long_table(inputs, boundaries.codes, account)
    advance(0.6)

    cube, periods = table.cube, [""]
    dimensions = [find_totals(cube, *labelled, account) for labelled in table.labels.items()]
    strata = [each for each in dimensions if each.name in inputs.stratum_fields]
    unchosen = [each for each in dimensions if each.name not in inputs.fields]
    for dimension in dimensions:
        if dimension.name == period:
            cube, periods = in_periods(cube, dimension, own)
        elif dimension.name not in inputs.fields:
            account_for_unchosen(cube, dimension, name, account)
    cube = add_up(cube, unchosen, name, account)
    if strata:
        warn_of_repeated_people(cube, strata, account)
    ends, listed = _by_area(add_up(cube, strata, name, account), table.codes, period, periods)
    advance(0.8)

    totals = find_area_totals(ends, table.codes, own)
    narrow_by_totals(ends, listed, totals)
    in_all = ends[:, :, CASES, LOW].sum(axis=1)
    strays = [area for area in range(own, len(ends)) if area not in totals]
    account_for_codes(table.codes, in_all, strays, list(totals), account)
    if period:
        cube, kept = reported_periods(cube, period, periods, own, account)
        ends, listed, periods = ends[:, kept], listed[:, kept], [periods[k] for k in kept]
    cases = _cases(inputs, areas, ends[:own, :, CASES], listed[:own], account)

    columns = {"cases": _as_field(cases.reshape(-1, 2))}
    people = np.where(listed[:own], known(ends[:own, :, PEOPLE]), np.nan)
    raster, rates = None, np.empty(0)
    if inputs.population_field:
        columns["population"] = people.ravel()
    if inputs.population_raster or (inputs.population_field and (strata or inputs.reference_table)):
        rows = ByStratum.of(cube.of(~np.isin(cube.keys[AREA], list(totals))), strata, period)
        if source := inputs.population_raster:
            raster = read_stratum_raster(source, areas, rows, inputs.marks, projections, account)
        found = standardise(inputs, areas, rows, people, raster, account)
        if inputs.reference_table:
            check_scale(cases, found.cases, account)
        rates, expected = found.rates, found.cases.ravel()
        smr = known(cases).ravel() / np.where(expected > 0, expected, np.nan)
        columns.update(population=found.people.ravel(), expected=expected, smr=smr)
    elif strata:
        account.notes.append("With no population by stratum, there are no expected cases.")
    if period:
        numbered = all(re.fullmatch(r"[1-9]\d{0,8}|0", label) for label in periods)
        columns["period"] = np.tile(np.array(periods, dtype=int if numbered else object), own)

    rowless = np.flatnonzero(~listed[:own].any(axis=1)).tolist()
    unmatched = {
        "only_in": np.array(["table"] * len(strays) + ["boundaries"] * len(rowless), dtype=object),
        "code": np.array([table.codes[area] for area in strays + rowless], dtype=object),
        "cases": np.append(in_all[strays], np.full(len(rowless), np.nan)),
    }
    ranges = np.count_nonzero(np.isfinite(cases[..., HIGH]) & np.isnan(known(cases)))
    account.facts.extend(
        [
            f"Table: {counted(table.row_count, 'row')} of '{name}'"
            + f", in {counted(len(periods), 'period')}" * bool(period)
            + ".",
            f"Areas: {own - len(rowless):,} of the {own:,} in '{areas.name}' have rows.",
            f"Cases: {amount(np.nansum(known(cases)), 4)}"
            + f", and {counted(ranges, 'range')}" * bool(ranges)
            + ".",
        ]
    )
    area = np.repeat(np.arange(own), len(periods))
    return Join(boundaries, area, columns, unmatched, raster, rates, account)


def _by_area(
    cube: Cube, codes: list[str], period: str | None, periods: list[str]
) -> tuple[Array, Array]:
    """The cases and people of each code in each period, and whether it has a row there."""
    shape = len(codes), len(periods)
    if shape[0] * shape[1] > limits.MAX_JOINED_FEATURES:
        raise InputError(
            f"{shape[0]:,} areas in {counted(shape[1], 'period')} give over "
            f"{limits.MAX_JOINED_FEATURES:,} features, which is the limit. Filter the table, or "
            "choose longer periods."
        )
    ends, listed = np.zeros((*shape, 2, 2)), np.zeros(shape, dtype=bool)
    place = cube.keys[AREA], cube.keys[period] if period else 0
    ends[place], listed[place] = cube.ends, True
    return ends, listed


def _cases(
    inputs: JoinInputs, areas: Features, ends: Array, listed: Array, account: Account
) -> Array:
    def tell(messages: list[str], where: Array, text: str) -> None:
        found = np.flatnonzero(where.any(axis=1))
        some = "" if where[found].all() else " in some periods"
        if len(found):
            messages.append(
                f"{counted(len(found), 'area')}{some} {text}: {areas.listing(found, 30)}."
            )

    unknown, width = np.isinf(ends[..., HIGH]), ends[..., HIGH] - ends[..., LOW]
    tell(
        account.warnings,
        unknown,
        f"with a missing value in '{inputs.count_field}', and no total, so that 'cases' is empty. "
        f"Their other rows hold {amount(ends[unknown, LOW].sum())} cases. If the values are "
        "suppressed or zero, say so (SUPPRESSED_RANGE, ZERO_CODES)",
    )
    tell(
        account.warnings,
        ~unknown & (width > limits.MAX_RANGE_WIDTH),
        f"with so many suppressed cells that the range is over {limits.MAX_RANGE_WIDTH} wide, "
        "which a fit does not take. Use a table with fewer strata, or with total rows",
    )
    if inputs.absent_rows == "missing":
        text = (
            "with no row, so that 'cases' is empty. If no row means no cases, say so (ABSENT_ROWS)"
        )
        tell(account.warnings, ~listed, text)
        return np.where(listed[..., None], ends, [0, np.inf])
    text = "with no row, taken as 0 cases"
    if inputs.population_field:
        text += ". Their population is not in the table, so a fit on that field leaves them out"
    tell(account.warnings if inputs.population_field else account.notes, ~listed, text)
    return ends


def _as_field(ends: Array) -> Array:
    """Numbers, or text where some are ranges."""
    exact = known(ends)
    if not (np.isnan(exact) & np.isfinite(ends[:, HIGH])).any():
        return exact

    def text(low: float, high: float) -> str | None:
        if low == high:
            # Three decimals could be read as thousands.
            return f"{low:.0f}" if low.is_integer() else f"{low:.6f}"
        return f"{np.floor(low):.0f}-{np.ceil(high):.0f}" if high < np.inf else None

    return np.array([text(*pair) for pair in ends.tolist()], dtype=object)
