"""A straight line in time, common to all areas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..component import Context, Expansion, Sd, Temporal, Variance
from ..processes import TimeBasis

SD = Sd("common line", 3.0)  # of its rise from the first period to the last


@dataclass(frozen=True)
class TimeTrend(Temporal):
    def expand(self, context: Context, time: TimeBasis) -> Expansion:
        areas, mode = len(context.information), np.arange(1, time.count)
        return Expansion(
            patterns=np.ones((areas, 1)),
            residual=np.zeros(areas),
            pattern=np.zeros_like(mode),
            mode=mode,
            scale=time.line[mode],
            coefficient=np.zeros_like(mode),
            variances=[Variance(SD, 1.0, process=time.straight_line())],
        )
