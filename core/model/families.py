"""The distributions that an observation can have, each with its link."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, gammaln, xlogy

from ..arrays import Array
from ..inputs.areas.observations import Observations
from .links import Identity, Link, Log, Logit


class Family(ABC):
    """A distribution for one observation `y` of size `n`. All arguments broadcast."""

    link: Link
    counts: ClassVar[bool] = True

    @abstractmethod
    def log_density(self, y: Array, n: Array, t: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, y: Array, n: Array, t: Array) -> tuple[Array, Array]:
        """The score and the information: the first derivative in t, and minus the second."""

    @abstractmethod
    def sample(self, n: Array, t: Array, random: np.random.Generator) -> Array: ...

    @abstractmethod
    def deviance(self, y: Array, n: Array, expected: Array) -> Array: ...

    def sizes(self, observations: Observations) -> Array:
        return observations.size

    def exposure(self, n: Array) -> Array:
        """What the mapped value is multiplied by to give the expected observation."""
        return n


class Poisson(Family):
    link = Log()

    def log_density(self, y: Array, n: Array, t: Array) -> Array:
        return y * (t + np.log(n)) - n * self.link.inverse(t) - gammaln(y + 1)

    def derivatives(self, y: Array, n: Array, t: Array) -> tuple[Array, Array]:
        mean = n * self.link.inverse(t)
        return y - mean, mean

    def sample(self, n: Array, t: Array, random: np.random.Generator) -> Array:
        return random.poisson(np.minimum(n * self.link.inverse(t), 1e15))

    def deviance(self, y: Array, n: Array, expected: Array) -> Array:
        return 2 * (xlogy(y, y) - xlogy(y, expected) - y + expected)


class Binomial(Family):
    link = Logit()

    def log_density(self, y: Array, n: Array, t: Array) -> Array:
        rest = np.maximum(n - y, 0)
        ways = gammaln(n + 1) - gammaln(y + 1) - gammaln(rest + 1)
        density = ways - y * np.logaddexp(0, -t) - rest * np.logaddexp(0, t)
        return np.where(y <= n * (1 + 1e-9), density, -np.inf)

    def derivatives(self, y: Array, n: Array, t: Array) -> tuple[Array, Array]:
        yes, no = expit(t), expit(-t)
        return y * no - (n - y) * yes, n * yes * no

    def sample(self, n: Array, t: Array, random: np.random.Generator) -> Array:
        return random.binomial(np.round(n).astype(np.int64), expit(t))

    def deviance(self, y: Array, n: Array, expected: Array) -> Array:
        both = ((y, expected), (np.maximum(n - y, 0), np.maximum(n - expected, 1e-300)))
        return 2 * np.sum([xlogy(seen, seen) - xlogy(seen, mean) for seen, mean in both], axis=0)


@dataclass
class Gaussian(Family):
    """`n` is the standard error."""

    link: Identity
    counts: ClassVar[bool] = False

    def log_density(self, y: Array, n: Array, t: Array) -> Array:
        return -0.5 * ((y - self.link.inverse(t)) / n) ** 2 - np.log(n * np.sqrt(2 * np.pi))

    def derivatives(self, y: Array, n: Array, t: Array) -> tuple[Array, Array]:
        information = (self.link.scale / n) ** 2
        return information * (self.link.apply(y) - t), information + 0 * t

    def sample(self, n: Array, t: Array, random: np.random.Generator) -> Array:
        return random.normal(self.link.inverse(t), n)

    def deviance(self, y: Array, n: Array, expected: Array) -> Array:
        return (y - expected) ** 2

    def sizes(self, observations: Observations) -> Array:
        # A value without a standard error is exact; the floor keeps the algebra finite.
        return np.fmax(observations.standard_error, 1e-4 * self.link.scale)

    def exposure(self, n: Array) -> Array:
        return np.ones_like(n)


def family_for(name: str, observations: Observations) -> Family:
    if name == "gaussian":
        values = observations.low[observations.used]
        return Gaussian(Identity(float(values.mean()), float(values.std())))
    return Binomial() if name == "binomial" else Poisson()
