"""Link functions g, from the mapped value to the additive scale of the predictor eta.

The aggregate of eta over pieces with shares v is g(sum v g^-1(eta)): the link of the mean value.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit, ndtri

from ..arrays import Array, row_dots, vecmat
from ..distributions import gauss_hermite
from ..grid.pieces import Pieces

_LARGEST_EXPONENT = 80.0
# Benchmarking is by Newton's method, held back where pieces near 0 and 1 flatten the curve.
_MOST_STEPS, _LEAST_SLOPE = 40, 0.3
# An area holds a limited number of independent patches. Averaging over this many normal scores,
# and not over the whole normal distribution, stops a large variance from exploding a mean.
_SCORES = ndtri((np.arange(32) + 0.5) / 32)
_SCORES /= _SCORES.std()


@dataclass(frozen=True)
class Aggregate:
    """Each area's aggregate. Its derivative in a piece's eta is `slope * weights`."""

    value: Array
    weights: Array  # adding up to 1 in each area
    slope: Array


class Link(ABC):
    is_linear: ClassVar[bool] = False
    commutes_with_shifts: ClassVar[bool] = True  # an aggregate moves as far as all its pieces do

    @abstractmethod
    def apply(self, value: Array) -> Array: ...

    @abstractmethod
    def inverse(self, eta: Array) -> Array: ...

    @abstractmethod
    def aggregate_areas(self, eta: Array, shares: Array, pieces: Pieces) -> Aggregate:
        """The aggregate of each area's pieces, with its gradient."""

    @abstractmethod
    def effect(self, difference: Array) -> Array:
        """A difference on the additive scale, as it is reported."""

    @property
    def unit(self) -> float:
        """The size of 1 on the additive scale, in the unit in which SDs are reported."""
        return 1.0

    def shift(self, eta: Array, variance: Array) -> Array:
        """g(E g^-1(eta + noise)) - eta, for normal noise of this variance with its tails trimmed.

        The trimming is our heuristic. Under the log link the mean comes out 1.5% below a
        lognormal's at a variance of 1, and 20% at 4.
        """
        noisy = eta[..., None] + np.sqrt(variance)[..., None] * _SCORES
        return self.apply(self.inverse(noisy).mean(axis=-1)) - eta

    @abstractmethod
    def aggregate(self, eta: Array, shares: Array) -> Array:
        """The aggregate over the last axis of `shares`.

        `eta` has the shape of `shares`, or one more axis for draws.
        """

    def benchmark(self, eta: Array, shares: Array, level: Array) -> Array:
        """eta + c, where the constant c makes the aggregate equal `level`."""
        return eta + _to_pieces(level - self.aggregate(eta, shares), shares)

    def benchmark_areas(self, eta: Array, shares: Array, pieces: Pieces, levels: Array) -> Array:
        """Likewise, for areas of any sizes."""
        for _ in range(_MOST_STEPS):
            aggregate = self.aggregate_areas(eta, shares, pieces)
            miss = levels - aggregate.value
            eta = eta + pieces.spread(miss / np.maximum(aggregate.slope, _LEAST_SLOPE))
            if self.commutes_with_shifts or np.abs(miss).max() < 1e-8:
                break
        return eta

    @abstractmethod
    def slope(self, eta: Array) -> Array:
        """Proportional to the derivative of the inverse link."""

    @abstractmethod
    def mean(self, eta: Array, variance: Array) -> Array:
        """g(E g^-1(x)) for x ~ N(eta, variance)."""


def _mean(values: Array, shares: Array) -> Array:
    return row_dots(values, shares) if values.ndim == shares.ndim else vecmat(shares, values)


def _to_pieces(values: Array, shares: Array) -> Array:
    return np.expand_dims(values, shares.ndim - 1)


@dataclass(frozen=True)
class Log(Link):
    def apply(self, value: Array) -> Array:
        return np.log(np.maximum(value, np.exp(-_LARGEST_EXPONENT)))

    def inverse(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST_EXPONENT))

    def aggregate_areas(self, eta: Array, shares: Array, pieces: Pieces) -> Aggregate:
        eta = np.where(shares > 0, eta, -np.inf)
        peak = np.maximum.reduceat(eta, pieces.starts[:-1])
        eta -= pieces.spread(peak)
        weights = np.exp(eta, out=eta)
        weights *= shares
        total = pieces.area_sums(weights)
        weights /= pieces.spread(total)
        return Aggregate(peak + np.log(total), weights, np.ones(len(total)))

    def effect(self, difference: Array) -> Array:
        return self.inverse(difference)

    def aggregate(self, eta: Array, shares: Array) -> Array:
        axis, logs = shares.ndim - 1, np.log(np.maximum(shares, 1e-300, dtype=float))
        terms = eta + (logs if eta.ndim == shares.ndim else logs[..., None]).astype(eta.dtype)
        peak = terms.max(axis=axis)
        terms -= _to_pieces(peak, shares)
        return peak + np.log(np.exp(terms, out=terms).sum(axis=axis))

    def slope(self, eta: Array) -> Array:
        return np.exp(eta - eta.max(axis=-1, keepdims=True))

    def mean(self, eta: Array, variance: Array) -> Array:
        return eta + variance / 2


@dataclass(frozen=True)
class Logit(Link):
    commutes_with_shifts: ClassVar[bool] = False

    def apply(self, value: Array) -> Array:
        return logit(np.clip(value, 1e-30, 1 - 1e-15))

    def inverse(self, eta: Array) -> Array:
        return expit(eta)

    def aggregate_areas(self, eta: Array, shares: Array, pieces: Pieces) -> Aggregate:
        eta = np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        positive, negative = shares * expit(eta), expit(-eta)
        yes, no = pieces.area_sums(positive), pieces.area_sums(shares * negative)
        weights = positive * negative
        total = pieces.area_sums(weights)
        return Aggregate(np.log(yes / no), weights / pieces.spread(total), total / (yes * no))

    def effect(self, difference: Array) -> Array:
        return Log().effect(difference)

    def aggregate(self, eta: Array, shares: Array) -> Array:
        eta = np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return np.log(_mean(expit(eta), shares)) - np.log(_mean(expit(-eta), shares))

    def benchmark(self, eta: Array, shares: Array, level: Array) -> Array:
        shares, eta = shares.astype(eta.dtype), np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        tolerance = 3e-4 if eta.dtype == np.float32 else 1e-8
        for _ in range(_MOST_STEPS):
            odds = np.exp(np.minimum(eta, _LARGEST_EXPONENT))
            negative = 1 / (1 + odds)
            positive = odds * negative
            yes, no = _mean(positive, shares) + 1e-36, _mean(negative, shares) + 1e-36
            miss = level - np.log(yes) + np.log(no)
            if np.abs(miss).max() < tolerance:
                break
            slope = np.maximum(_mean(positive * negative, shares) / (yes * no), _LEAST_SLOPE)
            eta = eta + _to_pieces(miss / slope, shares)
        return eta

    def slope(self, eta: Array) -> Array:
        return expit(eta) * expit(-eta)

    def mean(self, eta: Array, variance: Array) -> Array:
        nodes, weights = gauss_hermite(9)
        return self.aggregate(eta + nodes[:, None] * np.sqrt(variance), weights)


@dataclass(frozen=True)
class Identity(Link):
    """Standardised, so that the priors mean the same in any unit."""

    centre: float
    scale: float
    is_linear: ClassVar[bool] = True

    def apply(self, value: Array) -> Array:
        return (value - self.centre) / self.scale

    def inverse(self, eta: Array) -> Array:
        return self.centre + self.scale * eta

    def aggregate_areas(self, eta: Array, shares: Array, pieces: Pieces) -> Aggregate:
        return Aggregate(pieces.area_sums(shares * eta), shares, np.ones(pieces.area_count))

    def effect(self, difference: Array) -> Array:
        return self.scale * difference

    @property
    def unit(self) -> float:
        return self.scale

    def aggregate(self, eta: Array, shares: Array) -> Array:
        return _mean(eta, shares)

    def slope(self, eta: Array) -> Array:
        return np.ones_like(eta)

    def mean(self, eta: Array, variance: Array) -> Array:
        return eta
