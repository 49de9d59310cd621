"""Checks of a fit that need no refit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, blocks, row_dots
from ..model.fitted import FittedModel
from ..model.likelihoods import completed, likelihood_of
from .scores import log_predictive_density

NEIGHBOURS = 6
PERMUTATIONS = 999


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
    centred, random = values - values.mean(), np.random.default_rng(seed)

    def statistics(z: Array) -> Array:
        around = sum(z[:, column] for column in nearest.T) / count
        return row_dots(z, np.asarray(around)) / max(centred @ centred, 1e-300)

    found, as_large = float(statistics(centred[None])[0]), 0
    for block in blocks(PERMUTATIONS, len(values), 1 << 16):
        shuffled = random.permuted(np.tile(centred, (block.stop - block.start, 1)), axis=1)
        as_large += int((statistics(shuffled) >= found).sum())
    return Moran(found, (1 + as_large) / (1 + PERMUTATIONS))


def diagnose(model: FittedModel) -> Diagnostics:
    study, family, left_out = model.study, model.family, model.posterior.left_out
    used, likelihood = study.observations.used, likelihood_of(family, study.observations)
    densities = log_predictive_density(likelihood, left_out)[used]
    t = model.link.apply(model.area_values)
    observed = completed(family, study.observations, t)[used]
    exposure = family.exposure(study.observations.size[used])

    # Pearson residuals against what the other areas predict, with that prediction's variance.
    score, information = (values[used] for values in likelihood.derivatives(left_out.mean))
    residuals = score / np.sqrt(information * (1 + information * left_out.variance[used]) + 1e-300)
    centres = study.area_centres()[used]
    return Diagnostics(
        looic=float(-2 * densities.sum()),
        looic_se=float(2 * np.sqrt(len(densities)) * densities.std()),
        raw=morans_i(observed / exposure, centres, model.settings.seed),
        residual=morans_i(residuals, centres, model.settings.seed),
    )
