"""The posterior between areas: all that the areas' outcomes say.

The coefficients and the levels of a period are linear in one vector z of standard normals. Its
first entries belong to the time-invariant coefficients, and the others are the period's own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, row_dots
from ..distributions import MultivariateNormal, Normal


@dataclass(frozen=True)
class Levels:
    """mean + loading z, plus independent noise that makes up each one's variance."""

    marginal: Normal
    loading: Array  # (areas, normals)

    @property
    def own_variance(self) -> Array:
        loading = self.loading.astype(float)
        return np.maximum(self.marginal.variance - row_dots(loading, loading), 0)

    def of(self, areas: Array) -> Levels:
        return Levels(self.marginal.of(areas), self.loading[areas])

    def mean_variance(self, weights: Array) -> float:
        """Of their weighted sum."""
        return float(((weights @ self.loading) ** 2).sum() + weights**2 @ self.own_variance)

    def less_mean(self, weights: Array) -> Normal:
        """Each one less their weighted sum."""
        apart: Array = self.loading - weights @ self.loading
        own = self.own_variance
        variance = row_dots(apart, apart) + own * (1 - 2 * weights) + weights**2 @ own
        return Normal(self.marginal.mean - weights @ self.marginal.mean, variance)


@dataclass(frozen=True)
class Estimates:
    """Posterior geometric means: the range on the ground, and SDs in the unit of the link."""

    range: float
    spatial_sd: float
    error_sd: float


@dataclass(frozen=True)
class TemporalPart:
    """What the temporal components add inside areas: to a period, or from one to another."""

    field: Array  # (cells,): the posterior mean of their fields
    field_within: Array  # (areas,): those fields' prior variance around each area's mean
    error: float  # the prior variance of the areas' own effects


@dataclass(frozen=True)
class AreaPeriod:
    """Of every area, whether or not it has an outcome in the period."""

    levels: Levels
    left_out: Normal  # each level as all other outcomes predict it
    temporal: TemporalPart | None = None


@dataclass(frozen=True)
class AreaChange:
    """Between the periods that `TimeAxis.compared` gives."""

    levels: Levels
    weights: Array  # on the periods: those at the start add up to -1, and those at the end to 1
    temporal: TemporalPart
    sds: dict[str, float]  # of the temporal components, in the unit of the link
    season: Normal | None  # what is common to all areas of it, in each period


@dataclass(frozen=True)
class AreaPosterior:
    coefficients: MultivariateNormal  # the design's. Those of the knots are for the estimated range
    periods: tuple[AreaPeriod, ...]
    estimates: Estimates
    error_variance: float  # this and the next two are posterior means
    field_variance: float  # at the estimated range
    field_within: float  # the field's variance around an area's mean
    log_variance: float  # the posterior variance of the logarithm of that
    change: AreaChange | None = None

    def marginal(self, period: int) -> Normal:
        return self.periods[period].levels.marginal
