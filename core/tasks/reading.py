"""From the values of parameters to settings and inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

from ..errors import InputError
from ..inputs.fields.cells import split_list
from ..inputs.fields.marks import Marks
from ..inputs.sources import Features, Inputs, Raster
from ..settings import (
    CORRELATIONS,
    DECIMAL_MARKS,
    LIKELIHOODS,
    METHODS,
    POPULATION_UNITS,
    THRESHOLD_TYPES,
    VARIANTS,
    MapSettings,
    ModelSettings,
)

KINDS = ("linear", "smooth", "categorical")


class Given(Protocol):
    """The values of one run, by the parameters' names: from a dialog, Python or the command."""

    def raw(self, name: str) -> Any:
        """The value as given, or the default. None if it is empty."""

    def is_set(self, name: str) -> bool: ...

    def is_given(self, name: str) -> bool:
        """By the user, and not by a default."""

    def number(self, name: str) -> float: ...

    def optional_number(self, name: str) -> float | None: ...

    def whole(self, name: str) -> int: ...

    def flag(self, name: str) -> bool: ...

    def choice(self, name: str, options: Sequence[str]) -> str: ...

    def text(self, name: str) -> str | None: ...

    def fields(self, name: str) -> list[str]: ...

    def raster(self, name: str) -> Raster | None: ...

    def rasters(self, name: str) -> list[Raster]: ...


def read_settings(given: Given) -> ModelSettings:
    return ModelSettings(
        method=given.choice("METHOD", METHODS),
        variant=given.choice("VARIANT", VARIANTS),
        likelihood=given.choice("LIKELIHOOD", LIKELIHOODS),
        correlation=given.choice("CORRELATION", CORRELATIONS),
        knots=given.whole("KNOTS") or None,
        spline_size=given.whole("SPLINE_SIZE"),
        fixed_range=given.optional_number("FIXED_RANGE") or None,
        fixed_spatial_sd=given.optional_number("FIXED_SPATIAL_SD"),
        fixed_error_sd=given.optional_number("FIXED_ERROR_SD"),
        seed=given.whole("SEED"),
        detail=given.optional_number("DETAIL"),
    )


def read_marks(given: Given) -> Marks:
    decimal = "auto"
    if given.is_set("DECIMAL_MARK"):
        decimal = given.choice("DECIMAL_MARK", DECIMAL_MARKS)
    return Marks.of(given.raw("MISSING_CODES"), given.raw("ZERO_CODES"), decimal)


def read_inputs(given: Given) -> Inputs:
    """All but the features, which QGIS reads later, in another thread."""
    return Inputs(
        Features("", "", (), (), {}),
        count_field=given.text("COUNT_FIELD") or "",
        population_field=given.text("POPULATION_FIELD"),
        population_raster=given.raster("POPULATION_RASTER"),
        population_units=given.choice("POPULATION_UNITS", POPULATION_UNITS),
        linear=given.rasters("LINEAR_COVARIATES"),
        smooth=given.rasters("SMOOTH_COVARIATES"),
        categorical=given.rasters("CATEGORICAL_COVARIATES"),
        field_covariates=given.fields("FIELD_COVARIATES"),
        resolution=given.optional_number("RESOLUTION") or None,
        tested_field=given.text("TESTED_FIELD"),
        standard_error_field=given.text("STANDARD_ERROR_FIELD"),
        suppressed_range=given.text("SUPPRESSED_RANGE"),
        log_covariates=split_list(given.text("LOG_COVARIATES")),
        pool_field=given.text("POOL_FIELD"),
        population_bands=given.raw("POPULATION_BANDS"),
        marks=read_marks(given),
        point_count_field=given.text("POINT_COUNT_FIELD"),
    )


def read_map_settings(given: Given, saved: MapSettings | None = None) -> MapSettings:
    saved = saved or MapSettings()
    changes: dict[str, Any] = {
        name.lower(): given.optional_number(name) for name in ("THRESHOLD", "RATE_PER", "LEVEL")
    }
    if given.is_set("THRESHOLD_TYPE"):
        changes["threshold_type"] = given.choice("THRESHOLD_TYPE", THRESHOLD_TYPES)
    if given.is_given("MASK_UNPOPULATED"):
        changes["mask_unpopulated"] = given.flag("MASK_UNPOPULATED")
    settings = replace(
        saved, **{name: value for name, value in changes.items() if value is not None}
    )
    if changes["threshold"] is not None:
        return settings
    if settings.threshold_type != saved.threshold_type:
        raise InputError("The kind of threshold differs from the fit's. Give the threshold too.")
    if settings.threshold_type == "absolute":
        return replace(settings, threshold=saved.threshold * settings.rate_per / saved.rate_per)
    return settings
