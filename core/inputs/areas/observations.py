"""What was observed in each area, checked against the likelihood that is to explain it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...account import Account
from ...arrays import Array
from ...errors import InputError
from ...settings import ModelSettings
from ...wording import amount, counted
from ..fields.fill_codes import without_fill_codes
from ..fields.marks import suppressed_range
from ..fields.numbers import IF_IT_HIDES, cells_of, read_cells, read_numbers
from ..sources import Features, Inputs


@dataclass(frozen=True)
class Observations:
    """`low` and `high` differ for a suppressed count, and are NaN for an area left out."""

    low: Array
    high: Array
    size: Array  # the population; for a prevalence, the number tested
    standard_error: Array

    @property
    def used(self) -> Array:
        return np.isfinite(self.low)

    @property
    def censored(self) -> Array:
        return self.high > self.low

    def without(self, areas: Array) -> Observations:
        return replace(
            self, low=np.where(areas, np.nan, self.low), high=np.where(areas, np.nan, self.high)
        )

    def of(self, areas: Array) -> Observations:
        return Observations(*(column[areas] for column in vars(self).values()))


@dataclass(frozen=True)
class Table:
    """The numbers of the attribute table, for each feature. `size` is NaN until it is known."""

    observations: Observations
    population: Array | None
    has_cases: Array


def check_combination(inputs: Inputs, settings: ModelSettings) -> None:
    """The checks that need no data."""
    if not inputs.population_field and inputs.population_raster is None:
        raise InputError("No population is given. Choose a population field, a raster, or both.")
    if inputs.tested_field and settings.likelihood != "binomial":
        raise InputError(
            "A number tested belongs to the binomial likelihood. Choose that, or clear the field."
        )
    if inputs.standard_error_field and settings.likelihood != "gaussian":
        raise InputError(
            "Standard errors belong to the Gaussian likelihood. Choose that, or clear the field."
        )
    if inputs.case_points and (settings.variant, settings.likelihood) != ("calibrated", "poisson"):
        raise InputError(
            "Located cases belong to counts (Poisson) and the calibrated variant. Choose those, "
            "or clear the case points."
        )
    if inputs.point_count_field and not inputs.case_points:
        raise InputError(
            "A count for each point needs case points. Choose them, or clear the field."
        )
    if suppressed_range(inputs.suppressed_range):
        _check_suppression_allowed("A range is given for empty cells", settings)


def read_table(inputs: Inputs, settings: ModelSettings, account: Account) -> Table:
    areas, field, counts = inputs.areas, inputs.count_field, settings.likelihood != "gaussian"
    hidden = suppressed_range(inputs.suppressed_range)
    column = read_cells(
        cells_of(areas, field), inputs.marks, account, counts=True, suppressed=hidden
    )
    ranged = column.high > column.low
    if ranged.any():
        cause = f"Field '{field}' holds a range in {areas.listing(np.flatnonzero(ranged))}"
        _check_suppression_allowed(cause, settings)
    if counts:
        _refuse_negative(areas, field, column.low, IF_IT_HIDES)
    exact = np.where(ranged, np.nan, column.low)
    exact = without_fill_codes(exact, areas.where(field), account)

    def optional(name: str | None) -> Array | None:
        if not name:
            return None
        values = _refuse_negative(areas, name, read_numbers(areas, name, inputs.marks, account))
        return without_fill_codes(values, areas.where(name), account)

    population = optional(inputs.population_field)
    tested, errors = optional(inputs.tested_field), optional(inputs.standard_error_field)
    observations = Observations(
        np.where(ranged, column.low, exact),
        np.where(ranged, column.high, exact),
        np.full(len(areas.ids), np.nan) if tested is None else tested,
        np.zeros(len(areas.ids)) if errors is None else errors,
    )
    return Table(observations, population, observations.low > 0 if counts else observations.used)


def check_people(inputs: Inputs, settings: ModelSettings, table: Table) -> None:
    if table.population is not None:
        refuse(
            inputs.areas,
            np.flatnonzero(table.has_cases & (table.population == 0)),
            f"has {'a value' if settings.likelihood == 'gaussian' else 'cases'} where "
            f"'{inputs.population_field}' is 0",
            "Correct the population, or pool these areas with a neighbour (POOL_FIELD).",
        )


def refuse(areas: Features, features: Array, problem: str, remedy: str) -> None:
    if len(features):
        raise InputError(f"Layer '{areas.name}' {problem}: {areas.listing(features)}. {remedy}")


def settle(
    inputs: Inputs,
    settings: ModelSettings,
    observations: Observations,
    population: Array,
    estimated: Array,
    feature: Array,
    account: Account,
) -> Observations:
    """Decide which areas enter the fit. None does whose `population` is NaN or `estimated`."""
    areas = inputs.areas
    size = observations.size if inputs.tested_field else population
    if settings.likelihood == "binomial":
        refuse(
            areas,
            feature[(observations.low > size * (1 + 1e-9)) & ~estimated],
            "has more positives than people tested",
            "Correct them, or choose the Poisson likelihood if these are counts of events.",
        )
    for reason, left_out in (
        (f"no value in '{inputs.count_field}'", ~observations.used),
        ("no population", ~(population > 0) | estimated),
        ("nobody tested", ~(size > 0)),
        ("no standard error", np.isnan(observations.standard_error)),
    ):
        newly = left_out & (observations.used | reason.startswith("no value"))
        if newly.any():
            account.warnings.append(
                f"Left out of the fit, and still mapped: {counted(newly.sum(), 'area')} with "
                f"{reason}: {areas.listing(feature[newly], most=30)}."
            )
        observations = observations.without(left_out)
    observations = replace(observations, size=np.nan_to_num(size))
    problem = too_little(observations, settings.likelihood)
    if problem:
        raise InputError(
            f"Field '{inputs.count_field}' of layer '{areas.name}' cannot be mapped: {problem}. "
            "Check the field, the join, and the layer's filter and selection."
        )
    return observations


def too_little(observations: Observations, likelihood: str) -> str:
    """Why no model can be fitted to these, or an empty string."""
    used = observations.of(observations.used)
    if len(used.low) < limits.MIN_AREAS:
        return f"at least three usable areas are needed, and there are {len(used.low)}"
    if likelihood == "gaussian":
        return "" if np.ptp(used.low) > 0 else "all values are the same"
    if not used.high.any():
        return "all counts are zero, so there is no risk to locate"
    if not used.low.any():
        return "all counts are zero or suppressed, so the risk could be zero everywhere"
    if likelihood == "binomial" and np.all(used.high >= used.size):
        return "everyone tested is positive"
    return ""


def describe(observations: Observations, likelihood: str) -> str:
    used = observations.of(observations.used)
    if likelihood == "gaussian":
        return f"Values: from {used.low.min():.6g} to {used.low.max():.6g}."
    total = amount(used.low[~used.censored].sum(), 4)
    hidden = used.censored.sum()
    more = f", and {counted(hidden, 'suppressed count')}, fitted as ranges" if hidden else ""
    if likelihood == "binomial":
        return f"Positives: {total}{more}. Tested: {amount(used.size.sum())}."
    return f"Cases: {total}{more}."


def _check_suppression_allowed(cause: str, settings: ModelSettings) -> None:
    if settings.likelihood == "gaussian":
        raise InputError(
            f"{cause}, but only counts can be suppressed, not averages. Choose the Poisson or "
            "binomial likelihood, or leave these values empty."
        )
    if settings.variant == "published":
        raise InputError(
            f"{cause}, but the published variant has no suppressed counts. "
            "Choose the calibrated variant."
        )


def _refuse_negative(areas: Features, field: str, values: Array, more: str = "") -> Array:
    negative = np.flatnonzero(values < 0)
    refuse(
        areas,
        negative,
        f"has negative values in '{field}', such as {values[negative].min(initial=0):g}",
        "If that is a code for 'missing', declare it (MISSING_CODES) or make those values NULL; "
        f"otherwise correct them.{more}",
    )
    return values
