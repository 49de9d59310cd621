"""The median and the shape of the posterior in an area's pieces.

Sharing out a level is not linear, and u has heavy tails. What those do is integrated numerically,
over a sample of the pieces. The same points serve every area, so no seed or order shows in a map.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ...arrays import Array, diagonal
from ...model.distributions import CHANCES, SCORES
from ...model.interior import root
from ...model.samples import thin_each
from .inside import Inside

SAMPLED_PIECES = 24
POINTS = 2048
_TILT = 0.8  # towards uneven areas, which make the tails
_REACH, _BINS = 12, 2400
_MIDDLE = np.linspace(0.45, 0.55, 21)  # steadier than the median of the points alone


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
    """Each piece's median and scale, and the shape that an area's pieces share. For a stack."""
    rule = _rule(POINTS, 2 * SAMPLED_PIECES)
    chances, dithered = SAMPLED_PIECES * inside.weights, inside.interior.dithered
    while (too_many := (dithered < chances).sum(axis=1) > len(rule.own)).any():
        chances[too_many] *= 0.8
    chosen, stands_for = thin_each(chances, dithered)
    location = np.take_along_axis(inside.location, chosen, 1)
    shares = np.take_along_axis(inside.interior.shares, chosen, 1) * stands_for
    shared, own = inside.covariances(chosen, inside.tilted(shares, location))
    count, doubt = chosen.shape[1], inside.doubt[:, None, None]
    drawn = root(shared).astype(np.float32) @ rule.shared[: count + 1]
    level, contrasts = drawn[:, 0], root(own).astype(np.float32) @ rule.own[:count]
    contrasts *= np.exp(doubt * (rule.unevenness - doubt / 2) / 2, dtype=np.float32)
    contrasts += drawn[:, 1:]
    errors = inside.predictors(location, shares, contrasts, level)

    curved = errors[:, 0] - location[:, :1] - contrasts[:, 0] - level
    lean = (curved @ rule.weights)[:, None]
    beyond = ((curved - lean) ** 2 @ rule.weights)[:, None]
    linear = diagonal(shared)[:, 1:] + 2 * shared[:, 0, 1:] + shared[:, 0, :1] + diagonal(own)
    spread, taken = np.sqrt(linear + beyond), stands_for > 0
    shapes = _standard_quantiles(errors, location + lean, spread, taken.sum(axis=1), rule.weights)
    middle = shapes[:, len(CHANCES) // 2, None]
    lean += middle * (spread * taken).sum(axis=1, keepdims=True) / taken.sum(axis=1, keepdims=True)
    scale = np.sqrt(inside.variance() + beyond)
    return inside.location + lean, scale, shapes - middle + 1e-6 * SCORES


def _standard_quantiles(
    values: Array, centres: Array, sds: Array, counts: Array, weights: Array
) -> Array:
    """Over each area's first rows, from a histogram: sorting would take several times as long."""
    values -= (centres - _REACH * sds).astype(np.float32)[..., None]
    values *= (_BINS / _REACH / 2 / sds).astype(np.float32)[..., None]
    chances, edges = np.tile(weights, values.shape[1]), np.linspace(-_REACH, _REACH, _BINS + 1)
    found = []
    for own, count in zip(values, counts):
        bins = np.clip(own[:count].astype(np.int32), 0, _BINS - 1).ravel()
        below = np.append(0, np.cumsum(np.bincount(bins, chances[: len(bins)], _BINS)))
        quantiles = np.interp(count * CHANCES, below, edges)
        quantiles[len(CHANCES) // 2] = np.interp(count * _MIDDLE, below, edges).mean()
        found.append(quantiles)
    return np.array(found)
