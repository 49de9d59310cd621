"""The forms that posteriors take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from ..arrays import Array, blocks

# Where a shape is known. Between and beyond these it is linear in the normal score.
CHANCES = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])
SCORES = ndtri(CHANCES)


def normal_rule(count: int) -> tuple[Array, Array]:
    """Nodes and weights for a mean over the standard normal."""
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def _at_scores(shapes: Array, scores: Array | float) -> Array:
    k = np.clip(np.searchsorted(SCORES, scores), 1, len(SCORES) - 1)
    part = (scores - SCORES[k - 1]) / (SCORES[k] - SCORES[k - 1])
    return (1 - part) * shapes[:, k - 1] + part * shapes[:, k]


@dataclass(frozen=True)
class Marginals:
    """Each is a median, plus a scale times one of a few shapes."""

    median: Array
    scale: Array
    shapes: Array  # (shapes, CHANCES): quantiles that rise, through 0 in the middle
    shape: Array  # of each

    def of(self, these: Array | slice) -> Marginals:
        return Marginals(self.median[these], self.scale[these], self.shapes, self.shape[these])

    def at(self, score: float) -> Array:
        """The quantile that a standard normal has at `score`."""
        return self.median + self.scale * _at_scores(self.shapes, score)[self.shape]

    def spread(self, count: int) -> Array:
        """Quantiles at evenly spaced chances, with shape (marginals, count)."""
        scores = ndtri((np.arange(count) + 0.5) / count)
        standard = _at_scores(self.shapes[self.shape], scores)
        return self.median[:, None] + self.scale[:, None] * standard

    def score(self, value: Array) -> Array:
        """The inverse of `at`."""
        scores = (value - self.median) / self.scale
        for block in blocks(len(self.median), len(SCORES)):
            reached, shape = scores[..., block], self.shape[block].astype(np.intp)
            k = np.ones(reached.shape, np.int8)
            for quantiles in self.shapes.T[1:-1]:
                k += reached > quantiles.take(shape)
            before = k.astype(np.intp) - 1
            at = shape * len(SCORES) + before
            below, above = self.shapes.take(at), self.shapes.take(at + 1)
            part = (reached - below) / (above - below)
            scores[..., block] = SCORES.take(before) + part * np.diff(SCORES).take(before)
        return scores


@dataclass(frozen=True)
class Normal:
    """Independent marginals."""

    mean: Array
    variance: Array

    @property
    def sd(self) -> Array:
        return np.sqrt(self.variance)

    @property
    def marginals(self) -> Marginals:
        return Marginals(self.mean, self.sd, SCORES[None], np.zeros(len(self.mean), np.int8))

    @classmethod
    def mix(cls, weights: Sequence[float], parts: Sequence[Normal]) -> Normal:
        """The mean and variance of a mixture."""
        mean = np.asarray(sum(w * part.mean for w, part in zip(weights, parts)))
        spread = sum(
            w * (part.variance + (part.mean - mean) ** 2) for w, part in zip(weights, parts)
        )
        return cls(mean, np.asarray(spread))


@dataclass(frozen=True)
class Joint:
    """Coefficients and the areas' levels, as linear in one vector of standard normals.

    A level has independent noise too, which makes up its variance.
    """

    mean: Array  # (coefficients,)
    factor: Array  # (coefficients, normals)
    area: Normal
    loading: Array  # (areas, normals)


@dataclass(frozen=True)
class Hyperparameters:
    """Point estimates: the range on the ground, and SDs in the unit of the link."""

    range: float
    spatial_sd: float
    error_sd: float
