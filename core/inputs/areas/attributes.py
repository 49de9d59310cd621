"""The numbers in the areas' attribute table, checked against the family that is to explain them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...likelihoods import FAMILIES, Family
from ...likelihoods.outcomes import Outcomes
from ...run_log import RunLog
from ...settings import ModelSettings
from ...wording import counted
from ..fields.fill_codes import without_fill_codes
from ..fields.marks import Marks, suppressed_range
from ..fields.numbers import IF_IT_HIDES, cells_of, read_cells, read_numbers
from ..sources import Features, Inputs
from .shapes import FOR_POINTS_ALONE


@dataclass(frozen=True)
class Table:
    """The numbers of the attribute table, for each feature. `size` is NaN until it is known."""

    outcomes: Outcomes
    population: Array | None
    has_cases: Array

    def of(self, rows: Array) -> Table:
        population = None if self.population is None else self.population[rows]
        return Table(self.outcomes.of(rows), population, self.has_cases[rows])


def check_combination(inputs: Inputs, settings: ModelSettings) -> None:
    """The checks that need no data."""
    takes = FAMILIES[settings.likelihood].takes
    people = inputs.population_field or inputs.population_raster or inputs.small_population_field
    if inputs.per_area and people:
        raise InputError(
            "Rates per km2 (PER_AREA) have no population. Clear the population, or untick that."
        )
    if inputs.per_area and settings.likelihood != "poisson":
        raise InputError(
            "Rates per km2 (PER_AREA) belong to counts (Poisson). Choose that, or give people."
        )
    if not (people or inputs.small_areas or inputs.per_area):
        raise InputError(
            "No population is given. Choose a population field, a raster, or small areas with "
            "their people (SMALL_AREAS). For events that have none, such as nests or fires, ask "
            "for rates per km2 (PER_AREA)."
        )
    of_small = inputs.small_population_field, inputs.small_covariates, inputs.small_count_field
    if any(of_small) and not inputs.small_areas:
        raise InputError(
            "Fields of small areas need their layer (SMALL_AREAS). Choose it, or clear the fields."
        )
    if inputs.small_areas and settings.variant == "published":
        raise InputError(
            "The published variant has no small areas. Choose the calibrated variant, or give the "
            "people and the covariates as rasters."
        )
    if inputs.small_count_field and "ranges" not in takes:
        raise InputError(
            "Counts of small areas belong to counts or positives, and not to averages. Give the "
            "field as a covariate of the small areas, or clear it."
        )
    if inputs.tested_field and "tested" not in takes:
        raise InputError(
            "A number tested needs 'Kind of data' to be a prevalence (binomial). Choose that, or "
            "clear the field."
        )
    if inputs.standard_error_field and "standard errors" not in takes:
        raise InputError(
            "Standard errors need 'Kind of data' to be averages (Gaussian). Choose that, or clear "
            "the field."
        )
    if inputs.case_points and (settings.variant != "calibrated" or "located cases" not in takes):
        raise InputError(
            "Located cases belong to counts (Poisson) and the calibrated variant. Choose those, "
            "or clear the case points."
        )
    if inputs.point_count_field and not inputs.case_points:
        raise InputError(
            "A count for each point needs case points. Choose them, or clear the field."
        )
    if inputs.totals and (settings.variant != "calibrated" or "ranges" not in takes):
        raise InputError(
            "Totals belong to counts or positives, and to the calibrated variant. Choose those, or "
            "clear the totals."
        )
    if inputs.totals_count_field and not inputs.totals:
        raise InputError("A count of totals needs their layer. Choose it, or clear the field.")
    if suppressed_range(inputs.suppressed_range):
        _check_suppression_allowed("A range is given for empty cells", settings)


def read_table(inputs: Inputs, settings: ModelSettings, run_log: RunLog) -> Table:
    areas, field, family = inputs.areas, inputs.count_field, FAMILIES[settings.likelihood]
    hidden = suppressed_range(inputs.suppressed_range)
    column = read_cells(
        cells_of(areas, field), inputs.marks, run_log, counts=True, suppressed=hidden
    )
    ranged = column.high > column.low
    if ranged.any():
        cause = f"Field '{field}' holds a range in {areas.listing(np.flatnonzero(ranged))}"
        _check_suppression_allowed(cause, settings)
    if family.is_extensive:
        refuse_negative(areas, field, column.low, IF_IT_HIDES)
    exact = np.where(ranged, np.nan, column.low)
    exact = without_fill_codes(exact, areas.where(field), run_log)

    def optional(name: str | None) -> Array | None:
        return read_amounts(areas, name, inputs.marks, run_log) if name else None

    population = optional(inputs.population_field)
    tested, errors = optional(inputs.tested_field), optional(inputs.standard_error_field)
    outcomes = Outcomes(
        np.where(ranged, column.low, exact),
        np.where(ranged, column.high, exact),
        np.full(len(areas.ids), np.nan) if tested is None else tested,
        np.zeros(len(areas.ids)) if errors is None else errors,
    )
    return Table(outcomes, population, family.is_present(outcomes.low))


def read_amounts(layer: Features, field: str, marks: Marks, run_log: RunLog) -> Array:
    """Such as people, which cannot be negative."""
    values = refuse_negative(layer, field, read_numbers(layer, field, marks, run_log))
    return without_fill_codes(values, layer.where(field), run_log)


def check_people(inputs: Inputs, settings: ModelSettings, table: Table) -> None:
    if table.population is not None:
        refuse(
            inputs.areas,
            np.flatnonzero(table.has_cases & (table.population == 0)),
            f"has {'cases' if FAMILIES[settings.likelihood].is_extensive else 'a value'} where "
            f"'{inputs.population_field}' is 0",
            "Correct the population, or pool these areas with a neighbour (POOL_FIELD).",
        )


def refuse(areas: Features, features: Array, problem: str, remedy: str) -> None:
    if len(features):
        raise InputError(f"Layer '{areas.name}' {problem}: {areas.listing(features)}. {remedy}")


def screen(
    inputs: Inputs,
    settings: ModelSettings,
    outcomes: Outcomes,
    population: Array,
    estimated: Array,
    feature: Array,
    run_log: RunLog,
) -> Outcomes:
    """Decide which areas enter the fit. None does whose `population` is NaN or `estimated`."""
    areas, family = inputs.areas, FAMILIES[settings.likelihood]
    size = outcomes.size if inputs.tested_field else population
    refuse(
        areas,
        feature[family.is_impossible(replace(outcomes, size=size)) & ~estimated],
        "has more positives than people tested",
        "Correct them, or set 'Kind of data' to counts (Poisson) if these are counts of events.",
    )
    outcomes = outcomes.without(~outcomes.used)  # `warn_of_missing` tells of these.
    for reason, left_out in (
        ("no population", ~(population > 0) | estimated),
        ("nobody tested", ~(size > 0)),
        ("no standard error", np.isnan(outcomes.standard_error)),
    ):
        newly = left_out & outcomes.used
        if newly.any():
            run_log.warnings.append(
                f"Left out of the fit, and still mapped: {counted(newly.sum(), 'area')} with "
                f"{reason}: {areas.listing(feature[newly], most=30)}."
            )
        outcomes = outcomes.without(left_out)
    outcomes = replace(outcomes, size=np.nan_to_num(size))
    problem = too_little(outcomes, family)
    if problem and len(outcomes.low) < limits.MIN_AREAS:
        raise InputError(
            f"Layer '{areas.name}' cannot be mapped: {problem}. Check its filter and selection. "
            f"{FOR_POINTS_ALONE}"
        )
    if problem:
        raise InputError(
            f"Field '{inputs.count_field}' of layer '{areas.name}' cannot be mapped: {problem}. "
            "Check the field, the join, and the layer's filter and selection."
        )
    return outcomes


def warn_of_missing(inputs: Inputs, feature: Array, in_total: Array, run_log: RunLog) -> None:
    """Of the features with no value. A total may still say something of one."""
    for fate, these in (
        ("Left out of the fit, and still mapped", feature[~in_total]),
        ("Known only through a total, and fitted by that", feature[in_total]),
    ):
        if len(these):
            run_log.warnings.append(
                f"{fate}: {counted(len(these), 'area')} with no value in '{inputs.count_field}': "
                f"{inputs.areas.listing(these, most=30)}."
            )


def too_little(outcomes: Outcomes, family: Family) -> str:
    """Why no model can be fitted to these, or an empty string."""
    used = outcomes.of(outcomes.used)
    if len(used.low) < limits.MIN_AREAS:
        return f"at least three usable areas are needed, and there are {len(used.low)}"
    return family.why_uninformative(used)


def _check_suppression_allowed(cause: str, settings: ModelSettings) -> None:
    if "ranges" not in FAMILIES[settings.likelihood].takes:
        raise InputError(
            f"{cause}, but only counts can be suppressed, not averages. Choose the Poisson or "
            "binomial kind of data, or leave these values empty."
        )
    if settings.variant == "published":
        raise InputError(
            f"{cause}, but the published variant has no suppressed counts. "
            "Choose the calibrated variant."
        )


def refuse_negative(areas: Features, field: str, values: Array, more: str = "") -> Array:
    negative = np.flatnonzero(values < 0)
    refuse(
        areas,
        negative,
        f"has negative values in '{field}', such as {values[negative].min(initial=0):g}",
        "If that is a code for 'missing', declare it (MISSING_CODES) or make those values NULL; "
        f"otherwise correct them.{more}",
    )
    return values
