"""A stationary Gaussian field, as a predictive process on knots (Banerjee et al. 2008).

The variance of an area's mean that the knots miss joins the area's own effect, as in the modified
predictive process (Finley et al. 2009). The priors are our own: docs/method.md gives the evidence.
The SD's depends on the amount of data: Gamma(3.5, rate 0.25 + 40 / cases + 5 / areas).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...inputs.study import Study
from ...settings import ModelSettings
from .. import correlations
from ..component import Component, Context, Sd, Variance
from ..knots import automatic_count, fill_space
from ..lattice import automatic_stride
from ..predictive_process import PredictiveProcess

if TYPE_CHECKING:
    from ..design import Design

SPATIAL = "spatial"
SD_SHAPE = 3.5  # of a gamma prior: areas that look alike need not be even inside
RANGE_SHAPE = 1.0
SHORT_REACH = 1.15  # ranges fade out where the correlation falls to 0.3 within this many areas
LONG_REACH = 0.1  # and where it stays above 0.9 over this share of the region


@dataclass(frozen=True)
class RangePrior:
    """A generalised inverse Gaussian: p(r) = r^-(1 + shape) exp(-short / r - r / long)."""

    short: float
    long: float

    def log_density(self, log_range: float) -> float:
        """Of the log range, up to a constant."""
        range_ = np.exp(log_range)
        return float(-RANGE_SHAPE * log_range - self.short / range_ - range_ / self.long)


@dataclass(frozen=True)
class SpatialField(Component):
    knots: Array  # (knots, 2), on the ground
    correlation: str
    stride: int  # in cells, of the lattice on which the basis is evaluated

    @classmethod
    def of(cls, study: Study, settings: ModelSettings) -> SpatialField:
        knots = study.knots
        if knots is None:
            areas = len(np.unique(study.observations.area))
            count = settings.knots or automatic_count(areas, settings.variant)
            knots = fill_space(study.pieces, study.ground, count, settings.seed)
        stride = automatic_stride(study.pieces.grid_cell_count, len(knots), settings.variant)
        return cls(knots, settings.correlation, stride)

    @property
    def size(self) -> int:
        return len(self.knots)

    def at(self, range_: float) -> PredictiveProcess:
        return PredictiveProcess(correlations.BY_NAME[self.correlation], self.knots, range_)

    def range_for(self, distance: float, correlation: float) -> float:
        """The range at which places this far apart have this correlation."""
        return distance / correlations.reach(correlations.BY_NAME[self.correlation], correlation)

    def range_prior(self, design: Design) -> RangePrior:
        return RangePrior(
            self.range_for(SHORT_REACH * design.area_width, 0.3),
            self.range_for(LONG_REACH * design.diagonal, 0.9),
        )

    def variances(self, context: Context) -> list[Variance]:
        # Weak where the data can speak. With few cases or areas, it keeps the SD near 1.
        rate = 0.25 + 40 / context.information.sum() + 5 / np.count_nonzero(context.information)
        sd = Sd(SPATIAL, float(rate), SD_SHAPE, context.settings.fixed_spatial_sd)
        means = context.block_averages
        if means is None:
            return [Variance(sd, 1.0)]
        return [Variance(sd, 1.0, means.residual, field_within=means.within)]
