"""ssd:disaggregate"""

from __future__ import annotations

from typing import Any

from ..core.files.model_file import write_model
from ..core.inference.fit import build_design
from ..core.pipeline import fit_design
from ..core.prediction.maps import Maps, check_meaning
from ..core.prediction.tables import area_table, effect_table
from ..core.progress import stage
from ..core.provenance import describe_inputs
from ..core.report.fit_report import fit_report
from ..core.tasks.disaggregate import TASK
from ..core.tasks.reading import read_map_settings, read_settings
from . import map_outputs
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import File, Page, Table
from .bridge.styles import Named, choropleth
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
        log.show(maps.model.study.account)

        with stage(0.85, 0.93, "Writing the rasters"):
            map_outputs.write_rasters(maps, outputs)
        with stage(0.93, 0.97, "Writing the report"):
            outputs.write("REPORT", lambda: Page(fit_report(maps)))
        with stage(0.97, 1, "Writing the other outputs"):
            outputs.write("MODEL", lambda: File(lambda path: write_model(path, maps.model, shown)))
            outputs.write("AREAS", lambda: self._areas(maps))
            effects = Named(f"Covariate effects ({maps.words.effect})")
            outputs.write("EFFECTS", lambda: Table.plain(effect_table(maps), effects))
        feedback.pushInfo(maps.summary())
        return maps.numbers()

    def _areas(self, maps: Maps) -> Table:
        columns = area_table(maps)
        style = choropleth(f"{maps.title('risk')} by area", "risk", columns["risk"])
        return Table.joined(self.pending.areas, columns, style)
