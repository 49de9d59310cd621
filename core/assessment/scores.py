"""Scores of predictions for areas that the model did not see."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ..arrays import Array
from ..distributions import Normal
from ..likelihoods.likelihood import NODES, WEIGHTS, Likelihood


def log_predictive_density(likelihood: Likelihood, prediction: Normal) -> Array:
    """The log of each observation's likelihood averaged over its prediction.

    The quadrature is centred on the product's peak, as a large count is far sharper than any
    prediction of it.
    """
    peak, precision = prediction.mean, 1 / np.maximum(prediction.variance, 1e-14)
    for _ in range(200):
        score, information = likelihood.derivatives(peak)
        step = (score - (peak - prediction.mean) * precision) / (information + precision)
        peak = peak + np.clip(step, -0.5, 0.5)
        if np.abs(step).max() < 1e-9:
            break
    sd = 1 / np.sqrt(information + precision)
    t = peak + NODES[:, None] * sd
    terms = (
        likelihood.log_density(t)
        + (NODES[:, None] ** 2 - (t - prediction.mean) ** 2 * precision) / 2
    )
    return logsumexp(terms, axis=0, b=WEIGHTS[:, None]) + np.log(sd * np.sqrt(precision))
