"""Cross-validation and the backtest in Python."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..assessment.crossvalidation import RIVALS, CrossValidation
from ..backtest.run import Backtest
from ..files.claims import Claim
from ..inputs.sources import Inputs
from ..provenance import describe_inputs
from ..report.backtest_report import backtest_report, findings
from ..report.validation_report import validation_report
from ..tasks.catalogue import TASKS
from ..tasks.crossvalidate import describe_scores, numbers_of
from . import runs, writers
from .call import Layer
from .conversions import data_frame, geo_frame
from .display import Summarised
from .exposure import calling, exposes
from .options import BacktestOptions, CrossValidateOptions, File, Shapes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame
    from typing_extensions import Unpack


class _Check(Summarised):
    """Each of the algorithm's numbers is an attribute, in lower case."""

    def __init__(
        self, numbers: dict[str, float], report: Callable[[], str], inputs: Sequence[Claim]
    ) -> None:
        vars(self).update({name.lower(): value for name, value in numbers.items()})
        self._report, self._inputs = report, inputs

    def write_report(self, path: File) -> None:
        """Write the HTML report."""
        writers.write_files({Path(path): writers.page(self._report, warnings.warn)}, self._inputs)


class CrossValidationResult(_Check):
    """How well the model, covariates alone and a constant predict areas that they did not see."""

    log_score: float
    deviance: float
    coverage: float
    glm_log_score: float
    glm_deviance: float
    glm_coverage: float
    constant_log_score: float
    constant_deviance: float
    constant_coverage: float

    def __init__(
        self, result: CrossValidation, inputs: Inputs, areas: Layer, claims: Sequence[Claim]
    ) -> None:
        given = describe_inputs(inputs)
        super().__init__(numbers_of(result), lambda: validation_report(result, given), claims)
        self._result, self._areas = result, areas

    @property
    def scores(self) -> DataFrame:
        """A row for each of `model`, `glm` and `constant`."""
        return data_frame({rival: vars(self._result.scores(rival)) for rival in RIVALS}).T

    @property
    def areas(self) -> GeoDataFrame:
        """The areas with their held-out predictions."""
        return geo_frame(self._areas, self._result.table())

    def _summary(self) -> tuple[str, Sequence[str], Sequence[str]]:
        return (
            "Cross-validation",
            describe_scores(self._result),
            self._result.study.account.warnings,
        )


class BacktestResult(_Check):
    """Whether the detail inside areas beat a choropleth."""

    deviance_ratio: float
    ratio_lo: float
    ratio_hi: float
    coverage: float

    def __init__(self, result: Backtest, inputs: Inputs, claims: Sequence[Claim]) -> None:
        given = describe_inputs(inputs)
        super().__init__(result.numbers(), lambda: backtest_report(result, given), claims)
        self._result = result

    def _summary(self) -> tuple[str, Sequence[str], Sequence[str]]:
        return "Backtest", findings(self._result), self._result.account.warnings


@exposes(TASKS["crossvalidate"], CrossValidateOptions)
def crossvalidate(
    areas: Shapes, counts: str | None = None, **options: Unpack[CrossValidateOptions]
) -> CrossValidationResult:
    """Test how well a model predicts areas that it has not seen."""
    with calling(TASKS["crossvalidate"], options, areas=areas, counts=counts) as call:
        return CrossValidationResult(*runs.crossvalidate(call), call.claims())


@exposes(TASKS["backtest"], BacktestOptions)
def backtest(
    areas: Shapes, counts: str | None = None, **options: Unpack[BacktestOptions]
) -> BacktestResult:
    """Test the detail inside areas: on `fine` counts, or else on merged areas."""
    with calling(TASKS["backtest"], options, areas=areas, counts=counts) as call:
        return BacktestResult(*runs.backtest(call), call.claims())
