"""Gaussian processes over a study's periods, which may be unevenly spaced.

The time scales are our own, and docs/time.md gives the evidence.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, row_dots
from ..inputs.time.axis import TimeAxis

# Slow processes keep so many modes. What is faster is left to the anomalies.
_LASTING_MODES, _FADING_MODES = 8, 12
# The time in which an anomaly fades by 1 / e: a wide one, an area's own, and the least for either.
_ANOMALY_YEARS, _LOCAL_YEARS, _LEAST_STEPS = 0.75, 1 / 3, 2.0
_TREND_YEARS = 5.0  # likewise, for a slope
_HARMONICS, _LOCAL_HARMONICS = 8, 2


@dataclass(frozen=True)
class Process:
    """x = modes @ amplitudes, which are independent. A forecast adds an innovation to that.

    A mode is here a basis function of time, and not the peak of a posterior.
    """

    modes: Array  # (periods, modes)
    variances: Array  # (modes,)
    innovation: Array  # (periods,): its variance, which is 0 in the observed ones

    @classmethod
    def of(cls, modes: Array, variances: Array) -> Process:
        return cls(modes, variances, np.zeros(len(modes)))

    @classmethod
    def whole(cls, covariance: Array) -> Process:
        variances, modes = np.linalg.eigh(covariance)
        return cls.of(modes, np.maximum(variances, 0))

    def variance(self, weights: Array) -> Array:
        """Of each weighted sum, for `weights` of shape (sums, periods)."""
        return (weights @ self.modes) ** 2 @ self.variances + weights**2 @ self.innovation


@dataclass(frozen=True)
class Processes:
    """Each has a variance of about 1. Those that are slow are centred over the observed periods."""

    time: TimeAxis

    @cached_property
    def walk(self) -> Process:
        """A random walk, whose change in ten years has variance 1."""
        return self._leading(-self._lags / self._decade / 2, _LASTING_MODES)

    @cached_property
    def trend(self) -> Process:
        """The integral of a slope that is an autoregression, so that it fades. Scaled as the walk.

        With a the lag over the slope's time scale, its variogram is a - 1 + exp(-a).
        """
        scale = _TREND_YEARS * max(self.time.per_year, 1)
        variogram, whole = (a / scale + np.expm1(-a / scale) for a in (self._lags, self._decade))
        return self._leading(-variogram / whole / 2, _LASTING_MODES)

    @cached_property
    def anomaly(self) -> Process:
        """A stationary first-order autoregression in real time."""
        return Process.whole(self._fading(self._lags, _ANOMALY_YEARS))

    @cached_property
    def slow_anomaly(self) -> Process:
        return self._leading(self._fading(self._lags, _ANOMALY_YEARS), _FADING_MODES)

    @cached_property
    def local_anomaly(self) -> Process:
        return Process.whole(self._fading(self._lags, _LOCAL_YEARS))

    @cached_property
    def persistence(self) -> Array:
        """The local anomaly's correlation with that of the period before; 0 in the first."""
        return np.append(0, self._fading(np.diff(self.time.steps), _LOCAL_YEARS))

    @cached_property
    def noise(self) -> Process:
        """Independent in each period. Any orthonormal modes would do, so it has the anomaly's."""
        return replace(self.anomaly, variances=np.ones(len(self.time.steps)))

    @cached_property
    def season(self) -> Process:
        return self._harmonics(_HARMONICS)

    @cached_property
    def local_season(self) -> Process:
        """Enough to change the season's size, timing and skew."""
        return self._harmonics(_LOCAL_HARMONICS)

    def _harmonics(self, most: int) -> Process:
        """Of the year, as far as the periods resolve them. The k-th has a variance of k^-3."""
        order = np.arange(1, min(most, round(self.time.per_year) // 2) + 1)
        angles, variances = 2 * np.pi * np.outer(self.time.years, order), order**-3.0
        modes = np.hstack([np.cos(angles), np.sin(angles)])
        return Process.of(modes, np.tile(variances / variances.sum(), 2))

    def _leading(self, covariance: Array, most: int) -> Process:
        """The leading eigenvectors over the observed periods, carried on by simple kriging.

        `covariance` is centred here, so minus a variogram will do.
        """
        seen = self.time.observed
        covariance = covariance - covariance[:seen].mean(axis=0)
        covariance -= covariance[:, :seen].mean(axis=1, keepdims=True)
        sizes, vectors = np.linalg.eigh(covariance[:seen, :seen])
        kept = np.flatnonzero(sizes > 1e-9 * sizes[-1])[::-1][:most]
        modes = covariance[:, :seen] @ vectors[:, kept] / sizes[kept]
        innovation = np.maximum(np.diag(covariance) - row_dots(modes * sizes[kept], modes), 0)
        innovation[:seen] = 0
        return Process(modes, sizes[kept], innovation)

    @property
    def _lags(self) -> Array:
        return np.abs(self.time.steps[:, None] - self.time.steps)

    @property
    def _decade(self) -> float:
        return 10 * self.time.per_year

    def _fading(self, lags: Array, years: float) -> Array:
        return np.exp(-lags / max(years * self.time.per_year, _LEAST_STEPS))
