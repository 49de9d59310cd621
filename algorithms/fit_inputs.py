"""Reading the inputs of a fit, for disaggregation and cross-validation alike."""

from __future__ import annotations

from typing import Any

from ..core import limits
from ..core import settings as choices
from ..core.inputs.account import Account
from ..core.inputs.cells import split_list
from ..core.inputs.crs import known
from ..core.inputs.layout import check_resolution
from ..core.inputs.marks import Marks
from ..core.inputs.observations import check_people, read_table
from ..core.inputs.sources import Inputs
from ..core.inputs.study import Study, check_inputs, prepare_study
from ..core.progress import stage
from ..core.settings import ModelSettings
from .base import Algorithm
from .bridge.features import CasePoints, LayerFeatures
from .bridge.projections import QgisProjections
from .bridge.values import Values

KINDS = ("linear", "smooth", "categorical")
# Reading more rows than this would make the dialog hang before the run.
_MOST_CHECKED_EARLY = 5_000


def read_settings(values: Values) -> ModelSettings:
    return ModelSettings(
        method=values.choice("METHOD", choices.METHODS),
        variant=values.choice("VARIANT", choices.VARIANTS),
        likelihood=values.choice("LIKELIHOOD", choices.LIKELIHOODS),
        correlation=values.choice("CORRELATION", choices.CORRELATIONS),
        knots=values.whole("KNOTS") or None,
        spline_size=values.whole("SPLINE_SIZE"),
        fixed_range=values.optional_number("FIXED_RANGE") or None,
        fixed_spatial_sd=values.optional_number("FIXED_SPATIAL_SD"),
        fixed_error_sd=values.optional_number("FIXED_ERROR_SD"),
        seed=values.whole("SEED"),
        detail=values.optional_number("DETAIL"),
    )


def read_marks(values: Values) -> Marks:
    decimal = "auto"
    if values.algorithm.parameterDefinition("DECIMAL_MARK"):
        decimal = values.choice("DECIMAL_MARK", choices.DECIMAL_MARKS)
    return Marks.of(values.raw("MISSING_CODES"), values.raw("ZERO_CODES"), decimal)


class PendingInputs:
    """Taken from the layers in the main thread; the features are read later, in any thread."""

    def __init__(self, values: Values) -> None:
        self.areas = LayerFeatures(values, "INPUT", limits.MAX_AREAS)
        self.projections = QgisProjections(values.context.transformContext())
        self._knots = (
            LayerFeatures(values, "KNOT_LAYER", limits.MAX_KNOTS)
            if values.is_set("KNOT_LAYER")
            else None
        )
        self._points = CasePoints(values) if values.is_set("CASE_POINTS") else None
        self._rest: dict[str, Any] = {
            "count_field": values.text("COUNT_FIELD"),
            "population_field": values.text("POPULATION_FIELD"),
            "population_raster": values.raster("POPULATION_RASTER"),
            "population_units": values.choice("POPULATION_UNITS", choices.POPULATION_UNITS),
            **{kind: values.rasters(f"{kind.upper()}_COVARIATES") for kind in KINDS},
            "field_covariates": values.fields("FIELD_COVARIATES"),
            "resolution": values.optional_number("RESOLUTION") or None,
            "tested_field": values.text("TESTED_FIELD"),
            "standard_error_field": values.text("STANDARD_ERROR_FIELD"),
            "suppressed_range": values.text("SUPPRESSED_RANGE"),
            "log_covariates": split_list(values.text("LOG_COVARIATES")),
            "pool_field": values.text("POOL_FIELD"),
            "population_bands": values.raw("POPULATION_BANDS"),
            "marks": read_marks(values),
            "point_count_field": values.text("POINT_COUNT_FIELD"),
        }
        self._name_field = values.text("NAME_FIELD")

    def read(self) -> Inputs:
        return Inputs(
            self.areas.read().named_by(self._name_field),
            knots=self._knots.read() if self._knots else None,
            case_points=self._points.read() if self._points else None,
            **self._rest,
        )

    def check(self, settings: ModelSettings) -> None:
        areas = self.areas
        table = areas.read(
            geometry=False, most=_MOST_CHECKED_EARLY * (areas.count <= _MOST_CHECKED_EARLY)
        )
        points = self._points.read(most=0) if self._points else None
        inputs = Inputs(table.named_by(self._name_field), case_points=points, **self._rest)
        check_inputs(inputs, settings)
        numbers = read_table(inputs, settings, Account())
        if not inputs.pool_field:
            check_people(inputs, settings, numbers)
        crs, corners = known(areas.crs), areas.corners()
        if inputs.resolution and corners is not None and (crs or not inputs.rasters):
            check_resolution(corners, crs, inputs.resolution, self.projections)


class FitAlgorithm(Algorithm):
    def check(self, values: Values) -> None:
        PendingInputs(values).check(read_settings(values))

    def prepare_inputs(self, values: Values) -> None:
        self.pending = PendingInputs(values)

    def read_study(self, settings: ModelSettings, share: float) -> tuple[Inputs, Study]:
        with stage(0, share, "Reading the inputs"):
            inputs = self.pending.read()
            return inputs, prepare_study(inputs, settings, self.pending.projections)
