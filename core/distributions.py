"""The forms that posteriors take."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from .arrays import Array, blocks, diagonal

# Where a shape is known. Between and beyond these it is linear in the normal score.
PROBABILITIES = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])
SCORES = ndtri(PROBABILITIES)


def gauss_hermite(count: int) -> tuple[Array, Array]:
    """Gauss-Hermite nodes and weights for an expectation under the standard normal."""
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def _at_scores(shapes: Array, scores: Array | float) -> Array:
    k = np.clip(np.searchsorted(SCORES, scores), 1, len(SCORES) - 1)
    part = (scores - SCORES[k - 1]) / (SCORES[k] - SCORES[k - 1])
    return (1 - part) * shapes[:, k - 1] + part * shapes[:, k]


@dataclass(frozen=True)
class Marginals:
    """Location-scale distributions: the quantile at normal score z is median + scale q(z).

    Each takes one of a few shapes q, which are tabulated at `PROBABILITIES`.
    """

    median: Array
    scale: Array
    shapes: Array  # (shapes, PROBABILITIES): quantiles that rise, through 0 in the middle
    shape: Array  # of each

    @classmethod
    def joined(cls, parts: Iterable[Marginals]) -> Marginals:
        columns, before = [], 0
        for part in parts:
            shape = part.shape.astype(np.int32) + before
            columns.append((part.median.copy(), part.scale.copy(), part.shapes, shape))
            before += len(part.shapes)
        return cls(*map(np.concatenate, zip(*columns)))

    def of(self, these: Array | slice) -> Marginals:
        return Marginals(self.median[these], self.scale[these], self.shapes, self.shape[these])

    def at(self, score: float) -> Array:
        """The quantile that a standard normal has at `score`."""
        return self.median + self.scale * _at_scores(self.shapes, score)[self.shape]

    def quantiles(self, count: int) -> Array:
        """At evenly spaced probabilities, with shape (marginals, count)."""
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

    def of(self, these: Array | slice) -> Normal:
        return Normal(self.mean[these], self.variance[these])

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
        variance = sum(
            w * (part.variance + (part.mean - mean) ** 2) for w, part in zip(weights, parts)
        )
        return cls(mean, np.asarray(variance))


@dataclass(frozen=True)
class MultivariateNormal:
    """mean + factor z, where z is a vector of independent standard normals."""

    mean: Array  # (variables,)
    factor: Array  # (variables, normals)

    def linear(self, rows: Array, variables: slice = slice(None)) -> Normal:
        """The marginals of `rows` times these variables."""
        loading = rows @ self.factor[variables]
        return Normal(rows @ self.mean[variables], (loading**2).sum(axis=1))


def covariance_root(covariance: Array) -> Array:
    """R with R R' = covariance, for one matrix or a stack: Cholesky's, with a jitter."""
    jitter = 1e-7 * diagonal(covariance).max(axis=-1)[..., None, None] + 1e-12
    try:
        return np.linalg.cholesky(covariance + jitter * np.eye(covariance.shape[-1]))
    except np.linalg.LinAlgError:
        if covariance.ndim > 2:
            return np.array([covariance_root(one) for one in covariance])
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        return eigenvectors * np.sqrt(np.maximum(eigenvalues, jitter))
