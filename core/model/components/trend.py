"""A plane in the ground coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...inputs.study import Study
from ..component import Context, Regression, Sites, Variance
from .linear import Linear

SLOPE_SD = 0.05  # for one SD of a coordinate. A free trend hides the evidence for a long range


@dataclass(frozen=True)
class Trend(Regression):
    axes: tuple[Linear, Linear]

    @classmethod
    def of(cls, study: Study) -> Trend:
        x, y = study.ground.centres(study.pieces.cells).T
        return cls((Linear.of("x", x), Linear.of("y", y)))

    @property
    def size(self) -> int:
        return 2

    def columns(self, sites: Sites) -> Array:
        return np.vstack([axis.basis(at).T for axis, at in zip(self.axes, sites.points.T)]).T

    def variances(self, context: Context) -> list[Variance]:
        return [Variance(None, SLOPE_SD**2)]
