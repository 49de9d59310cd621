"""Estimates for any other polygons, from the joint posterior."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Array, blocks
from ..inputs.sources import Features
from ..inputs.study import CrossSection
from ..inputs.supports import Supports
from ..likelihoods.family import Family
from ..progress import stage
from ..run_log import RunLog
from ..wording import counted
from .columns import Columns, by_feature, estimate_columns
from .maps import Maps

DRAWS = 1024
_COMPLETE = 0.99
# Boundaries from two sources never quite agree, and what lies between them is worth no warning.
_SLIVERS = 0.05
_OF_COUNTS = ("fitted", "fitted_lo", "fitted_hi", "pred_lo", "pred_hi")


def zone_table(maps: Maps, parts: Supports) -> Columns:
    """With a row for every feature of the zones."""
    columns = by_feature(
        estimate_supports(maps, parts), np.unique(parts.support), len(parts.coverage)
    )
    unknown = _over_unknown_people(maps.fit.data, parts)[1]
    for name in ("population", *_OF_COUNTS * maps.fit.family.is_extensive):
        columns[name][unknown] = np.nan
    return {**columns, "coverage": parts.coverage}


def estimate_supports(maps: Maps, parts: Supports) -> Columns:
    """The posterior summed over each support that has a part, in order.

    Risk is a mean over people, and counts are sums.
    """
    fit, data, level = maps.fit, maps.fit.data, maps.settings.level
    zone = np.unique(parts.support, return_inverse=True)[1]
    people = parts.pieces.area_sums(parts.people)
    population = np.bincount(zone, people)
    weights = np.where(population[zone] > 0, people, parts.pieces.area_sums(parts.pieces.fraction))
    weights /= np.bincount(zone, weights)[zone]
    averaging = sparse.csr_matrix((weights, (zone, np.arange(len(zone)))))
    # Poisson counts add up to a Poisson count at the people's mean rate. Binomial ones do not, and
    # those tested need not be spread as people are, so such a zone's parts are each drawn too.
    summed = np.flatnonzero((np.bincount(zone) > 1)[zone] & (not fit.family.is_closed_under_sums))
    rows = sparse.vstack([averaging, sparse.identity(len(zone), format="csr")[summed]], "csr")

    random = np.random.default_rng(fit.settings.seed)
    with stage(0, 0.9):
        drawn = maps.summaries.sums(parts, rows, DRAWS, random)
    (means, part_means), (values, part_values) = (
        np.split(each, [len(population)]) for each in drawn
    )
    tails = [(1 - level) / 2, (1 + level) / 2]
    bounds = list(np.quantile(values, tails, axis=1))
    part_size = parts.share_of_area(data) * data.outcomes.size[parts.area]
    size = np.bincount(zone, part_size)
    exceedance = (values > maps.threshold).mean(axis=1)
    columns = estimate_columns(maps, [means, *bounds], fit.family.exposure(size), exceedance)
    predicted = np.array(bounds)
    if fit.family.is_extensive:
        for block in blocks(*values.shape):
            t = fit.link.apply(values[block])
            predicted[:, block] = fit.family.prediction_interval(size[block], t, level, random)
    columns.update(population=population, pred_lo=predicted[0], pred_hi=predicted[1])

    of_several, firsts = np.unique(zone[summed], return_index=True)
    for index, own in zip(of_several, map(slice, firsts, [*firsts[1:], None])):
        tested, prevalences = part_size[summed[own]], part_values[own]
        positives = _draw_total(fit.family, tested, prevalences, random)
        found = (
            tested @ part_means[own],
            *np.quantile(tested @ prevalences, tails),
            *np.sort(positives)[[tail := int(tails[0] * len(positives)), -1 - tail]],
        )
        for name, value in zip(_OF_COUNTS, found):
            columns[name][index] = value
    return columns


def _draw_total(family: Family, sizes: Array, values: Array, random: np.random.Generator) -> Array:
    """Draws of the sum of the parts' counts, from their `values` of shape (parts, draws)."""
    # Rounding each part alone would lose all those with less than half a person.
    whole, total = np.diff(np.round(np.cumsum(sizes)), prepend=0), np.zeros(values.shape[1])
    for block in blocks(*values.shape):
        t = family.link.apply(values[block])
        total += family.sample(whole[block, None], t, random).sum(axis=0)
    return total


def _over_unknown_people(data: CrossSection, parts: Supports) -> tuple[Array, Array]:
    """The zones that reach into areas whose people are unknown, and those that lie within them."""
    count, surface = len(parts.coverage), parts.pieces.area_sums(parts.pieces.fraction)
    unknown = surface * data.people_unknown[parts.area]
    of_area = unknown / data.pieces.area_sums(data.pieces.fraction)[parts.area]
    of_zone = np.bincount(
        parts.support, unknown / np.bincount(parts.support, surface)[parts.support], count
    )
    reaches = np.maximum(of_zone, np.bincount(parts.support, of_area, count)) > _SLIVERS
    return np.flatnonzero(reaches), np.flatnonzero(of_zone > 1 - _SLIVERS)


def _resting_on(parts: Supports, people: Array) -> Array:
    """The supports in which these people of each part are more than slivers."""
    whole = np.bincount(parts.support, parts.pieces.area_sums(parts.people))
    return np.flatnonzero(np.bincount(parts.support, people) > _SLIVERS * whole)


def rest_on_even_spread(data: CrossSection, parts: Supports) -> Array:
    """The supports that cut areas in which no raster says where the people live."""
    people = parts.pieces.area_sums(parts.people)
    cut = np.minimum(people, data.population[parts.area] - people)
    return _resting_on(parts, cut * data.spread_evenly[parts.area])


def warn_of_people(zones: Features, maps: Maps, parts: Supports, run_log: RunLog) -> None:
    """Where the model does not know how many people a zone has, or how many were tested."""
    data, people = maps.fit.data, parts.pieces.area_sums(parts.people)

    def named(chosen: Array) -> str:
        return f"{counted(len(chosen), 'zone')}, {zones.listing(chosen, 5)}"

    if len(unknown := _over_unknown_people(data, parts)[0]):
        run_log.warnings.append(
            f"In areas whose people are unknown: {named(unknown)}. Their population and counts "
            "leave those people out, and are NULL for a zone that has no others. Fill in the "
            "population field, or add a population raster that covers them, and fit again."
        )
    if len(guessed := rest_on_even_spread(data, parts)):
        run_log.warnings.append(
            "People were spread evenly over each area for which no population raster says where "
            f"they live, so population and counts may be far off in {named(guessed)}. Fit again "
            "with a population raster (POPULATION_RASTER). If the zones have their own "
            "population, give them as the small areas (SMALL_AREAS, SMALL_POPULATION_FIELD), or "
            "run 'Estimate for smaller areas'."
        )
    untested = _resting_on(parts, people * (data.outcomes.size[parts.area] == 0))
    if "tested" in maps.fit.family.takes and len(untested):
        run_log.warnings.append(
            f"In areas with no number tested: {named(untested)}. Counts are of positives among "
            "those tested, so they have none from there. For the cases among all people, "
            "multiply 'risk' by 'population'."
        )


def log_coverage(zones: Features, coverage: Array, run_log: RunLog) -> None:
    partly, outside = (
        np.flatnonzero((coverage > 0) & (coverage < _COMPLETE)),
        np.flatnonzero(coverage == 0),
    )
    run_log.facts.append(f"Zones: {len(coverage):,} read from '{zones.name}'.")
    if len(partly):
        run_log.warnings.append(
            f"Partly outside the fitted region: {counted(len(partly), 'zone')}, "
            f"{zones.listing(partly)}. Their figures are for the part inside, whose share is in "
            "the field 'coverage'."
        )
    if len(outside):
        run_log.warnings.append(
            f"Outside the fitted region, and left NULL: {counted(len(outside), 'zone')}, "
            f"{zones.listing(outside)}."
        )
