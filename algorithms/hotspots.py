"""ssd:hotspots"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsCoordinateReferenceSystem

from ..core.files.model_file import read_model
from ..core.inputs.account import Account
from ..core.prediction.hotspots import Hotspots, find_hotspots
from ..core.prediction.maps import Maps
from ..core.progress import stage
from ..core.tasks.hotspots import TASK, read_hotspot_settings
from ..core.tasks.reading import read_map_settings
from .base import Algorithm
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import Table
from .bridge.styles import Ranked
from .bridge.values import Values


class FindHotspots(Algorithm):
    TASK = TASK
    ICON = "hotspots"

    def check(self, values: Values) -> None:
        read_hotspot_settings(values)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        settings = read_hotspot_settings(values)
        with stage(0, 0.05, "Reading the model"):
            model, saved = read_model(values.file("MODEL"))
        maps = Maps(model, read_map_settings(values, saved))
        AccountLog(feedback).show(Account.after(model.study.account))
        with stage(0.05, 0.97):
            found = find_hotspots(maps, settings)
        for line in found.summary().splitlines():
            feedback.pushInfo(line)
        outputs.write("OUTPUT", lambda: _table(found))
        return found.numbers()


def _table(found: Hotspots) -> Table:
    crs = QgsCoordinateReferenceSystem.fromWkt(found.maps.model.study.grid.crs)
    title = found.title + ": none found" * (not len(found))
    style = Ranked(title, is_high=found.settings.side == "high")
    return Table.of_polygons([shape.wkb for shape in found.geometries], crs, found.columns, style)
