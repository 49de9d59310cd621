"""ssd:aggregate"""

from __future__ import annotations

from typing import Any

from ..core import limits
from ..core.progress import stage
from ..core.tasks.aggregate import TASK
from . import map_outputs
from .base import Algorithm
from .bridge.features import LayerFeatures
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.projections import QgisProjections
from .bridge.values import Values


class Aggregate(Algorithm):
    TASK = TASK
    ICON = "aggregate"

    def check(self, values: Values) -> None:
        LayerFeatures(values, "ZONES", limits.MAX_ZONES)

    def prepare_inputs(self, values: Values) -> None:
        self._zones = LayerFeatures(values, "ZONES", limits.MAX_ZONES)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        atlas, account = map_outputs.read_saved(values)
        with stage(0.05, 0.97):
            projections = QgisProjections(values.context.transformContext())
            joined = atlas.zones(self._zones.read(), projections, account)
        AccountLog(feedback).show(account)
        outputs.write("OUTPUT", lambda: map_outputs.estimates(atlas, self._zones, joined, "zone"))
        return {}
