"""A cycle of one year, whose size and timing may vary over space. Where there is none, it is 0."""

from __future__ import annotations

from dataclasses import dataclass

from ..component import Interaction, Sd, Space, Temporal
from ..processes import Processes

COMMON_SEASON = Sd("common season", 3.0)


@dataclass(frozen=True)
class Season(Temporal):
    def interactions(self, processes: Processes) -> list[Interaction]:
        return [
            Interaction(COMMON_SEASON, Space.COMMON, processes.season),
            Interaction(Sd("field season", 10.0), Space.FIELD, processes.local_season),
            Interaction(Sd("own season", 20.0), Space.OWN, processes.local_season),
        ]
