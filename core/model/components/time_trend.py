"""A trend in time, common to all areas. It fades, and does not run on for ever."""

from __future__ import annotations

from dataclasses import dataclass

from ..component import Interaction, Sd, Space, Temporal
from ..processes import Processes

SD = Sd("common trend", 3.0)  # of its rise in ten years


@dataclass(frozen=True)
class TimeTrend(Temporal):
    def interactions(self, processes: Processes) -> list[Interaction]:
        return [Interaction(SD, Space.COMMON, processes.trend)]
