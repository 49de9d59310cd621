"""ssd:aggregate"""

from __future__ import annotations

from typing import Any

from ..core import limits
from ..core.files.model_file import read_model
from ..core.inputs.account import Account
from ..core.prediction.maps import Maps
from ..core.prediction.zones import aggregate_zones
from ..core.progress import stage
from ..core.tasks.aggregate import TASK
from ..core.tasks.reading import read_map_settings
from .base import Algorithm
from .bridge.features import LayerFeatures
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import Table
from .bridge.projections import QgisProjections
from .bridge.styles import choropleth
from .bridge.values import Values


class Aggregate(Algorithm):
    TASK = TASK
    ICON = "aggregate"

    def check(self, values: Values) -> None:
        LayerFeatures(values, "ZONES", limits.MAX_ZONES)

    def prepare_inputs(self, values: Values) -> None:
        self._zones = LayerFeatures(values, "ZONES", limits.MAX_ZONES)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        with stage(0, 0.05, "Reading the model"):
            model, saved = read_model(values.file("MODEL"))
        maps, account = (
            Maps(model, read_map_settings(values, saved)),
            Account.after(model.study.account),
        )
        with stage(0.05, 0.97):
            projections = QgisProjections(values.context.transformContext())
            columns = aggregate_zones(maps, self._zones.read(), projections, account)
        AccountLog(feedback).show(account)
        style = choropleth(f"{maps.title('risk')} by zone", "risk", columns["risk"])
        outputs.write("OUTPUT", lambda: Table.joined(self._zones, columns, style))
        return {}
