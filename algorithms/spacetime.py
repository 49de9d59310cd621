"""ssd:spacetime"""

from __future__ import annotations

from typing import Any

from ..core import limits
from ..core.account import Account
from ..core.atlas.over_time import atlas_of
from ..core.inputs.areas.observations import read_table
from ..core.prediction.maps import check_meaning
from ..core.progress import stage
from ..core.series.pipeline import fit_series
from ..core.series.rows import check_timing, read_rows
from ..core.series.study import check_rows
from ..core.tasks.reading import read_map_settings, read_settings
from ..core.tasks.spacetime import TASK, read_timing
from . import map_outputs
from .base import Algorithm
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.values import Values
from .fit_inputs import PendingInputs


class Spacetime(Algorithm):
    TASK = TASK
    ICON = "spacetime"

    def check(self, values: Values) -> None:
        settings, timing, shown = (
            read_settings(values),
            read_timing(values),
            read_map_settings(values),
        )
        check_meaning(settings.likelihood, shown, map_outputs.wanted_rasters(values))
        inputs = PendingInputs(values, limits.MAX_AREA_PERIODS).glance()
        check_timing(inputs, timing)
        if len(inputs.areas.ids):
            rows = read_rows(inputs, timing, settings, Account())
            check_rows(rows, settings)
            read_table(rows.inputs, settings, Account())

    def prepare_inputs(self, values: Values) -> None:
        self._pending = PendingInputs(values, limits.MAX_AREA_PERIODS)

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        settings, timing, shown = (
            read_settings(values),
            read_timing(values),
            read_map_settings(values),
        )
        check_meaning(settings.likelihood, shown, map_outputs.wanted_rasters(values))
        pending, log = self._pending, AccountLog(feedback)
        with stage(0, 0.8):
            series = fit_series(pending.read(), timing, settings, pending.projections, log.show)
        log.show(series.latest.study.account)
        with stage(0.8, 1):
            return map_outputs.write_fit(atlas_of(series, shown), pending.areas, outputs, feedback)
