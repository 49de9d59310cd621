"""Empirical Bayes rates of small areas, from counts that may be ranges or missing.

The Poisson-gamma model of Clayton and Kaldor (1987), on two levels. With m a count and E its
expectation at the level above,

    m ~ Poisson(E r),    r ~ Gamma(a, a),    so that    E[r | m] = (m + a) / (E + a)

An area's r is relative to the region, and a small area's to its area. Each level's shape a
maximises the negative binomial likelihood of its counts.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betainc, gammaln, polygamma, xlogy

from ...arrays import Array
from ...distributions import Normal
from ...likelihoods.outcomes import Outcomes

# Our heuristic: the share of a small area's departure from its area that is taken to last. The
# rest bounds how low a rate can be, for many people with no case seldom mean no risk.
LASTING = 0.9
_LOG_SHAPES = (-3.0, 9.0)
_EM_STEPS = 4


def smoothed_log_rates(counts: Outcomes, area: Array) -> Normal:
    """Of each small area, relative to the region. `area` is that of each.

    One without a count has its area's rate, and the variance among small areas.
    """
    known = counts.used & (counts.size > 0)
    seen, own, areas = counts.of(known), area[known], area.max() + 1
    people, cases = np.bincount(own, seen.size, areas), seen.low + 0.5 * seen.censored
    for _ in range(_EM_STEPS if seen.censored.any() else 1):
        totals, overall = np.bincount(own, cases, areas), cases.sum() / people.sum()
        shape = _likeliest_shape(totals, totals, overall * people)
        of_area = (totals + shape) / (overall * people + shape)
        expected = overall * of_area[own] * seen.size
        shape = _likeliest_shape(seen.low, seen.high, expected)
        cases, uncertain = _moments(seen.low, seen.high, expected, shape)
    rate, shapes = np.ones(len(area)), np.full(len(area), shape)
    rate[known] = (cases + shape) / (expected + shape)
    shapes[known] = (cases + shape) ** 2 / (cases + shape + uncertain)  # of the posterior
    # The variance of a gamma's logarithm. Below a shape of 1 it is all in a tail that is cut off.
    variance = polygamma(1, np.maximum(shapes, 1))
    return Normal(np.log(of_area[area] * (1 + LASTING * (rate - 1))), variance)


def _likeliest_shape(low: Array, high: Array, expected: Array) -> float:
    ranged = high > low
    count, mean = low[~ranged], expected[~ranged]

    def cost(log_shape: float) -> float:
        a = np.exp(log_shape)
        exact = gammaln(count + a) - gammaln(a) - a * np.log1p(mean / a)
        exact += xlogy(count, mean / (mean + a))
        chances = _between(low[ranged], high[ranged], a, a / (a + expected[ranged]))
        return -float(exact.sum() + np.log(chances).sum())

    return float(np.exp(minimize_scalar(cost, bounds=_LOG_SHAPES, method="bounded").x))


def _between(low: Array, high: Array, shape: float, p: Array) -> Array:
    """The negative binomial probability of low to high, both included."""

    def below(count: Array) -> Array:
        return np.where(count > 0, betainc(shape, np.clip(count, 1, 1e15), p), 0)

    return np.maximum(below(high + 1) - below(low), 1e-300)


def _moments(low: Array, high: Array, expected: Array, shape: float) -> tuple[Array, Array]:
    """The mean and the variance of each count, given its range. By its factorial moments."""
    mean, variance, ranged = low.copy(), np.zeros(len(low)), high > low
    low, high, expected = low[ranged], high[ranged], expected[ranged]
    chance, once, twice = (
        _between(low - k, high - k, shape + k, shape / (shape + expected)) for k in range(3)
    )
    first = np.clip(expected * once / chance, low, high)
    second = expected**2 * (1 + 1 / shape) * twice / chance
    mean[ranged] = first
    variance[ranged] = np.clip(second + first - first**2, 0, (high - low) ** 2 / 4)
    return mean, variance
