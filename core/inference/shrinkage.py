"""The variances of the shrunk coefficients, from their evidence: `model.shrinkage` is their prior.

The solver takes normal priors of mean 0, so each group of coefficients gets the one variance under
which its posterior is as large as under that prior. This is expectation propagation (Minka 2001)
with such normals as the sites. It draws nothing, and the order of the covariates does not matter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import softmax

from ..arrays import Array, diagonal, matvec, vecmat
from ..distributions import Normal
from ..inputs.study import Study
from ..model.shrinkage import ShrinkagePrior
from ..progress import checkpoint

_MOST_STEPS = 100
_DAMPING = 0.6
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Evidence:
    """The log likelihood of some coefficients b, as linear'b - b' information b / 2.

    All else is integrated out. Each coefficient has its group's variance.
    """

    information: Array
    linear: Array
    group: Array  # of each coefficient

    @classmethod
    def of(cls, mean: Array, covariance: Array, group: Array, variances: Array) -> Evidence:
        """From their normal posterior under the groups' `variances`."""
        precision = _inverse(covariance)
        return cls(precision - np.diag(1 / variances[group]), precision @ mean, group)

    def cavities(self, variances: Array) -> tuple[Array, Array]:
        """Each group's likelihood with the others integrated out, along its principal axes.

        Gives the information and the linear term, of shape (groups, axes), padded with zeros.
        """
        covariance = _inverse(self.information + np.diag(1 / variances[self.group]))
        mean, sizes = covariance @ self.linear, np.bincount(self.group)
        information, linear = np.zeros((2, len(sizes), sizes.max()))
        order, starts = np.argsort(self.group, kind="stable"), np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            alike = sizes == size
            own = order[starts[alike, None] + np.arange(size)]
            precision = np.linalg.inv(covariance[own[..., None], own[:, None]])
            values, axes = np.linalg.eigh(precision)
            information[alike, :size] = np.maximum(values - 1 / variances[alike, None], 0)
            linear[alike, :size] = vecmat(matvec(precision, mean[own]), axes)
        return information, linear


def matched_variances(
    evidence: Evidence, prior: ShrinkagePrior, spread: float, start: Array
) -> Array:
    """Of each group. `spread` is the variance of the areas' levels.

    Under a variance v, an axis of information a and linear term h has the marginal likelihood
    exp(v h^2 / (1 + v a) / 2) / sqrt(1 + v a), and E[b^2] = (v h / (1 + v a))^2 + v / (1 + v a).
    What is matched is the sum of a E[b^2], which leaves out the axes that the data do not measure.
    """
    grid, chances, log_weights = prior.on_grid(len(start), spread)
    log_variances = np.log(start)
    for _ in range(_MOST_STEPS):
        checkpoint()
        information, linear = (part[..., None] for part in evidence.cavities(np.exp(log_variances)))
        posterior = grid / (1 + grid * information)
        log_marginal = (posterior * linear**2 + np.log(posterior / grid)).sum(axis=1) / 2
        likelihoods = softmax(log_marginal, axis=1)  # (groups, grid)
        given_shared = likelihoods @ chances.T + 1e-300  # (groups, shared hyperparameters)
        shared = softmax(log_weights + np.log(given_shared).sum(axis=0))
        tilted = likelihoods * (shared / given_shared @ chances)
        weights = information + 1e-9 / spread
        sizes = (weights * ((posterior * linear) ** 2 + posterior)).sum(axis=1)
        wanted = np.log((tilted * sizes).sum(axis=1))
        matched = [np.interp(at, own, np.log(grid)) for at, own in zip(wanted, np.log(sizes))]
        step = matched - log_variances
        log_variances += _DAMPING * step
        if np.abs(step).max() < _TOLERANCE:
            break
    return np.exp(log_variances)


def level_spread(study: Study, levels_in: Callable[[int], Normal]) -> float:
    """The posterior mean of the variance among the areas' levels, on average over the periods."""
    seen = study.observations
    own = [levels_in(k).of(seen.area[seen.period == k]) for k in np.unique(seen.period)]
    return float(np.mean([each.mean.var() + each.variance.mean() for each in own]))


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix whose diagonal spans many orders of magnitude."""
    scales = np.outer(*[diagonal(matrix) ** -0.5] * 2)
    factor = linalg.cho_factor(matrix * scales, lower=True, check_finite=False)
    return linalg.cho_solve(factor, np.eye(len(matrix)), check_finite=False) * scales
