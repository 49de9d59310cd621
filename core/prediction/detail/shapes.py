"""The median and the shape of the posterior in an area's pieces.

Sharing out a level is not linear, and u has heavy tails. What those do is integrated numerically,
over a sample of the pieces. The same points serve every area, so no seed or order shows in a map.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ...arrays import Array
from ...model.interior import root
from ...model.posterior import CHANCES, SCORES
from .inside import Inside

SAMPLED_PIECES = 24
POINTS = 2048
_TILT = 0.8  # towards uneven areas, which make the tails
_REACH, _BINS = 12, 2400


@dataclass(frozen=True)
class _Rule:
    """Weighted points for a mean over standard normals. The last axis of each is the points."""

    weights: Array
    unevenness: Array
    shared: Array
    own: Array


@lru_cache(maxsize=2)
def _rule(points: int, pieces: int) -> _Rule:
    """Richtmyer's evenly spread sequence, and its mirror image."""
    numbers = np.arange(2, 40 * pieces)
    primes = numbers[(numbers[:, None] % numbers == 0).sum(axis=1) == 1][: 2 * pieces + 1]
    steps = np.arange(points // 2) + 0.5
    normals = ndtri(np.outer(np.sqrt(primes), steps) % 1)
    unevenness = ndtri(steps / len(steps)) + _TILT
    weights = np.exp(-_TILT * unevenness)
    # Both the plain and the tilted second moments matter, so each gets half of the whitening.
    halves = (weights / weights.sum() + 1 / len(steps)) / 2
    normals = np.linalg.solve(np.linalg.cholesky((normals * halves) @ normals.T), normals)
    normals = np.hstack([normals, -normals]).astype(np.float32)
    weights = np.tile(weights / weights.sum() / 2, 2)
    return _Rule(weights, np.tile(unevenness, 2), normals[::2], normals[1::2])


def marginals(inside: Inside) -> tuple[Array, Array, Array]:
    """Each piece's median and scale, and the shape that they share."""
    rule = _rule(POINTS, 2 * SAMPLED_PIECES)
    chosen, stands_for = inside.sample(SAMPLED_PIECES * inside.weights, len(rule.own))
    weights = inside.tilted(inside.interior.shares[chosen] * stands_for, chosen)
    shared, own = inside.covariances(chosen, weights)
    drawn = root(shared).astype(np.float32) @ rule.shared[: len(shared)]
    level, contrasts = drawn[0], root(own).astype(np.float32) @ rule.own[: len(own)]
    contrasts *= np.exp(inside.doubt * (rule.unevenness - inside.doubt / 2) / 2, dtype=np.float32)
    contrasts += drawn[1:]
    errors = inside.predictors(chosen, stands_for, contrasts, level)
    errors -= inside.location[chosen, None].astype(np.float32)

    curved = errors[0] - contrasts[0] - level
    beyond = rule.weights @ curved**2 - (rule.weights @ curved) ** 2
    spread = np.sqrt(np.diag(shared + 2 * shared[0])[1:] + shared[0, 0] + np.diag(own) + beyond)
    chances = np.tile(rule.weights / len(chosen), len(chosen))
    lean = spread.max() * _quantiles(errors / np.float32(spread.max()), chances, 0.5)
    errors -= np.float32(lean)
    errors /= spread.astype(np.float32)[:, None]
    shape = _quantiles(errors, chances, CHANCES) + 1e-6 * SCORES
    shape -= shape[len(shape) // 2]
    return inside.location + lean, np.sqrt(inside.variance() + beyond), shape


def _quantiles(values: Array, chances: Array, levels: Array | float) -> Array:
    """Of values with an SD near 1, from a histogram: sorting would take several times as long."""
    bins = np.clip((values.ravel() + _REACH) * (_BINS / _REACH / 2), 0, _BINS - 1).astype(np.intp)
    below = np.cumsum(np.bincount(bins + 1, chances, _BINS + 1))
    return np.interp(levels, below, np.linspace(-_REACH, _REACH, _BINS + 1))
