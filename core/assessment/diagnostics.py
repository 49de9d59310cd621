"""Checks of a fit that need no refit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import Array, blocks
from ..fitting.fit import PeriodFit
from ..likelihoods.likelihood import imputed, likelihood_of
from .scores import log_predictive_density

NEIGHBOURS = 6
PERMUTATIONS = 999
_TURNS = 9


@dataclass(frozen=True)
class Moran:
    statistic: float
    p_value: float  # one-sided, for positive autocorrelation


@dataclass(frozen=True)
class Diagnostics:
    looic: float
    looic_se: float
    raw: Moran
    residual: Moran


def morans_i(values: Array, points: Array, seed: int) -> Moran:
    """With equal weights on each point's nearest neighbours, and a permutation test."""
    count = min(NEIGHBOURS, len(values) - 1)
    nearest = cKDTree(points).query(points, count + 1)[1]
    # Where points coincide, a point need not be its own nearest.
    itself = nearest == np.arange(len(values))[:, None]
    nearest = np.take_along_axis(nearest, np.argsort(itself, axis=1, kind="stable"), axis=1)[
        :, :count
    ]
    size, random = len(values), np.random.default_rng(seed)
    # Each shuffle serves several times, turned by one place. So the places are in no order.
    place = random.permutation(size)
    pairs = np.repeat(place, count), place[nearest.ravel()]
    around = sparse.csr_matrix((np.full(size * count, 1 / count), pairs), (size, size))
    centred = np.empty(size)
    centred[place] = values - values.mean()

    def statistics(z: Array) -> Array:
        return np.einsum("ij,ij->j", z, around @ z) / max(centred @ centred, 1e-300)

    found, as_large = float(statistics(centred[:, None])[0]), 0
    turns = _TURNS if size > 10 * _TURNS else 1
    for block in blocks(PERMUTATIONS // turns, size, 1 << 17):
        shuffled = random.permuted(np.tile(centred, (block.stop - block.start, 1)), axis=1).T
        ring = np.ascontiguousarray(np.vstack([shuffled, shuffled[:turns]]))
        for turn in range(turns):
            as_large += int((statistics(ring[turn : turn + size]) >= found - 1e-12).sum())
    return Moran(found, (1 + as_large) / (1 + PERMUTATIONS))


def diagnose(fit: PeriodFit) -> Diagnostics:
    data, family, left_out = fit.data, fit.family, fit.left_out
    used, likelihood = data.outcomes.used, likelihood_of(family, data.outcomes)
    densities = log_predictive_density(likelihood, left_out)[used]
    t = fit.link.apply(fit.area_values)
    observed = imputed(family, data.outcomes, t)[used]
    exposure = family.exposure(data.outcomes.size[used])

    # Pearson residuals against what the other areas predict, with that prediction's variance.
    score, information = (values[used] for values in likelihood.derivatives(left_out.mean))
    residuals = score / np.sqrt(information * (1 + information * left_out.variance[used]) + 1e-300)
    centres = data.area_centres()[used]
    return Diagnostics(
        looic=float(-2 * densities.sum()),
        looic_se=float(2 * np.sqrt(len(densities)) * densities.std()),
        raw=morans_i(observed / exposure, centres, fit.settings.seed),
        residual=morans_i(residuals, centres, fit.settings.seed),
    )
