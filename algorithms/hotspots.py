"""ssd:hotspots"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsCoordinateReferenceSystem

from ..core.atlas.single import Atlas
from ..core.prediction.hotspots import Hotspots
from ..core.progress import stage
from ..core.tasks.hotspots import TASK, read_hotspot_settings
from . import map_outputs
from .base import Algorithm
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import Table
from .bridge.styles import Ranked
from .bridge.temporal import in_time
from .bridge.values import Values


class FindHotspots(Algorithm):
    TASK = TASK
    ICON = "hotspots"

    def check(self, values: Values) -> None:
        read_hotspot_settings(values)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        settings = read_hotspot_settings(values)
        atlas, account = map_outputs.read_saved(values)
        AccountLog(feedback).show(account)
        with stage(0.05, 0.97):
            found = atlas.hotspots(settings)
        for line in found.summary().splitlines():
            feedback.pushInfo(line)
        outputs.write("OUTPUT", lambda: _table(found, atlas))
        return found.numbers()


def _table(found: Hotspots, atlas: Atlas) -> Table:
    crs = QgsCoordinateReferenceSystem.fromWkt(found.maps.model.study.grid.crs)
    title = found.title + ": none found" * (not len(found))
    style = in_time(Ranked(title, is_high=found.settings.side == "high"), atlas.periods)
    return Table.of_polygons([shape.wkb for shape in found.geometries], crs, found.columns, style)
