"""What was observed in each area, checked against the likelihood that is to explain it."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..settings import ModelSettings
from .account import Account, amount, counted
from .numbers import parse_range, read_column, read_numbers
from .sources import Features, Inputs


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
    if inputs.suppressed_range:
        if parse_range(inputs.suppressed_range) is None:
            raise InputError(
                f"'{inputs.suppressed_range}' is not a range of counts. Write <5, <=4 or 1-9."
            )
        _check_suppression_allowed("A range is given for empty cells", settings)


def read_table(inputs: Inputs, settings: ModelSettings) -> Table:
    areas, counts = inputs.areas, settings.likelihood != "gaussian"
    blank = parse_range(inputs.suppressed_range or "")
    column = read_column(areas, inputs.count_field, ranges=True, blank=blank)
    suppressed = np.flatnonzero(column.high > column.low)
    if len(suppressed):
        cause = f"Field '{inputs.count_field}' holds a range in {areas.listing(suppressed)}"
        _check_suppression_allowed(cause, settings)
    if counts:
        _refuse_negative(areas, inputs.count_field, column.low)

    def optional(field: str | None) -> Array | None:
        return _refuse_negative(areas, field, read_numbers(areas, field)) if field else None

    population = optional(inputs.population_field)
    tested, errors = optional(inputs.tested_field), optional(inputs.standard_error_field)
    observations = Observations(
        column.low,
        column.high,
        np.full(len(areas.ids), np.nan) if tested is None else tested,
        np.zeros(len(areas.ids)) if errors is None else errors,
    )
    has_cases = column.low > 0 if counts else observations.used
    if population is not None:
        refuse(
            areas,
            np.flatnonzero(has_cases & (population == 0)),
            f"has {'cases' if counts else 'a value'} where '{inputs.population_field}' is 0",
            "Correct the population, or merge these areas with a neighbour.",
        )
    return Table(observations, population, has_cases)


def refuse(areas: Features, features: Array, problem: str, remedy: str) -> None:
    if len(features):
        raise InputError(f"Layer '{areas.name}' {problem}: {areas.listing(features)}. {remedy}")


def settle(
    inputs: Inputs,
    settings: ModelSettings,
    observations: Observations,
    population: Array,
    feature: Array,
    account: Account,
) -> Observations:
    """Decide which areas enter the fit. `population` is NaN where the field has none."""
    areas = inputs.areas
    size = observations.size if inputs.tested_field else population
    if settings.likelihood == "binomial":
        refuse(
            areas,
            feature[observations.low > size * (1 + 1e-9)],
            "has more positives than people tested",
            "Correct them, or choose the Poisson likelihood if these are counts of events.",
        )
    for reason, left_out in (
        (f"no value in '{inputs.count_field}'", ~observations.used),
        ("no population", ~(population > 0)),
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
    if settings.likelihood != "gaussian":
        _note_counts(inputs.count_field, observations, account)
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


def _refuse_negative(areas: Features, field: str, values: Array) -> Array:
    negative = np.flatnonzero(values < 0)
    refuse(
        areas,
        negative,
        f"has negative values in '{field}', such as {values[negative].min(initial=0):g}",
        "If that is a code for 'missing', make those values NULL; otherwise correct them.",
    )
    return values


def _note_counts(field: str, observations: Observations, account: Account) -> None:
    exact = observations.of(observations.used & ~observations.censored)
    fractional = np.abs(exact.low - np.round(exact.low)) > 1e-6
    if not fractional.any():
        return
    account.notes.append(
        f"'{field}' is fractional in {counted(fractional.sum(), 'area')}; used as it is."
    )
    positive = exact.low > 0
    log_count, log_size = np.log(exact.low[positive]), np.log(exact.size[positive])
    # Counts rise in step with population, and rates do not.
    flat = len(log_count) > 4 and log_count.var() < 0.55 * (log_count - log_size).var()
    named = re.search(r"rate|ratio|per_?\d|pct|percent|prevalence|smr", field, re.IGNORECASE)
    if fractional.mean() > 0.5 and (flat or named or exact.low.max() <= 1):
        account.warnings.append(
            f"'{field}' looks like rates, not counts: going by its name or its fractional values. "
            "If so, this map is wrong: multiply the rates by the population first."
        )
