"""Indirectly standardised expected cases, for each area and period."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...inputs.sources import Features
from ...run_log import RunLog
from ...wording import amount, counted
from ..cube import HIGH
from ..sources import JoinInputs
from .strata import ByStratum, given_rates, own_rates
from .stratum_raster import StratumRaster


@dataclass(frozen=True)
class Expected:
    rates: Array  # of each stratum
    cases: Array  # this and the next are by area and period
    people: Array


def standardise(
    inputs: JoinInputs,
    areas: Features,
    rows: ByStratum,
    people: Array,
    raster: StratumRaster | None,
    run_log: RunLog,
) -> Expected:
    """`people` are the table's, by area and period. Without them, the raster's are used."""
    drawn = rows.area < len(people)

    def by_area(values: Array) -> Array:
        place = rows.area[drawn].astype(np.int64) * people.shape[1] + rows.period[drawn]
        return np.bincount(place, values[drawn], people.size).reshape(people.shape).astype(float)

    listed, unlisted = by_area(np.ones(len(drawn))), np.zeros(len(rows.strata))
    from_raster = raster is not None and not inputs.population_field
    if raster is not None and from_raster:
        own = np.full(len(drawn), np.nan)
        own[drawn] = raster.people[rows.area[drawn], rows.stratum[drawn]]
        rows = replace(rows, people=own)
        reporting = (listed > 0) | (inputs.absent_rows == "zero")
        unlisted = np.maximum(reporting.sum(axis=1) @ raster.people - rows.totals(own), 0)
    if inputs.reference_table:
        rates = given_rates(inputs, inputs.reference_table, rows, run_log)
    else:
        rates = own_rates(rows, unlisted, run_log)
    if raster is not None and from_raster:
        periods = np.ones(people.shape[1])
        by_raster = raster.people @ rates, raster.people.sum(axis=1)
        return Expected(rates, *(np.outer(column, periods) for column in by_raster))

    rated = rates[rows.stratum] > 0
    expected = by_area(np.where(rated, rows.people * rates[rows.stratum], 0))
    expected[listed == 0] = np.nan
    in_strata = by_area(np.nan_to_num(rows.people))
    # Cases of unknown age have no people in any area.
    peopled = rows.totals(rows.people) > 0
    if np.isnan(people).any():
        people = np.where(np.isnan(people) & np.isfinite(expected), in_strata, people)
    fewer = (listed > 0) & (by_area(peopled[rows.stratum] * 1.0) < peopled.sum())
    short = fewer & ~(people > in_strata) | (people > 1.02 * in_strata) & np.isfinite(expected)

    def warn(where: Array, text: str) -> None:
        found = np.flatnonzero(where.any(axis=1))
        if len(found):
            run_log.warnings.append(
                f"In {counted(len(found), 'area')}, {text}: {areas.listing(found)}."
            )

    warn(
        short,
        "some strata have no row, and 'expected' leaves their people out. If the table drops rows "
        "with no cases, the risk there is too high: export it with them",
    )
    warn(
        np.isnan(expected) & ((listed > 0) | (people > 0)),
        "the population of a stratum is missing, so 'expected' is empty",
    )
    return Expected(rates, expected, people)


def check_scale(cases: Array, expected: Array, run_log: RunLog) -> None:
    """Of rates from another table, which may be for each 100,000."""
    both = np.isfinite(cases[..., HIGH] + expected)
    seen, due = cases[both].mean(axis=-1).sum(), expected[both].sum()
    if not due / 20 <= seen <= due * 20:
        run_log.warnings.append(
            f"The reference rates give {amount(due)} expected cases, and the table has "
            f"{amount(seen)}. If the rates are for each 1,000 or 100,000 people, say so "
            "(REFERENCE_PER)."
        )
