"""Likelihoods of each area's observation, as functions of its value t on the additive scale."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, gammaln, logsumexp, softmax, xlogy

from ..arrays import Array
from ..inputs.observations import Observations
from .links import Identity, Link, Log, Logit

NODES, WEIGHTS = hermegauss(15)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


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


class Likelihood(ABC):
    """Of all areas at once. The last axis of `t` is the areas; one left out contributes 0."""

    @abstractmethod
    def log_density(self, t: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, t: Array) -> tuple[Array, Array]: ...

    def information_slope(self, t: Array) -> Array:
        step = 1e-4
        return (self.derivatives(t + step)[1] - self.derivatives(t - step)[1]) / (2 * step)


@dataclass(frozen=True)
class Known(Likelihood):
    family: Family
    y: Array
    n: Array

    def log_density(self, t: Array) -> Array:
        return self.family.log_density(self.y, self.n, t)

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        return self.family.derivatives(self.y, self.n, t)


@dataclass(frozen=True)
class Censored(Likelihood):
    """Counts known to lie in a range. Summed in logs, so that far tails do not vanish."""

    family: Family
    low: Array
    high: Array
    n: Array

    @cached_property
    def _counts(self) -> Array:
        return self.low[:, None] + np.arange((self.high - self.low).max() + 1)

    def _terms(self, t: Array) -> Array:
        terms = self.family.log_density(self._counts, self.n[:, None], t[..., None])
        return np.where(self._counts <= self.high[:, None], terms, -np.inf)

    def log_density(self, t: Array) -> Array:
        return logsumexp(self._terms(t), axis=-1)

    def mean_count(self, t: Array) -> Array:
        return (softmax(self._terms(t), axis=-1) * self._counts).sum(axis=-1)

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        # With a canonical link, hiding the count takes its variance from the information.
        chances = softmax(self._terms(t), axis=-1)
        mean = (chances * self._counts).sum(axis=-1)
        variance = (chances * (self._counts - mean[..., None]) ** 2).sum(axis=-1)
        score, information = self.family.derivatives(mean, self.n, t)
        return score, np.maximum(information - variance, 0)


@dataclass(frozen=True)
class Combined(Likelihood):
    parts: tuple[tuple[Array, Likelihood], ...]  # which areas, and their likelihood

    def log_density(self, t: Array) -> Array:
        density = np.zeros(t.shape)
        for areas, part in self.parts:
            density[..., areas] = part.log_density(t[..., areas])
        return density

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        score, information = np.zeros(t.shape), np.zeros(t.shape)
        for areas, part in self.parts:
            score[..., areas], information[..., areas] = part.derivatives(t[..., areas])
        return score, information


@dataclass(frozen=True)
class Blurred(Likelihood):
    """The log likelihood averaged over normal noise in t. Its mode is a variational mean."""

    sharp: Likelihood
    sd: Array

    def log_density(self, t: Array) -> Array:
        return WEIGHTS @ self.sharp.log_density(t + NODES[:, None] * self.sd)

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        score, information = self.sharp.derivatives(t + NODES[:, None] * self.sd)
        return WEIGHTS @ score, WEIGHTS @ information


def likelihood_of(family: Family, observations: Observations) -> Likelihood:
    low, high, n = observations.low, observations.high, family.sizes(observations)
    known = np.flatnonzero(observations.used & ~observations.censored)
    hidden = np.flatnonzero(observations.censored)
    parts: list[tuple[Array, Likelihood]] = [(known, Known(family, low[known], n[known]))]
    if len(hidden):
        parts.append((hidden, Censored(family, low[hidden], high[hidden], n[hidden])))
    return Combined(tuple(parts))


def completed(family: Family, observations: Observations, t: Array) -> Array:
    """The observations, with each suppressed count's expectation within its range."""
    values, hidden = observations.low.copy(), observations.censored
    if hidden.any():
        part = observations.of(hidden)
        values[hidden] = Censored(family, part.low, part.high, part.size).mean_count(t[hidden])
    return values


def overall_value(family: Family, observations: Observations, population: Array, t: Array) -> float:
    """The population-weighted mean of the observed rates, prevalences or values."""
    used = observations.used
    values = completed(family, observations, t)[used] / family.exposure(observations.size[used])
    return float(np.average(values, weights=population[used]))
