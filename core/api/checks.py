"""Cross-validation and the backtest in Python."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..tasks.catalogue import TASKS
from ..tasks.crossvalidate import MODELS, SCORES
from ..tasks.task import Log
from .call import Call
from .conversions import data_frame, geo_frame
from .display import Summarised
from .keyword_types import File, Shapes
from .signatures import calling, exposes
from .writers import write_files

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame
    from typing_extensions import Unpack

    from .options import BacktestOptions, CrossvalidateOptions


class _Check(Summarised):
    """Each of the algorithm's numbers is an attribute, in lower case."""

    _TITLE: str

    def __init__(self, call: Call) -> None:
        self._outcome, self._inputs, self._warnings = call.run(), call.claims(), call.log.warnings
        vars(self).update({name.lower(): value for name, value in self._outcome.numbers().items()})

    def write_report(self, path: File) -> None:
        """Write the HTML report."""
        report = self._outcome.products["REPORT"]
        write_files({Path(path): report}, self._inputs, Log(warn=warnings.warn))

    def _summary(self) -> tuple[str, Sequence[str], Sequence[str]]:
        return self._TITLE, self._outcome.summary().splitlines(), self._warnings


class CrossValidationResult(_Check):
    """How well the model, covariates alone and a constant predict areas that they did not see."""

    _TITLE = "Cross-validation"
    log_score: float
    deviance: float
    coverage: float
    glm_log_score: float
    glm_deviance: float
    glm_coverage: float
    constant_log_score: float
    constant_deviance: float
    constant_coverage: float

    @property
    def scores(self) -> DataFrame:
        """A row for each of `model`, `glm` and `constant`."""
        numbers = self._outcome.numbers()
        rows = {
            model: {score.lower(): numbers[prefix + score] for score in SCORES}
            for model, (prefix, _) in MODELS.items()
        }
        return data_frame(rows).T

    @property
    def areas(self) -> GeoDataFrame:
        """The areas with their held-out predictions."""
        return geo_frame(self._outcome.table("OUTPUT"))


class BacktestResult(_Check):
    """Whether the detail inside areas beat a choropleth."""

    _TITLE = "Backtest"
    deviance_ratio: float
    ratio_lo: float
    ratio_hi: float
    coverage: float


@exposes(TASKS["crossvalidate"])
def crossvalidate(
    areas: Shapes, counts: str | None = None, **options: Unpack[CrossvalidateOptions]
) -> CrossValidationResult:
    """Test how well a model predicts areas that it has not seen."""
    with calling(TASKS["crossvalidate"], options, areas=areas, counts=counts) as call:
        return CrossValidationResult(call)


@exposes(TASKS["backtest"])
def backtest(
    areas: Shapes, counts: str | None = None, **options: Unpack[BacktestOptions]
) -> BacktestResult:
    """Test the detail inside areas: on `fine` counts, or else on merged areas."""
    with calling(TASKS["backtest"], options, areas=areas, counts=counts) as call:
        return BacktestResult(call)
