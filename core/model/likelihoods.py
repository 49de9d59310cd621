"""Likelihoods of each area's observation, as functions of its value t on the additive scale."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from ..arrays import Array
from ..inputs.areas.observations import Observations
from .distributions import normal_rule
from .families import Family

NODES, WEIGHTS = normal_rule(15)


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
