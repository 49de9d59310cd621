"""ssd:crossvalidate"""

from __future__ import annotations

from typing import Any

from ..core.assessment.crossvalidation import cross_validate
from ..core.prediction.tables import Columns
from ..core.progress import stage
from ..core.provenance import describe_inputs
from ..core.report.validation_report import validation_report
from ..core.settings import FOLD_TYPES, MapSettings
from . import parameters as p
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import Page, Table
from .bridge.styles import choropleth
from .bridge.values import Values
from .fit_inputs import FitAlgorithm, read_settings
from .fit_parameters import data_parameters, model_parameters
from .map_outputs import level_parameter

_RIVALS = {
    "model": ("", "the model"),
    "glm": ("GLM_", "covariates only"),
    "constant": ("CONSTANT_", "a constant"),
}
_SCORES = {"LOG_SCORE": "Log score", "DEVIANCE": "Deviance", "COVERAGE": "Coverage"}


class CrossValidate(FitAlgorithm):
    ID = "crossvalidate"
    TITLE = "Cross-validate a model"
    ICON = "crossvalidate"
    HELP = (
        "Tests how well a model predicts areas that it has not seen, beside a constant rate and a "
        "model with covariates only.",
        "Each fold is a whole refit. A lower log score and deviance are better, and coverage "
        "should be near the interval level. This cannot test the detail inside areas.",
    )
    NUMBERS = {  # noqa: RUF012 - declared a class variable in the base
        prefix + score: f"{label} of {rival}"
        for prefix, rival in _RIVALS.values()
        for score, label in _SCORES.items()
    }

    def parameters(self) -> list[Any]:
        return [
            *data_parameters(),
            p.number(
                "FOLDS",
                "Folds",
                "How many groups of areas are held out, one at a time.",
                5,
                whole=True,
            ),
            p.choice(
                "FOLD_TYPE",
                "Folds are",
                "Random folds test filling gaps among neighbours. Spatial blocks test predicting a "
                "whole region, which is harder.",
                ["Random", "Spatial blocks"],
            ),
            level_parameter(),
            *model_parameters(),
            p.vector_output(
                "OUTPUT",
                "Held-out predictions",
                "The areas with fold, observed, predicted, its prediction interval (pred_lo, "
                "pred_hi) and log_score.",
            ),
            p.report_output("One self-contained page with the scores and their meaning."),
        ]

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        settings, level = read_settings(values), MapSettings(level=values.number("LEVEL")).level
        inputs, study = self.read_study(settings, 0.05)
        log = AccountLog(feedback)
        log.show(study.account)
        with stage(0.05, 0.97):
            result = cross_validate(
                study,
                settings,
                values.whole("FOLDS"),
                values.choice("FOLD_TYPE", FOLD_TYPES),
                level,
            )
        log.show(result.study.account)

        numbers = {}
        for rival, (prefix, label) in _RIVALS.items():
            scores = result.scores(rival)
            numbers.update({prefix + name.upper(): value for name, value in vars(scores).items()})
            feedback.pushInfo(
                f"For {label}: log score {scores.log_score:.3f}, deviance {scores.deviance:.5g}, "
                f"coverage {scores.coverage:.1%}."
            )
        outputs.write("REPORT", lambda: Page(validation_report(result, describe_inputs(inputs))))
        outputs.write("OUTPUT", lambda: self._held_out(result.table()))
        return numbers

    def _held_out(self, columns: Columns) -> Table:
        style = choropleth("Held-out predictions (log score)", "log_score", columns["log_score"])
        return Table.joined(self.pending.areas, columns, style)
