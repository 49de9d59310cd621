"""ssd:predict"""

from __future__ import annotations

from typing import Any

from ..core.files.model_file import read_model
from ..core.inputs.account import Account
from ..core.prediction.maps import Maps, check_meaning
from ..core.prediction.scenario import build_scenario
from ..core.progress import stage
from ..core.tasks.predict import TASK, read_replacements
from ..core.tasks.reading import read_map_settings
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
        with stage(0, 0.1, "Reading the model"):
            model, saved = read_model(values.file("MODEL"))
        shown, account = (
            read_map_settings(values, saved),
            Account.after(model.study.account),
        )
        check_meaning(model.settings.likelihood, shown, map_outputs.wanted_rasters(values))
        with stage(0.1, 0.7, "Predicting cells"):
            projections = QgisProjections(values.context.transformContext())
            maps = Maps(
                model, shown, build_scenario(model, self._replacements, projections, account)
            )
        AccountLog(feedback).show(account)
        with stage(0.7, 1, "Writing the rasters"):
            map_outputs.write_rasters(maps, outputs)
        return maps.numbers()
