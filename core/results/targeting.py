"""The share of cases that is reached by covering the people at highest risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, blocks
from .maps import Maps

_STEPS = 200
_CLASSES = 1 << 16


@dataclass(frozen=True)
class Targeting:
    """Cells are taken in the order of the risk map. Cases are expected ones, without chance.

    It has no interval. Its error comes from edges and ridges that the model smooths, or from a
    pattern where there is none, and the posterior knows of neither.
    """

    people: Array  # shares from 0 to 1; the others are at these
    cases: Array
    by_area: Array  # the cases reached by taking whole areas in the order of their fitted rates
    least_risk: Array  # of the cells that are covered, in the units of the maps

    def index(self, share: float) -> int:
        return int(np.abs(self.people - share).argmin())


def targeting_curve(maps: Maps) -> Targeting:
    """For counts and prevalences."""
    fit, data, shares = maps.fit, maps.fit.data, np.linspace(0, 1, _STEPS + 1)
    median, means = maps.cells.median, maps.summaries.piece_means
    # Classes from the highest value down spare a long sort.
    highest, step = median.max(), max(np.ptp(median), 1e-9) / _CLASSES
    people, expected = np.zeros((2, _CLASSES + 1))
    for block in blocks(len(means), elements=1 << 19):
        rank = ((highest - median[data.pieces.cell[block]]) / step).astype(np.intp)
        people += np.bincount(rank, data.people[block], len(people))
        expected += np.bincount(rank, means[block] * data.people[block], len(people))
    order = np.flatnonzero(people > 0)
    covered = running_share(people[order])
    reached = running_share(expected[order])
    cases = np.interp(shares, covered, reached)

    areas = np.argsort(-fit.area_values)
    in_areas = data.population[areas]
    by_area = np.interp(
        shares, running_share(in_areas), running_share(in_areas * fit.area_values[areas])
    )
    last = order[np.clip(np.searchsorted(covered, shares) - 1, 0, len(order) - 1)]
    least_risk = fit.link.inverse(highest - step * (last + 1)) * maps.settings.rate_per
    return Targeting(shares, cases, by_area, least_risk)


def running_share(amounts: Array) -> Array:
    """From 0, before the first, to 1."""
    running = np.concatenate([[0], np.cumsum(amounts, dtype=float)])
    return running / running[-1]
