"""Correlation functions of t, the distance over the range: a scale, and not a practical range."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from ..arrays import Array

Correlation = Callable[[Array], Array]


def exponential(t: Array) -> Array:
    return np.exp(-t)


def matern(t: Array) -> Array:
    """Of smoothness 3/2."""
    return (1 + t) * np.exp(-t)


def spherical(t: Array) -> Array:
    q = np.minimum(t, 1)
    return 1 - q * (1.5 - 0.5 * q * q)


def circular(t: Array) -> Array:
    q = np.minimum(t, 1)
    return 1 - (2 / np.pi) * (q * np.sqrt(1 - q * q) + np.arcsin(q))


BY_NAME: dict[str, Correlation] = {
    function.__name__: function for function in (exponential, matern, spherical, circular)
}


# Whitening magnifies rounding error, which only the smooth Matern basis cannot bear.
PRECISION: dict[Correlation, type] = {
    exponential: np.float32,
    spherical: np.float32,
    circular: np.float32,
}


def between(correlation: Correlation, points: Array, knots: Array, range_: float) -> Array:
    """The correlations of a few points, with shape (points, knots)."""
    t = cdist(points / range_, knots / range_, "sqeuclidean")
    t = t.astype(PRECISION.get(correlation, float), copy=False)
    return correlation(np.sqrt(t, out=t))


def reach(correlation: Correlation, level: float) -> float:
    """The distance, in ranges, at which the correlation has fallen to `level`."""
    return float(brentq(lambda t: correlation(np.array(t)) - level, 0, 50))
