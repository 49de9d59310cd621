"""ssd:disaggregate"""

from __future__ import annotations

from typing import Any

from ..core.files.model_file import write_model
from ..core.inference.fit import build_design
from ..core.pipeline import fit_design
from ..core.prediction.maps import EXTRA_RASTERS, MAIN_RASTERS, Maps, check_meaning
from ..core.prediction.tables import area_table, effect_table
from ..core.progress import stage
from ..core.provenance import describe_inputs
from ..core.report.fit_report import fit_report
from . import map_outputs
from . import parameters as p
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import File, Page, Table
from .bridge.styles import Named, choropleth
from .bridge.values import Values
from .fit_inputs import FitAlgorithm, read_settings
from .fit_parameters import data_parameters, model_parameters


class Disaggregate(FitAlgorithm):
    ID = "disaggregate"
    TITLE = "Disaggregate counts"
    ICON = "ssd"
    HELP = (
        "Maps the risk inside areas from their counts, with credible intervals and the "
        "probability of exceeding a threshold.",
        "A first run needs only the areas, the count and a population: a field, a raster or both. "
        "Covariate rasters add the detail. Hover over a parameter for its help.",
        "Nothing is observed inside an area: detail there comes from covariates and smoothness, "
        "and a pattern seen between areas is taken to hold only partly within them. Read the risk "
        "together with its bounds, and read the warnings in the log.",
        "The model is that of Rutten, Neyens, Duarte and Faes. The default, calibrated variant of "
        "it is this plugin's own.",
    )
    NUMBERS = map_outputs.NUMBERS

    def parameters(self) -> list[Any]:
        return [
            *data_parameters(),
            *map_outputs.map_parameters(),
            *model_parameters(),
            *p.advanced(map_outputs.mask_parameter()),
            *map_outputs.raster_parameters(MAIN_RASTERS),
            p.report_output(
                "One self-contained page: the finding, maps, effects, checks, warnings and "
                "settings."
            ),
            *map_outputs.raster_parameters(EXTRA_RASTERS),
            p.vector_output(
                "AREAS",
                "Areas with estimates",
                "The areas with their fitted count (fitted, fitted_lo, fitted_hi), rate (risk, "
                "risk_lo, risk_hi) and exceedance.",
                by_default=False,
            ),
            p.vector_output(
                "EFFECTS",
                "Covariate effects",
                "A table of term, value, estimate, lower and upper, as relative risks: for 1 unit "
                "more of a linear covariate, and against a reference value for the others.",
                p.TABLE,
                by_default=False,
            ),
            p.file_output(
                "MODEL",
                "Saved model",
                "The fitted model, for new thresholds, what-if maps and other zones with no refit. "
                "It holds the counts.",
                p.MODEL_FILTER,
                by_default=False,
            ),
        ]

    def check(self, values: Values) -> None:
        super().check(values)
        shown = map_outputs.read_map_settings(values)
        check_meaning(read_settings(values).likelihood, shown, map_outputs.wanted_rasters(values))

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        settings, shown = read_settings(values), map_outputs.read_map_settings(values)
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
