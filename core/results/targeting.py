"""The share of cases that is reached by covering the people at highest risk."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from ..arrays import Array
from ..grid.pieces import Pieces
from ..inputs.study import CrossSection
from ..inputs.supports import Supports
from ..progress import checkpoint
from .maps import Maps

# The interval is drawn at these shares of the people.
MARKS = (0.05, 0.1, 0.2, 0.5)
_DRAWS = 400
_STEPS = 200
_CLASSES = 1 << 16
_MOST_SPLIT = 64


@dataclass(frozen=True)
class Targeting:
    """Cells are taken in the order of the risk map. Cases are expected ones, without chance."""

    people: Array  # shares from 0 to 1; the others are at these
    cases: Array
    lower: Array
    upper: Array
    by_area: Array  # the cases reached by taking whole areas in the order of their fitted rates
    least_risk: Array  # of the cells that are covered, in the units of the maps

    def index(self, share: float) -> int:
        return int(np.abs(self.people - share).argmin())


def targeting_curve(maps: Maps, most_split: int = _MOST_SPLIT) -> Targeting:
    """For counts and prevalences. The draws look inside at most `most_split` areas."""
    fit, data, shares = maps.fit, maps.fit.data, np.linspace(0, 1, _STEPS + 1)
    rank, least = _ranks(maps.cells.median)
    rank, by_piece = rank.take(data.pieces.cell), maps.summaries.piece_means * data.people
    checkpoint()
    people = np.bincount(rank, data.people)
    order = np.flatnonzero(people > 0)
    covered = running_share(people[order])
    reached = running_share(np.bincount(rank, by_piece)[order])
    cases = np.interp(shares, covered, reached)

    lower = upper = cases
    cuts = np.unique(np.clip(np.searchsorted(covered, MARKS), 1, len(order) - 1))
    if len(order) > 1:
        band = np.searchsorted(order[cuts], np.arange(len(people)), side="right").astype(np.int8)
        band = band.take(rank)
        upto = _cases_up_to(data.pieces, by_piece, band, len(cuts) + 1)
        del rank, by_piece  # The draws need the room.
        drawn = _draw_reach(maps, upto, band, most_split)
        level = maps.settings.level
        bounds = np.quantile(_log_odds(drawn), [(1 - level) / 2, (1 + level) / 2], axis=1)
        lower, upper = (
            expit(logit(cases) + np.interp(shares, covered[cuts], bound - _log_odds(reached[cuts])))
            for bound in bounds
        )

    areas = np.argsort(-fit.area_values)
    in_areas = data.population[areas]
    by_area = np.interp(
        shares, running_share(in_areas), running_share(in_areas * fit.area_values[areas])
    )
    last = order[np.clip(np.searchsorted(covered, shares) - 1, 0, len(order) - 1)]
    least_risk = fit.link.inverse(least[last]) * maps.settings.rate_per
    return Targeting(shares, cases, lower, upper, by_area, least_risk)


def _ranks(values: Array) -> tuple[Array, Array]:
    """Classes from the highest value down, and the lower end of each. They spare a long sort."""
    highest, step = values.max(), max(np.ptp(values), 1e-9) / _CLASSES
    return ((highest - values) / step).astype(np.intp), highest - step * np.arange(1, _CLASSES + 2)


def running_share(amounts: Array) -> Array:
    """From 0, before the first, to 1."""
    running = np.concatenate([[0], np.cumsum(amounts, dtype=float)])
    return running / running[-1]


def _cases_up_to(pieces: Pieces, cases: Array, band: Array, bands: int) -> Array:
    """Each area's cases up to each cut, and then all of them: (bands, areas)."""
    checkpoint()
    keys = pieces.spread(np.arange(pieces.area_count, dtype=np.intp) * bands)
    keys += band
    return np.bincount(keys, cases, pieces.area_count * bands).reshape(-1, bands).cumsum(axis=1).T


def _draw_reach(maps: Maps, upto: Array, band: Array, most_split: int) -> Array:
    """Joint draws of the share of cases up to each cut between the pieces' bands: (cuts, draws).

    Every area's total is drawn. How it splits at the cuts costs far more, and is drawn in a sample
    of the areas, each of which stands for several. That keeps the uncertainty that areas share, and
    overstates the part that is each one's own.
    """
    data, bands = maps.fit.data, len(upto)
    split = upto / np.maximum(upto[-1], 1e-300)
    stands_for = _sample(np.sqrt(upto * (upto[-1] - upto)).sum(axis=0), most_split)

    parts = _parts(data, band, stands_for > 0)
    usual = split[:, parts.area]
    within = stands_for[parts.area] * ((parts.support <= np.arange(bands)[:, None]) - usual)
    adding = sparse.csr_matrix((usual + within) * parts.pieces.area_sums(parts.people))
    random = np.random.default_rng(maps.fit.settings.seed)
    drawn = maps.summaries.sums(parts, adding, _DRAWS, random)[1]
    return drawn[:-1] / drawn[-1]


def _parts(data: CrossSection, band: Array, is_split: Array) -> Supports:
    """An area that is not split is drawn whole, so its first and last piece can stand for it."""
    pieces, population = data.pieces, data.population
    zone = np.where(pieces.spread(is_split) & (data.people > 0), band, np.int8(-1))
    whole = np.flatnonzero(~is_split & (population > 0))
    zone[pieces.starts[whole]] = zone[pieces.starts[whole + 1] - 1] = 0
    parts = Supports.of_pieces(data, zone)
    evenly = parts.pieces.spread(population[parts.area] / parts.pieces.sizes)
    people = np.where(parts.pieces.spread(is_split[parts.area]), parts.people, evenly)
    return replace(parts, people=people)


def _sample(sizes: Array, most: int) -> Array:
    """A systematic sample by size: how many each stands for, or 0 if it is not taken."""
    if np.count_nonzero(sizes) <= most:
        return (sizes > 0).astype(float)
    order = np.argsort(sizes, kind="stable")
    chances = np.minimum(most * sizes / sizes.sum(), 1)
    taken = order[np.diff(np.floor(np.cumsum(chances[order]) + 0.5), prepend=0) > 0]
    stands_for = np.zeros(len(sizes))
    stands_for[taken] = 1 / chances[taken]
    return stands_for


def _log_odds(share: Array) -> Array:
    return logit(np.clip(share, 1e-12, 1 - 1e-12))
