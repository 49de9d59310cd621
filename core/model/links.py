"""Links between the additive scale and the scale that is mapped."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit, ndtri

from ..arrays import Array
from ..grid.pieces import Pieces

_LARGEST_EXPONENT = 80.0
# An area holds a limited number of independent patches. Averaging over this many normal scores,
# and not over the whole normal distribution, stops a large variance from exploding a mean.
_SCORES = ndtri((np.arange(32) + 0.5) / 32)
_SCORES /= _SCORES.std()


@dataclass(frozen=True)
class Aggregate:
    """An area's value on the additive scale; `slope * weights` is its gradient in the pieces'."""

    value: Array
    weights: Array  # adding up to 1 in each area
    slope: Array


class Link(ABC):
    # Some areas are more uneven inside than others, unseen: the SD of the log of their variance.
    unevenness: ClassVar[float] = 1.2

    @abstractmethod
    def apply(self, value: Array) -> Array: ...

    @abstractmethod
    def inverse(self, eta: Array) -> Array: ...

    @abstractmethod
    def aggregate(self, eta: Array, shares: Array, pieces: Pieces) -> Aggregate:
        """The link of each area's mean of the inverse link."""

    @abstractmethod
    def effect(self, difference: Array) -> Array:
        """A difference on the additive scale, as it is reported."""

    @property
    def unit(self) -> float:
        """The size of 1 on the additive scale, in the unit in which SDs are reported."""
        return 1.0

    def shift(self, eta: Array, variance: Array) -> Array:
        """How far noise of this variance moves the mean, on the additive scale."""
        noisy = eta[..., None] + np.sqrt(variance)[..., None] * _SCORES
        return self.apply(self.inverse(noisy).mean(axis=-1)) - eta

    def shift_variance(self, variance: Array) -> tuple[Array, Array]:
        """How much that shift varies from area to area, and the derivative in `variance`.

        Above a variance of 4 it follows that of log(mean(exp(noise))) - mean(noise) over a dozen
        patches. Below, it fades faster: the field's SD absorbs it, which errs on the wide side.
        """
        damping = 80 + 5 * variance**2
        return variance**3 / damping, variance**2 * (damping + 160) / damping**2

    def flattening(self, variance: Array) -> Array:
        """The factor by which noise of this variance evens out the expected shares of patches."""
        return 1 / np.sqrt(1 + variance / 4)


@dataclass(frozen=True)
class Log(Link):
    def apply(self, value: Array) -> Array:
        return np.log(np.maximum(value, np.exp(-_LARGEST_EXPONENT)))

    def inverse(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST_EXPONENT))

    def aggregate(self, eta: Array, shares: Array, pieces: Pieces) -> Aggregate:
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


@dataclass(frozen=True)
class Logit(Link):
    def apply(self, value: Array) -> Array:
        return logit(np.clip(value, 1e-30, 1 - 1e-15))

    def inverse(self, eta: Array) -> Array:
        return expit(eta)

    def aggregate(self, eta: Array, shares: Array, pieces: Pieces) -> Aggregate:
        eta = np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        positive, negative = shares * expit(eta), expit(-eta)
        yes, no = pieces.area_sums(positive), pieces.area_sums(shares * negative)
        weights = positive * negative
        total = pieces.area_sums(weights)
        return Aggregate(np.log(yes / no), weights / pieces.spread(total), total / (yes * no))

    def effect(self, difference: Array) -> Array:
        return Log().effect(difference)


@dataclass(frozen=True)
class Identity(Link):
    """Standardised, so that the priors mean the same in any unit."""

    centre: float
    scale: float
    unevenness: ClassVar[float] = 0.0  # it shifts no average, and the fit stays kriging

    def apply(self, value: Array) -> Array:
        return (value - self.centre) / self.scale

    def inverse(self, eta: Array) -> Array:
        return self.centre + self.scale * eta

    def aggregate(self, eta: Array, shares: Array, pieces: Pieces) -> Aggregate:
        return Aggregate(pieces.area_sums(shares * eta), shares, np.ones(pieces.area_count))

    def effect(self, difference: Array) -> Array:
        return self.scale * difference

    @property
    def unit(self) -> float:
        return self.scale

    def shift_variance(self, variance: Array) -> tuple[Array, Array]:
        return np.zeros_like(variance), np.zeros_like(variance)

    def flattening(self, variance: Array) -> Array:
        return np.ones_like(variance)
