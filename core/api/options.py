"""The keywords' types, for type checkers. Their meanings and defaults are in `core/tasks`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Union

from .progress_bar import ProgressOption

File = Union[str, "os.PathLike[str]"]
Shapes = Union[File, Any]  # or a GeoDataFrame
Rows = Union[File, Any]  # or a DataFrame
Image = Union[File, Any]  # or an open rasterio data set, or a DataArray
Names = Union[str, Sequence[str]]
Codes = Union[str, float, Sequence[Union[str, float]]]


class Options(TypedDict, total=False):
    progress: ProgressOption


class _Reading(Options, total=False):
    layer: str | None
    encoding: str | None


class _Codes(TypedDict, total=False):
    missing_codes: Codes | None
    zero_codes: Codes | None


class _Marks(_Codes, total=False):
    suppressed_range: str | None
    decimal_mark: Literal["auto", "point", "comma"]


class _Rasters(TypedDict, total=False):
    population_raster: Image | None
    population_units: Literal["count", "density"] | None
    population_bands: str | int | Sequence[int] | None
    linear: Image | Sequence[Image]
    smooth: Image | Sequence[Image]
    categorical: Image | Sequence[Image]


class _Level(TypedDict, total=False):
    level: float | None


class _Shown(_Level, total=False):
    threshold: float | None
    threshold_type: Literal["relative", "absolute"] | None
    rate_per: float | None


class _Fit(_Reading, _Marks, _Rasters, total=False):
    name_field: str | None
    population: str | None
    field_covariates: Names
    case_points: Shapes | None
    point_count_field: str | None
    resolution: float | None
    method: Literal["exact", "weighted", "unweighted"]
    variant: Literal["calibrated", "published"]
    detail: float | None
    likelihood: Literal["poisson", "binomial", "gaussian"]
    tested: str | None
    standard_error: str | None
    pool_field: str | None
    log_covariates: Names
    correlation: Literal["exponential", "matern", "spherical", "circular"]
    knots: int | None
    knot_layer: Shapes | None
    spline_size: int
    fixed_range: float | None
    fixed_spatial_sd: float | None
    fixed_error_sd: float | None
    seed: int


class DisaggregateOptions(_Fit, _Shown, total=False):
    mask_unpopulated: bool


class SpacetimeOptions(DisaggregateOptions, total=False):
    count_fields: Names
    forecast: int


class PredictOptions(Options, _Shown, _Rasters, _Codes, total=False):
    replaced_names: Names
    mask_unpopulated: bool | None


class AggregateOptions(_Reading, _Shown, total=False):
    pass


class HotspotOptions(Options, _Shown, total=False):
    false_share: float
    side: Literal["high", "low"]


class CrossValidateOptions(_Fit, _Level, total=False):
    folds: int
    fold_type: Literal["random", "blocks"]


class BacktestOptions(_Fit, _Level, total=False):
    fine: Shapes | None
    fine_count_field: str | None
    fine_tested_field: str | None
    repeats: int


class JoinOptions(_Reading, _Marks, total=False):
    sheet: str | None
    population_field: str | None
    stratum_fields: Names
    period_field: str | None
    population_raster: Image | None
    absent_rows: Literal["missing", "zero"]
    reference_table: Rows | None
    reference_rate_field: str | None
    reference_per: float


class SimulateOptions(Options, total=False):
    design: Literal["town", "paper"]
    area_size: int
    range: float
    variance: float
    intercept: float
    periods: int
    redraw: bool
    drift: float
    hotspot: float
    seed: int
