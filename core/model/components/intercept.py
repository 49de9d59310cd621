"""The intercept, under a prior that is all but flat."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..component import Context, Regression, Sites, Variance

VARIANCE = 1e4


@dataclass(frozen=True)
class Intercept(Regression):
    @property
    def size(self) -> int:
        return 1

    def columns(self, sites: Sites) -> Array:
        return np.ones((len(sites.points), 1))

    def variances(self, context: Context) -> list[Variance]:
        return [Variance(None, VARIANCE)]
