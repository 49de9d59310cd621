"""What changes from period to period: in all areas alike, among neighbours, and in each alone.

A change lasts (a walk), fades (an anomaly) or passes (noise). A walk's SD is that of its change
in ten years. The priors are our own: docs/time.md gives the evidence.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..component import Interaction, Sd, Space, Temporal
from ..processes import Processes

# A gamma prior of this shape has more mass near 0 than an exponential, and a longer tail. Local
# changes are mostly absent, and large where they are not.
_SHAPE = 0.5


@dataclass(frozen=True)
class PeriodEffect(Temporal):
    """Common to all areas."""

    def interactions(self, processes: Processes) -> list[Interaction]:
        # Epidemics and the weather move weeks and months further than they move years.
        rate = 6.0 if processes.time.divides_the_year else 15.0
        return [
            Interaction(Sd("common walk", 5.0), Space.COMMON, processes.walk),
            Interaction(Sd("common anomaly", rate), Space.COMMON, processes.anomaly),
            Interaction(Sd("common iid", 15.0), Space.COMMON, processes.noise),
        ]


@dataclass(frozen=True)
class SpaceTimeField(Temporal):
    """Shared by neighbours."""

    def interactions(self, processes: Processes) -> list[Interaction]:
        return [
            Interaction(Sd("field walk", 5.0), Space.FIELD, processes.walk),
            Interaction(Sd("field anomaly", 8.0, _SHAPE), Space.FIELD, processes.slow_anomaly),
        ]


@dataclass(frozen=True)
class AreaTimeEffect(Temporal):
    """Each area's own."""

    def interactions(self, processes: Processes) -> list[Interaction]:
        return [
            Interaction(Sd("own walk", 6.0, _SHAPE), Space.OWN, processes.walk),
            Interaction(Sd("own anomaly", 20.0, _SHAPE), Space.OWN, processes.local_anomaly),
            Interaction(Sd("own iid", 20.0, _SHAPE), Space.OWN, processes.noise),
        ]
