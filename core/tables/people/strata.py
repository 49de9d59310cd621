"""The table by stratum, and the reference rates of indirect standardisation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

from ...arrays import Array
from ...errors import InputError
from ...inputs.fields.cells import tidy
from ...run_log import RunLog
from ...wording import amount, quoted
from ..cells.columns import Columns, groups_of, read_columns
from ..cells.numbers import read_ends
from ..cube import AREA, CASES, PEOPLE, PERIOD, Cube, known
from ..groups.totals import Dimension, in_finest
from ..sources import JoinInputs, Table

Stratum = tuple[str, ...]


@dataclass(frozen=True)
class ByStratum:
    """A row for each area, period and stratum that the table has, without totals."""

    fields: list[str]
    strata: list[Stratum]  # in the order that the table first has them
    area: Array
    period: Array
    stratum: Array
    cases: Array  # (rows, 2)
    people: Array  # NaN where it is missing

    @classmethod
    def of(cls, cube: Cube, dimensions: Sequence[Dimension]) -> ByStratum:
        cube = in_finest(cube, dimensions)
        if not len(cube.ends):
            raise InputError(
                f"The table has no row for a combination of {quoted(d.name for d in dimensions)}, "
                "only totals for each. Choose fewer stratum fields."
            )
        none = np.zeros(len(cube.ends), dtype=int)
        first, stratum = groups_of([none, *(cube.keys[each.name] for each in dimensions)])
        return cls(
            [dimension.name for dimension in dimensions],
            [tuple(each.labels[cube.keys[each.name][row]] for each in dimensions) for row in first],
            cube.keys[AREA],
            cube.keys[PERIOD],
            stratum,
            cube.ends[:, CASES],
            known(cube.ends[:, PEOPLE]),
        )

    def name(self, stratum: int) -> str:
        return "|".join(self.strata[stratum]) or "all"

    def totals(self, values: Array) -> Array:
        return np.bincount(self.stratum, np.nan_to_num(values), len(self.strata))


def own_rates(rows: ByStratum, unlisted: Array, run_log: RunLog) -> Array:
    """Each stratum's cases over its people. `unlisted` people have no row, and so no cases."""
    low, high = rows.cases.T
    usable = np.isfinite(high) & (rows.people >= 0)
    people = rows.totals(rows.people * usable) + unlisted
    cases = np.where(usable, (low + np.where(usable, high, 0)) / 2, 0)
    hidden = usable & (high > low)

    def rates() -> Array:
        return np.divide(rows.totals(cases), people, out=np.zeros(len(people)), where=people > 0)

    # The likeliest rates: each suppressed count is what they expect within its range.
    for _ in range(100 * bool(hidden.any())):
        before = cases[hidden]
        expected = rates()[rows.stratum[hidden]] * rows.people[hidden]
        cases[hidden] = _mean_within(expected, low[hidden], high[hidden])
        if np.abs(cases[hidden] - before).max() < 1e-4:
            break
    unrated = np.flatnonzero((people == 0) & (rows.totals(low) + rows.totals(rows.people) > 0))
    if len(unrated):
        run_log.warnings.append(
            f"No rate can be found for {quoted(map(rows.name, unrated))}, where the population or "
            f"the count is missing. Its {amount(rows.totals(low)[unrated].sum())} cases stay in "
            "'cases', and add nothing to 'expected'."
        )
    return np.maximum(rates(), 0)


def _mean_within(mean: Array, low: Array, high: Array) -> Array:
    def chance(first: Array, last: Array) -> Array:
        return np.nan_to_num(pdtr(last, mean)) - np.nan_to_num(pdtr(first - 1, mean))

    inside = chance(low, high)
    nearest = np.clip(mean, low, high)
    found = np.divide(mean * chance(low - 1, high - 1), inside, out=nearest, where=inside > 1e-10)
    return np.clip(found, low, high)


def given_rates(inputs: JoinInputs, table: Table, rows: ByStratum, run_log: RunLog) -> Array:
    """From a column of rates, or else from the same count and population fields as the table's."""
    rate, population = inputs.reference_rate_field, inputs.population_field
    numbers = [rate] if rate else [inputs.count_field or "cases", population or "population"]
    columns = read_columns(table, [*rows.fields, *numbers], run_log)
    stratum = _strata_of(columns, rows)
    columns, stratum = columns.of(np.flatnonzero(stratum >= 0)), stratum[stratum >= 0]
    count = len(rows.strata)
    listed = np.bincount(stratum, minlength=count)
    values = [known(read_ends(columns, field, inputs.marks, run_log)) for field in numbers]
    sums = [np.bincount(stratum, column, count) for column in values]
    if rate and listed.max() > 1:
        raise InputError(
            f"The reference table '{table.name}' has several rates for "
            f"{quoted(map(rows.name, np.flatnonzero(listed > 1)))}. Filter it to one for each."
        )
    under = listed * inputs.reference_per if rate else sums[1]
    rates = np.divide(sums[0], under, out=np.full(count, np.nan), where=under > 0)
    lacking = np.flatnonzero(np.isnan(rates) & (rows.totals(rows.people) > 0))
    if len(lacking):
        raise InputError(
            f"The reference table '{table.name}' has no rate for "
            f"{quoted(map(rows.name, lacking))}. Give it a row for each stratum, labelled as in "
            "the table."
        )
    return np.nan_to_num(rates)


def _strata_of(columns: Columns, rows: ByStratum) -> Array:
    """Each row's stratum, or -1."""

    def key(labels: Sequence[str]) -> Stratum:
        return tuple(tidy(label).replace(" ", "") for label in labels)

    places = {key(stratum): index for index, stratum in enumerate(rows.strata)}
    factors = [columns.chosen[field].tidied() for field in rows.fields]
    first, group = groups_of([0 * columns.number, *(factor.index for factor in factors)])
    found = [places.get(key([f.values[f.index[row]] for f in factors]), -1) for row in first]
    return np.array(found)[group]
