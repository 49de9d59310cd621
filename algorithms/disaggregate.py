"""ssd:disaggregate"""

from __future__ import annotations

from typing import Any

from ..core.atlas.single import Atlas
from ..core.inference.fit import build_design
from ..core.pipeline import fit_design
from ..core.prediction.maps import Maps, check_meaning
from ..core.progress import stage
from ..core.provenance import describe_inputs
from ..core.tasks.disaggregate import TASK
from ..core.tasks.reading import read_map_settings, read_settings
from . import map_outputs
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.values import Values
from .fit_inputs import FitAlgorithm


class Disaggregate(FitAlgorithm):
    TASK = TASK
    ICON = "ssd"

    def check(self, values: Values) -> None:
        super().check(values)
        shown = read_map_settings(values)
        check_meaning(read_settings(values).likelihood, shown, map_outputs.wanted_rasters(values))

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        settings, shown = read_settings(values), read_map_settings(values)
        check_meaning(settings.likelihood, shown, map_outputs.wanted_rasters(values))
        inputs, study = self.read_study(settings, 0.08)
        log = AccountLog(feedback)
        log.show(study.account)
        with stage(0.08, 0.1, "Placing knots"):
            design = build_design(study, settings)
        log.show(design.study.account)
        with stage(0.1, 0.85):
            maps = Maps(fit_design(design, settings, describe_inputs(inputs)), shown)
        del design  # Its caches are as large as the maps.
        log.show(maps.model.study.account)

        with stage(0.85, 1):
            return map_outputs.write_fit(Atlas(maps), self.pending.areas, outputs, feedback)
