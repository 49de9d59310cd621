"""The log likelihood of outcomes, as a function of their levels t on the additive scale."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from ..arrays import Array
from ..distributions import gauss_hermite
from .family import Family
from .outcomes import Outcomes

NODES, WEIGHTS = gauss_hermite(15)


class Likelihood(ABC):
    """One term for each level, along the last axis of `t`. A level with no outcome has 0."""

    @abstractmethod
    def log_density(self, t: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, t: Array) -> tuple[Array, Array]:
        """The score and the information: the first derivative, and minus the second."""

    def information_slope(self, t: Array) -> Array:
        """Minus the third derivative, by a central difference."""
        step = 1e-4
        return (self.derivatives(t + step)[1] - self.derivatives(t - step)[1]) / (2 * step)


@dataclass(frozen=True)
class Uncensored(Likelihood):
    family: Family
    y: Array
    n: Array

    def log_density(self, t: Array) -> Array:
        return self.family.log_density(self.y, self.n, t)

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        return self.family.derivatives(self.y, self.n, t)


@dataclass(frozen=True)
class Censored(Likelihood):
    """log P(low <= y <= high), summed in logs so that far tails do not vanish."""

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

    def moments(self, t: Array) -> tuple[Array, Array]:
        """The mean and variance of y, given that it is in its range."""
        probabilities = softmax(self._terms(t), axis=-1)
        mean = (probabilities * self._counts).sum(axis=-1)
        return mean, (probabilities * (self._counts - mean[..., None]) ** 2).sum(axis=-1)

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        """The score at y's conditional mean, and the information less y's conditional variance.

        That is the missing-information principle (Louis 1982) under a canonical link.
        """
        mean, variance = self.moments(t)
        score, information = self.family.derivatives(mean, self.n, t)
        return score, np.maximum(information - variance, 0)


@dataclass(frozen=True)
class Product(Likelihood):
    """Of independent likelihoods, each of some of the levels."""

    factors: tuple[tuple[Array, Likelihood], ...]

    def log_density(self, t: Array) -> Array:
        density = np.zeros(t.shape)
        for levels, factor in self.factors:
            density[..., levels] = factor.log_density(t[..., levels])
        return density

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        score, information = np.zeros(t.shape), np.zeros(t.shape)
        for levels, factor in self.factors:
            score[..., levels], information[..., levels] = factor.derivatives(t[..., levels])
        return score, information


@dataclass(frozen=True)
class ExpectedLogLikelihood(Likelihood):
    """E log p(y | t + sd z) over a standard normal z, by Gauss-Hermite quadrature."""

    likelihood: Likelihood
    sd: Array

    def log_density(self, t: Array) -> Array:
        return WEIGHTS @ self.likelihood.log_density(t + NODES[:, None] * self.sd)

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        score, information = self.likelihood.derivatives(t + NODES[:, None] * self.sd)
        return WEIGHTS @ score, WEIGHTS @ information


def likelihood_of(family: Family, outcomes: Outcomes, level: Array | None = None) -> Product:
    """`level` says which level each outcome measures; without it, they are in the same order."""
    low, high, n = outcomes.low, outcomes.high, family.sizes(outcomes)
    level = np.arange(len(low)) if level is None else level
    exact, hidden = outcomes.used & ~outcomes.censored, outcomes.censored
    factors: list[tuple[Array, Likelihood]] = [
        (level[exact], Uncensored(family, low[exact], n[exact]))
    ]
    if hidden.any():
        factors.append((level[hidden], Censored(family, low[hidden], high[hidden], n[hidden])))
    return Product(tuple(factors))


def imputed(family: Family, outcomes: Outcomes, t: Array) -> Array:
    """The outcomes, with each censored count's expectation within its range."""
    values, hidden = outcomes.low.copy(), outcomes.censored
    if hidden.any():
        part = outcomes.of(hidden)
        values[hidden] = Censored(family, part.low, part.high, part.size).moments(t[hidden])[0]
    return values


def overall_value(family: Family, outcomes: Outcomes, population: Array, t: Array) -> float:
    """The population-weighted mean of the observed rates, prevalences or values."""
    used = outcomes.used
    values = imputed(family, outcomes, t)[used] / family.exposure(outcomes.size[used])
    return float(np.average(values, weights=population[used]))
