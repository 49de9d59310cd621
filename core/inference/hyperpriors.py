"""The densities of the default variant's priors on the SDs and the range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..model import correlations, priors
from ..model.design import Design
from .scales import splines_of


@dataclass(frozen=True)
class SdPrior:
    """A gamma prior on each SD. Densities are of the log SDs."""

    shapes: Array
    rates: Array

    @classmethod
    def of(cls, design: Design, information: Array) -> SdPrior:
        """`information` is each area's at the overall rate: for counts, its expected cases."""
        splines = [priors.SPLINE_RATE * spline.wiggle_size for spline in splines_of(design)]
        return cls(
            np.array([1, priors.FIELD_SHAPE] + [1] * len(splines)),
            np.array([priors.ERROR_RATE, priors.field_rate(information), *splines]),
        )

    def start(self) -> Array:
        return np.log(0.5 / self.rates)

    def log_density(self, log_sds: Array) -> float:
        return float((self.shapes * log_sds - self.rates * np.exp(log_sds)).sum())

    def gradient(self, log_sds: Array) -> Array:
        return self.shapes - self.rates * np.exp(log_sds)

    def curvature(self, log_sds: Array) -> Array:
        return np.diag(self.rates * np.exp(log_sds))


@dataclass(frozen=True)
class RangePrior:
    """A generalised inverse Gaussian: a power law that fades out below `short` and above `long`."""

    short: float
    long: float

    @classmethod
    def of(cls, design: Design) -> RangePrior:
        pieces, correlation = design.pieces, correlations.BY_NAME[design.structure.correlation]
        surface = design.study.ground.cell_areas(pieces.cells) @ pieces.cell_sums(pieces.fraction)
        width = np.sqrt(surface / pieces.area_count)
        return cls(
            float(priors.SHORT_REACH * width / correlations.reach(correlation, 0.3)),
            priors.LONG_REACH * design.diagonal / correlations.reach(correlation, 0.9),
        )

    def log_density(self, log_range: float) -> float:
        """Of the log range."""
        range_ = np.exp(log_range)
        return float(-priors.RANGE_SHAPE * log_range - self.short / range_ - range_ / self.long)
