"""ssd:crossvalidate"""

from __future__ import annotations

from typing import Any

from ..core.assessment.crossvalidation import cross_validate
from ..core.prediction.tables import Columns
from ..core.progress import stage
from ..core.provenance import describe_inputs
from ..core.report.validation_report import validation_report
from ..core.settings import FOLD_TYPES, MapSettings
from ..core.tasks.crossvalidate import TASK, describe_scores, numbers_of
from ..core.tasks.reading import read_settings
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import Page, Table
from .bridge.styles import choropleth
from .bridge.values import Values
from .fit_inputs import FitAlgorithm


class CrossValidate(FitAlgorithm):
    TASK = TASK
    ICON = "crossvalidate"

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

        for line in describe_scores(result):
            feedback.pushInfo(line)
        outputs.write("REPORT", lambda: Page(validation_report(result, describe_inputs(inputs))))
        outputs.write("OUTPUT", lambda: self._held_out(result.table()))
        return numbers_of(result)

    def _held_out(self, columns: Columns) -> Table:
        style = choropleth("Held-out predictions (log score)", "log_score", columns["log_score"])
        return Table.joined(self.pending.areas, columns, style)
