"""ssd:backtest"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsWkbTypes

from ..core import limits
from ..core.backtest.run import check_repeats, run_backtest
from ..core.progress import stage
from ..core.provenance import describe_inputs
from ..core.report.backtest_report import backtest_report, findings
from ..core.tasks.backtest import TASK, read_finer_counts
from ..core.tasks.reading import read_settings
from .bridge.features import CasePoints, LayerFeatures
from .bridge.feedback import AccountLog
from .bridge.outputs import Outputs
from .bridge.products import Page
from .bridge.values import Values
from .fit_inputs import FitAlgorithm


class BacktestDetail(FitAlgorithm):
    TASK = TASK
    ICON = "backtest"

    def check(self, values: Values) -> None:
        super().check(values)
        check_repeats(values.whole("REPEATS"))

    def prepare_inputs(self, values: Values) -> None:
        super().prepare_inputs(values)
        self._fine = _finer_layer(values) if values.is_set("FINE") else None

    def execute(self, values: Values, outputs: Outputs, feedback: Any) -> dict[str, float]:
        with stage(0, 0.02, "Reading the inputs"):
            inputs = self.pending.read()
            fine = read_finer_counts(values, self._fine.read() if self._fine else None)
        with stage(0.02, 0.99):
            result = run_backtest(
                inputs,
                read_settings(values),
                self.pending.projections,
                fine,
                values.whole("REPEATS"),
                values.number("LEVEL"),
            )
        AccountLog(feedback).show(result.account)
        for line in findings(result):
            feedback.pushInfo(line)
        outputs.write("REPORT", lambda: Page(backtest_report(result, describe_inputs(inputs))))
        return result.numbers()


def _finer_layer(values: Values) -> LayerFeatures | CasePoints:
    source = values.source("FINE")
    if source is not None and QgsWkbTypes.displayString(source.wkbType()).startswith(
        ("Point", "MultiPoint", "NoGeometry")
    ):
        return CasePoints(values, "FINE", "FINE_COUNT_FIELD")
    return LayerFeatures(values, "FINE", limits.MAX_ZONES)
