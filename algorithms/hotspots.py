"""ssd:hotspots"""

from __future__ import annotations

from typing import Any, ClassVar

from qgis.core import QgsCoordinateReferenceSystem

from ..core.files.model_file import read_model
from ..core.inputs.account import Account
from ..core.prediction.hotspots import SIDES, Hotspots, HotspotSettings, find_hotspots
from ..core.prediction.maps import Maps
from ..core.progress import stage
from . import map_outputs
from . import parameters as p
from .base import Algorithm
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import Table
from .bridge.styles import Ranked
from .bridge.values import Values


class FindHotspots(Algorithm):
    ID = "hotspots"
    TITLE = "Find hotspots"
    ICON = "hotspots"
    HELP = (
        "Outlines and ranks the places of high risk, or of low, in a saved model.",
        "It flags the surest cells, for as long as the expected share of flagged people whose "
        "rate is not really beyond the threshold stays within the false share. Finding none is a "
        "normal result.",
        "Rank 1 has the most excess cases: those beyond what the overall rate would give.",
    )
    NUMBERS: ClassVar[dict[str, str]] = {
        "HOTSPOT_COUNT": "Number of hotspots",
        "POPULATION_SHARE": "Share of the population in them",
        "EXPECTED_FALSE_SHARE": "Expected share of those flagged wrongly",
    }

    def parameters(self) -> list[Any]:
        return [
            p.saved_model(),
            *map_outputs.map_parameters(saved=True),
            p.number(
                "FALSE_SHARE",
                "Share of flagged people who may be flagged wrongly",
                "As a fraction: with 0.1, at least nine in ten of the people in the hotspots are "
                "expected to live where the rate really is beyond the threshold.",
                HotspotSettings.false_share,
            ),
            p.choice(
                "SIDE",
                "Look for",
                "Places above the threshold, or places below it.",
                ["High risk", "Low risk"],
            ),
            p.vector_output(
                "OUTPUT",
                "Hotspots",
                "Polygons with their rank, the names of the areas that they touch (areas), their "
                "excess cases (excess, excess_lo, excess_hi), the share of their people expected "
                "to be flagged wrongly (false_share), and the fields of 'Aggregate to other "
                "zones'.",
            ),
        ]

    def check(self, values: Values) -> None:
        _read_settings(values)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        settings = _read_settings(values)
        with stage(0, 0.05, "Reading the model"):
            model, saved = read_model(values.file("MODEL"))
        maps = Maps(model, map_outputs.read_map_settings(values, saved))
        AccountLog(feedback).show(Account.after(model.study.account))
        with stage(0.05, 0.97):
            found = find_hotspots(maps, settings)
        for line in found.summary().splitlines():
            feedback.pushInfo(line)
        outputs.write("OUTPUT", lambda: _table(found))
        return found.numbers()


def _read_settings(values: Values) -> HotspotSettings:
    share = values.optional_number("FALSE_SHARE")
    return HotspotSettings(
        HotspotSettings.false_share if share is None else share, values.choice("SIDE", SIDES)
    )


def _table(found: Hotspots) -> Table:
    crs = QgsCoordinateReferenceSystem.fromWkt(found.maps.model.study.grid.crs)
    title = found.title + ": none found" * (not len(found))
    style = Ranked(title, is_high=found.settings.side == "high")
    return Table.of_polygons([shape.wkb for shape in found.geometries], crs, found.columns, style)
