"""How a fitted map did in a trial, beside a map that is flat inside each area."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Array, blocks
from ...likelihoods.family import Family
from ...progress import checkpoint
from ...results.maps import Maps
from .trial import Trial, only_zones

FEWEST_CLUSTERS = 5
_MOST_INTERVALS = 2_000
_DRAWS = 512  # fewer than for zones, as the errors of so many intervals average out


@dataclass(frozen=True)
class Score:
    """Each array is of the units that can tell the two maps apart."""

    area: Array
    detailed: Array  # this and the next are deviances
    flat: Array
    held: Array  # of the units that were given an interval, whether it holds the truth
    expected: Array  # and the value that the map expects in those

    @property
    def areas(self) -> int:
        return len(np.unique(self.area))

    @property
    def ratio(self) -> float:
        return float(self.detailed.sum() / self.flat.sum())

    def log_variance(self) -> tuple[float, int]:
        """Of the ratio, by the jackknife; and its degrees of freedom.

        An area's units share its total, so they are left out together, unless areas are very few.
        """
        by_area = np.unique(self.area, return_inverse=True)[1]
        cluster = by_area if self.areas >= FEWEST_CLUSTERS else np.arange(len(by_area))
        detailed, flat = (
            np.maximum(each.sum() - np.bincount(cluster, each), 1e-9 * self.flat.sum())
            for each in (self.detailed, self.flat)
        )
        freedom = len(flat) - 1
        return float(freedom * np.log(detailed / flat).var()), freedom


def telling_units(trial: Trial, family: Family) -> Array:
    """A unit alone in its area, or in one with no cases, gets its true value from any map."""
    area, truth = trial.area, trial.truth
    values = truth.low / family.exposure(truth.size)
    lowest, highest = np.full((2, area.max() + 1), np.nan)
    np.fmin.at(lowest, area, values)
    np.fmax.at(highest, area, values)
    differ = (highest - lowest)[area] > 1e-9 * np.abs(values).max()
    # Alike units count against a map that makes them differ, if others differ at all.
    possible = (np.bincount(area)[area] > 1) & family.is_present(highest[area])
    return possible & differ.any()


def score_map(maps: Maps, trial: Trial) -> Score:
    fit, parts = maps.fit, trial.parts
    people, telling = trial.people, telling_units(trial, fit.family)

    def deviances(by_piece: Array) -> Array:
        values = (
            np.bincount(parts.support, parts.pieces.area_sums(parts.people * by_piece)) / people
        )
        return _deviances(fit.family, trial, values, telling)[telling]

    detailed = deviances(maps.values("risk")[parts.pieces.cell])
    flat = deviances(parts.pieces.spread(fit.area_values[parts.area]))
    return Score(trial.area[telling], detailed, flat, *_check_intervals(maps, trial))


def _deviances(family: Family, trial: Trial, values: Array, telling: Array) -> Array:
    """Once each area's units are moved together, to add up to their true total."""
    link, truth, area = family.link, trial.truth, trial.area
    exposure = family.exposure(truth.size)
    weights = truth.size if family.is_extensive else trial.people
    eta, order = link.apply(values), np.flatnonzero(telling)
    order = order[np.argsort(area[order], kind="stable")]
    for units in np.split(order, np.flatnonzero(np.diff(area[order])) + 1):
        checkpoint()
        shares = weights[units] / weights[units].sum()
        level = link.apply(shares @ (truth.low[units] / exposure[units]))
        eta[units] = link.benchmark(eta[units], shares, level)
    deviances = np.maximum(family.deviance(truth.low, truth.size, link.inverse(eta) * exposure), 0)
    return deviances if family.is_extensive else deviances * weights / weights.mean()


def _check_intervals(maps: Maps, trial: Trial) -> tuple[Array, Array]:
    """The zones' prediction intervals, for a sample of the units where they are very many."""
    random = np.random.default_rng(maps.fit.settings.seed)
    family, chosen = maps.fit.family, random.permutation(len(trial.truth.low)) < _MOST_INTERVALS
    parts, truth = only_zones(trial.parts, chosen), trial.truth.of(chosen)
    weights = parts.pieces.area_sums(parts.people) / trial.people[chosen][parts.support]
    averaging = sparse.csr_matrix((weights, (parts.support, np.arange(len(weights)))))
    means, values = maps.summaries.sums(parts, averaging, _DRAWS, random)
    size = (family.sizes(trial.truth) * trial.completeness)[chosen]
    held = np.empty(len(size), bool)
    for block in blocks(*values.shape):
        t = family.link.apply(values[block])
        lower, upper = family.prediction_interval(size[block], t, maps.settings.level, random)
        # Counts that were shared between units are fractions, and the bounds are whole.
        true = np.round(truth.low[block]) if family.is_extensive else truth.low[block]
        held[block] = (lower <= true) & (true <= upper)
    return held, means * family.exposure(size)
