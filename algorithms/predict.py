"""ssd:predict"""

from __future__ import annotations

from typing import Any

from ..core.atlas.over_time import check_change
from ..core.prediction.maps import check_meaning
from ..core.progress import stage
from ..core.series.maps import CHANGE_RASTERS
from ..core.tasks.predict import TASK, as_fitted, read_replacements
from . import map_outputs
from .base import Algorithm
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.projections import QgisProjections
from .bridge.values import Values


class Predict(Algorithm):
    TASK = TASK
    ICON = "predict"

    def prepare_inputs(self, values: Values) -> None:
        self._replacements = read_replacements(values)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        atlas, account = map_outputs.read_saved(values)
        maps = atlas.maps
        check_meaning(
            maps.model.settings.likelihood, maps.settings, map_outputs.wanted_rasters(values)
        )
        with stage(0.05, 0.7, "Predicting cells"):
            projections = QgisProjections(values.context.transformContext())
            replacements = as_fitted(self._replacements, values, maps.run_settings(), account)
            atlas = atlas.what_if(replacements, projections, account)
        check_change(atlas, [name for name in CHANGE_RASTERS if outputs.wants(name.upper())])
        AccountLog(feedback).show(account)
        with stage(0.7, 1, "Writing the rasters"):
            map_outputs.write_rasters(atlas, outputs)
        return atlas.maps.numbers()
