"""The calibrated variant's priors. docs/method.md gives the reasons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..model.design import Design
from .scales import splines_of

PRECISIONS = {"intercept": 1e-4, "trend": 50.0, "slope": 1.0, "category": 1.0}
ERROR_RATE = 7.0
FIELD_RATE = 1.5
SPLINE_RATE = 3.0
SHORT_RANGE = 0.02  # of the region's diagonal


@dataclass(frozen=True)
class SdPrior:
    """Exponential on each SD: a penalised-complexity prior. Densities are of the log SDs."""

    rates: Array

    @classmethod
    def of(cls, design: Design) -> SdPrior:
        splines = [SPLINE_RATE * spline.wiggle_size for spline in splines_of(design)]
        return cls(np.array([ERROR_RATE, FIELD_RATE, *splines]))

    def start(self) -> Array:
        return np.log(0.7 / self.rates)

    def log_density(self, log_sds: Array) -> float:
        return float((log_sds - self.rates * np.exp(log_sds)).sum())

    def gradient(self, log_sds: Array) -> Array:
        return 1 - self.rates * np.exp(log_sds)

    def curvature(self, log_sds: Array) -> Array:
        return np.diag(self.rates * np.exp(log_sds))


def range_log_density(log_range: Array, diagonal: float) -> Array:
    """Of the log range, under the penalised-complexity prior r^-2 exp(-r0 / r)."""
    return -log_range - SHORT_RANGE * diagonal * np.exp(-log_range)
