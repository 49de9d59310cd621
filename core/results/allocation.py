"""Each area's published count, shared out among its small areas.

With n the people of a part of an area and r its rate, the parts given the area's count y are

    Multinomial(y, p),   p = n r / sum n r

so each is Binomial(y, p). The interval mixes that over joint draws of r. A count that is hidden or
missing is drawn too, from the model's own prediction for it. For a prevalence this takes the
positives as drawn with replacement, which makes the interval a little wide where most are positive.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from ..arrays import Array, blocks
from ..fitting.fit import PeriodFit
from ..inputs.supports import Supports
from ..progress import stage
from ..threads import in_threads
from .columns import Columns, by_feature
from .maps import Maps
from .zones import SupportDraws, draw_supports, zone_table

ALLOCATED = ("allocated", "alloc_lo", "alloc_hi")
_MOST_COUNTS = 1 << 25
_MOST_WEIGHED = 256  # draws of an area's rate, for a hidden count


def small_area_table(maps: Maps) -> Columns:
    """With a row for every feature of the small areas."""
    data, small = maps.fit.data, maps.fit.data.small
    if small is None:
        raise TypeError("the study has no small areas")
    parts = Supports.of_small_areas(data, small)
    drawn = draw_supports(maps, parts, by_part=True)
    columns = zone_table(maps, parts, drawn)
    counts = ["population"]
    if maps.fit.family.is_extensive:
        shared = allocate(maps, drawn)
        columns.update(by_feature(shared, np.unique(parts.support), small.feature_count))
        counts += ("fitted", "fitted_lo", "fitted_hi", "pred_lo", "pred_hi", *ALLOCATED)
    else:
        columns.update({name: np.full(small.feature_count, np.nan) for name in ALLOCATED})
    if small.population is not None:
        # Summing the pieces again would give 8705.999999999996 for the user's own 8706.
        summed = columns["population"][small.feature]
        is_whole = np.isclose(summed, small.population, rtol=1e-12, atol=0)
        columns["population"][small.feature] = np.where(is_whole, small.population, summed)
        for name in counts:
            columns[name][small.feature[np.isnan(small.population)]] = np.nan
    return columns


def allocate(maps: Maps, drawn: SupportDraws) -> Columns:
    """For supports that do not overlap. Those in an area share its whole count."""
    fit, parts, zone = maps.fit, drawn.parts, drawn.zone
    area, people = parts.area, parts.pieces.area_sums(parts.people)
    expected = parts.pieces.area_sums(parts.people * maps.summaries.piece_means[parts.piece])
    allocated = np.bincount(zone, fit.area_counts[area] * _shares(expected, area))

    # A rate gives several counts, where there is time for that.
    repeats = int(np.clip(_MOST_COUNTS // drawn.values.size, 1, 4))
    totals, factor = _area_totals(fit, np.tile(drawn.of_areas, repeats), drawn.random)
    share, starts = _shares(people, area), np.searchsorted(zone, np.arange(len(allocated) + 1))
    draws, bounds = totals.shape[1], np.empty((2, len(allocated)))
    ends = [tail := int((1 - maps.settings.level) / 2 * draws), draws - 1 - tail]

    def bound(block: slice) -> None:
        own = np.arange(starts[block.start], starts[block.stop])
        chances = share[own, None] * drawn.of_parts(own) / drawn.of_areas[area[own]].clip(1e-300)
        chances[share[own] == 1] = 1
        chances = np.tile(chances.clip(0, 1), repeats)
        counts = (
            drawn.generator(block).binomial(totals[area[own]], chances) * factor[area[own], None]
        )
        counts = np.add.reduceat(counts, starts[block] - own[0])
        bounds[:, block] = np.partition(counts, ends)[:, ends].T

    with stage(0.8, 1):
        in_threads(bound, blocks(len(allocated), draws), reports=True)
    return dict(zip(ALLOCATED, (allocated, *bounds)))


def _shares(amounts: Array, area: Array) -> Array:
    return amounts / np.maximum(np.bincount(area, amounts), 1e-300)[area]


def _area_totals(fit: PeriodFit, rates: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Whole numbers of shape (areas, draws), and the factor that restores a fractional count."""
    outcomes, family = fit.data.outcomes, fit.family
    exact = np.nan_to_num(outcomes.exact)
    whole = np.maximum(exact.round(), exact > 0)
    totals = np.repeat(whole.astype(np.int64)[:, None], rates.shape[1], axis=1)
    for area in np.flatnonzero(np.isnan(outcomes.exact) & (outcomes.size > 0)):
        size, levels = outcomes.size[area], fit.link.apply(rates[area])
        if not outcomes.used[area]:
            totals[area] = family.sample(size, levels, rng)
            continue
        # The levels are given the range already, so each weighs its counts to a sum of 1.
        counts = np.arange(outcomes.low[area], outcomes.high[area] + 1)
        some = levels[:: max(len(levels) // _MOST_WEIGHED, 1), None]
        chances = softmax(family.log_density(counts, size, some), axis=1).mean(axis=0)
        totals[area] = rng.choice(counts, len(levels), p=chances)
    return totals, np.divide(exact, whole, out=np.ones(len(whole)), where=whole > 0)
