"""The largest problem that is accepted. docs/inputs.md lists these."""

from __future__ import annotations

from .errors import InputError

MAX_GRID_CELLS = 60_000_000
MAX_CELLS_IN_AREAS = 20_000_000
MAX_AREAS = 50_000
MAX_ZONES = 100_000
MAX_SMALL_AREAS = 500_000
MAX_TABLE_ROWS = 20_000_000
MAX_TABLE_BYTES = 4_000_000_000  # this and the next, of text once it is unpacked
MAX_LINE_BYTES = 100_000_000
MAX_JOINED_FEATURES = 2_000_000
MAX_POINTS = 1_000_000
MAX_KNOTS = 2_000
MAX_COVARIATES = 200
MAX_COEFFICIENTS = 2_500  # of all covariates
MAX_CATEGORIES = 50
MIN_SPLINE_SIZE = 4
MAX_SPLINE_SIZE = 40
MIN_AREAS = 3
MAX_RANGE_WIDTH = 1000
MAX_PERIODS = 1_100
MAX_FORECAST = 104
MAX_AREA_PERIODS = 300_000
MAX_CELL_PERIODS = 40_000_000
MAX_POLYGON_PERIODS = 500_000  # different polygons, times the periods with the forecasts


def check_feature_count(layer: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"Layer '{layer}' has {count:,} features; the limit is {limit:,}. "
            f"Select at most {limit:,} of them, or dissolve them into larger ones."
        )


def check_covariate_count(count: int) -> None:
    if count > MAX_COVARIATES:
        raise InputError(
            f"There are {count:,} covariates; the limit is {MAX_COVARIATES}. Leave out those that "
            "are least likely to matter, or that repeat others."
        )


def check_coefficient_count(count: int) -> None:
    if count > MAX_COEFFICIENTS:
        raise InputError(
            f"The covariates' classes and curves need more than {MAX_COEFFICIENTS:,} coefficients, "
            "which is the limit. Merge classes, give smooth covariates as linear, or use fewer."
        )


def check_point_count(layer: str, count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"Layer '{layer}' has {count:,} points; the limit is {MAX_POINTS:,}. Select a random "
            "sample of them, or merge those that are close and give their number in a field."
        )
