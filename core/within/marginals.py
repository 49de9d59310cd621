"""The shape of the marginal posteriors in an area: skewed, and with heavy tails.

The constant c is not linear in the contrasts, and u is a scale mixture of normals. What those do
is integrated by quasi-Monte Carlo over a sample of the pieces, once for each area. The same points
serve every area, so no seed or order shows in a map. That an area's pieces and periods share one
shape is our heuristic: it is tested against joint draws and against MCMC.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count, islice
from math import isqrt

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, diagonal
from ..distributions import PROBABILITIES, SCORES, covariance_root
from ..model.samples import priority_sample
from .posterior import MOST_NODES, Posterior
from .predictor import PiecePosterior

# Both double where areas are few, and from a variance of u at which a few pieces hold most cases.
SAMPLED_PIECES, POINTS = 24, 1536
_UNEVEN = 0.25
_TILT = 0.8  # importance sampling towards large factors on u, which make the tails
_REACH, _BINS = 12, 2400
_MIDDLE = np.linspace(0.45, 0.55, 21)  # steadier than the median of the points alone


@dataclass(frozen=True)
class Shape:
    """Of a stack of areas, each with one row."""

    median_shift: Array  # (areas, 1): the median, less the location
    nonlinear_variance: Array  # (areas, 1): beyond that of the linearised predictor
    quantiles: Array  # (areas, PROBABILITIES): standardised, around the median
    variance: Array  # (areas, 1): of a typical piece

    def with_normal(self, added: Array) -> Shape:
        """Once an independent normal of this variance joins. Quantiles add in quadrature."""
        kept = self.variance / (self.variance + np.maximum(added, 0)[:, None])
        squares = kept * self.quantiles**2 + (1 - kept) * SCORES**2
        return replace(self, quantiles=np.sign(SCORES) * np.sqrt(squares))


@dataclass(frozen=True)
class _Rule:
    """Weighted points for a mean over standard normals. The last axis of each is the points.

    Each has a mirror image, of the same factor and opposite normals. Only `weights` lists both.
    """

    weights: Array
    factor: Array
    shared: Array
    own: Array


@lru_cache(maxsize=2)
def _rule(points: int, pieces: int) -> _Rule:
    """Richtmyer's sequence, whitened so that its second moments are exact."""
    all_primes = (n for n in count(2) if all(n % k for k in range(2, isqrt(n) + 1)))
    primes = list(islice(all_primes, 2 * pieces + 1))
    steps = np.arange(points // 2) + 0.5
    normals = ndtri(np.outer(np.sqrt(primes), steps) % 1)
    factor = ndtri(steps / len(steps)) + _TILT
    weights = np.exp(-_TILT * factor)
    # Not with the weights: that would stretch the light points, which make the tails.
    whiten = np.linalg.inv(np.linalg.cholesky(normals @ normals.T / len(steps)))
    normals = (whiten @ normals).astype(np.float32)
    weights = np.tile(weights / weights.sum() / 2, 2)
    return _Rule(weights, factor, normals[::2].copy(), normals[1::2].copy())


def shape_of(pieces: PiecePosterior, posterior: Posterior) -> Shape:
    is_doubled = posterior.nodes == MOST_NODES or posterior.residual.independent > _UNEVEN
    sampled, points = ((1 + is_doubled) * each for each in (SAMPLED_PIECES, POINTS))
    rule = _rule(points, sampled)
    chosen, stands_for = priority_sample(
        pieces.weights, pieces.basis.dithered, sampled, pieces.shares
    )
    location = np.take_along_axis(pieces.location, chosen, 1)
    shares = np.take_along_axis(pieces.shares, chosen, 1) * stands_for
    shared, own = pieces.covariances(chosen, pieces.tilted(shares, location))

    size, log_sd = chosen.shape[1], pieces.nodes.log_sd[:, None, None]
    drawn = covariance_root(shared).astype(np.float32) @ rule.shared[: size + 1]
    u = covariance_root(own).astype(np.float32) @ rule.own[:size]
    u *= np.exp(log_sd * (rule.factor - log_sd / 2) / 2, dtype=np.float32)
    drawn[:, 1:] += u
    drawn = np.concatenate([drawn, -drawn], axis=-1)
    level, contrasts = drawn[:, 0], drawn[:, 1:]
    eta = pieces.predictors(location, shares, contrasts, level)
    # The error of the linearisation is the same in all pieces.
    nonlinear = eta[:, 0] - location[:, :1] - contrasts[:, 0] - level
    shift = (nonlinear @ rule.weights)[:, None]
    nonlinear_variance = ((nonlinear - shift) ** 2 @ rule.weights)[:, None]

    linear = diagonal(shared)[:, 1:] + 2 * shared[:, 0, 1:] + shared[:, 0, :1] + diagonal(own)
    sds, taken = np.sqrt(linear + nonlinear_variance), stands_for > 0
    quantiles = _standard_quantiles(eta, location + shift, sds, taken, rule.weights)
    median = quantiles[:, len(PROBABILITIES) // 2, None]
    sd = (sds * taken).sum(axis=1, keepdims=True) / taken.sum(axis=1, keepdims=True)
    return Shape(shift + median * sd, nonlinear_variance, quantiles - median + 1e-6 * SCORES, sd**2)


def _standard_quantiles(
    values: Array, centres: Array, sds: Array, taken: Array, weights: Array
) -> Array:
    """Over each area's rows `taken`, from a histogram: sorting takes several times as long."""
    values -= (centres - _REACH * sds).astype(np.float32)[..., None]
    values *= (_BINS / _REACH / 2 / sds).astype(np.float32)[..., None]
    masses, edges = np.tile(weights, values.shape[1]), np.linspace(-_REACH, _REACH, _BINS + 1)
    found, levels = [], np.concatenate([PROBABILITIES, _MIDDLE])
    for own, rows in zip(np.clip(values, 0, _BINS - 1, out=values), taken):
        bins = (own if rows.all() else own[rows]).astype(np.intp).ravel()
        below = np.append(0, np.cumsum(np.bincount(bins, masses[: len(bins)], _BINS)))
        found.append(np.interp(below[-1] * levels, below, edges))
    quantiles, middle = np.hsplit(np.array(found), [len(PROBABILITIES)])
    quantiles[:, len(PROBABILITIES) // 2] = middle.mean(axis=1)
    return quantiles
