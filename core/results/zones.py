"""Estimates for any other polygons, from the joint posterior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import CACHE_SIZED, Array, blocks
from ..inputs.sources import Features
from ..inputs.study import CrossSection
from ..inputs.supports import Supports
from ..likelihoods.family import Family
from ..progress import stage
from ..run_log import RunLog
from ..threads import in_threads
from ..wording import counted
from .columns import Columns, by_feature, estimate_columns
from .maps import Maps

DRAWS = 1024
_MOST_DRAWN = 1 << 25  # values in all. Beyond that each support has fewer draws, down to a quarter
_COMPLETE = 0.99
# Boundaries from two sources never quite agree, and what lies between them is worth no warning.
_SLIVERS = 0.05
_OF_COUNTS = ("fitted", "fitted_lo", "fitted_hi", "pred_lo", "pred_hi")


@dataclass(frozen=True)
class SupportDraws:
    """Posterior means, and joint draws along the last axis, of the mean value among people."""

    parts: Supports
    zone: Array  # of each part: its support's place among those that have a part
    means: Array
    values: Array
    apart: Array  # the parts that are also drawn alone; the next two are of those
    part_means: Array
    part_values: Array
    of_areas: Array  # over each area's parts, where draws are by part
    random: np.random.Generator
    seed: int

    def generator(self, block: slice) -> np.random.Generator:
        """Each block of supports has its own, so that threads do not change the result."""
        return np.random.default_rng([self.seed, block.start]) if block.start else self.random

    def of_parts(self, these: Array) -> Array:
        """Where draws are by part."""
        values, is_apart = self.values[self.zone[these]], np.isin(these, self.apart)
        values[is_apart] = self.part_values[np.searchsorted(self.apart, these[is_apart])]
        return values


def draw_supports(maps: Maps, parts: Supports, *, by_part: bool = False) -> SupportDraws:
    fit, zone = maps.fit, np.unique(parts.support, return_inverse=True)[1]
    people, surface = map(parts.pieces.area_sums, (parts.people, parts.pieces.fraction))

    def averaging(group: Array, count: int) -> sparse.csr_matrix:
        weights = np.where(np.bincount(group, people)[group] > 0, people, surface)
        weights /= np.bincount(group, weights)[group]
        return sparse.csr_matrix((weights, (group, np.arange(len(group)))), (count, len(group)))

    # Poisson counts add up to a Poisson count at the people's mean rate. Binomial ones do not, and
    # those tested need not be spread as people are, so such a zone's parts are each drawn too.
    is_several = (np.bincount(zone) > 1)[zone]
    apart = np.flatnonzero(is_several & (by_part or not fit.family.is_closed_under_sums))
    rows = [averaging(zone, zone[-1] + 1), sparse.identity(len(zone), format="csr")[apart]]
    rows += [averaging(parts.area, fit.data.pieces.area_count)] if by_part else []
    ends = np.cumsum([each.shape[0] for each in rows])
    draws = next((n for n in (DRAWS, DRAWS // 2) if n * ends[-1] <= _MOST_DRAWN), DRAWS // 4)

    random = np.random.default_rng(fit.settings.seed)
    with stage(0, 0.6):
        drawn = maps.summaries.sums(parts, sparse.vstack(rows, "csr"), draws, random)
    means, values = (np.split(each, ends[:2]) for each in drawn)
    return SupportDraws(
        parts,
        zone,
        means[0],
        values[0],
        apart,
        means[1],
        values[1],
        values[2],
        random,
        fit.settings.seed,
    )


def zone_table(maps: Maps, parts: Supports, drawn: SupportDraws | None = None) -> Columns:
    """With a row for every feature of the zones."""
    columns = by_feature(
        estimate_supports(maps, parts, drawn), np.unique(parts.support), len(parts.coverage)
    )
    unknown = _over_unknown_people(maps.fit.data, parts)[1]
    for name in ("population", *_OF_COUNTS * maps.fit.family.is_extensive):
        columns[name][unknown] = np.nan
    return {**columns, "coverage": parts.coverage}


def estimate_supports(maps: Maps, parts: Supports, drawn: SupportDraws | None = None) -> Columns:
    """The posterior summed over each support that has a part, in order.

    Risk is a mean over people, and counts are sums.
    """
    fit, data, level = maps.fit, maps.fit.data, maps.settings.level
    drawn = drawn or draw_supports(maps, parts)
    zone, values, random = drawn.zone, drawn.values, drawn.random
    part_size = parts.share_of_area(data) * data.outcomes.size[parts.area]
    size, tails = np.bincount(zone, part_size), [(1 - level) / 2, (1 + level) / 2]
    (bounds, predicted), exceedance = np.empty((2, 2, len(size))), np.empty(len(size))
    # Each level gives several counts. Among very many zones, half of the levels must do.
    step = 2 if values.size > _MOST_DRAWN // 4 else 1

    def summarise(block: slice) -> None:
        bounds[:, block] = predicted[:, block] = np.quantile(values[block], tails, axis=1)
        exceedance[block] = (values[block] > maps.threshold).mean(axis=1)
        if fit.family.is_extensive:
            t = fit.link.apply(values[block, ::step])
            predicted[:, block] = fit.family.prediction_interval(
                size[block], t, level, drawn.generator(block)
            )

    with stage(0.6, 0.8):
        in_threads(summarise, blocks(len(values), values.shape[1], CACHE_SIZED), reports=True)
    columns = estimate_columns(maps, [drawn.means, *bounds], fit.family.exposure(size), exceedance)
    population = np.bincount(zone, parts.pieces.area_sums(parts.people))
    columns.update(population=population, pred_lo=predicted[0], pred_hi=predicted[1])
    if fit.family.is_closed_under_sums:
        return columns

    summed, part_means, part_values = drawn.apart, drawn.part_means, drawn.part_values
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
