"""What the user chooses, checked once. The order of each tuple of choices is public."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from . import limits
from .errors import InputError

METHODS = ("exact", "weighted", "unweighted")
VARIANTS = ("calibrated", "published")
LIKELIHOODS = ("poisson", "binomial", "gaussian")
CORRELATIONS = ("exponential", "matern", "spherical", "circular")
THRESHOLD_TYPES = ("relative", "absolute")
POPULATION_UNITS = ("count", "density")
ABSENT_ROWS = ("missing", "zero")
DECIMAL_MARKS = ("auto", "point", "comma")
FOLD_TYPES = ("random", "blocks")
CHOICES = {
    "METHOD": METHODS,
    "VARIANT": VARIANTS,
    "LIKELIHOOD": LIKELIHOODS,
    "CORRELATION": CORRELATIONS,
    "THRESHOLD_TYPE": THRESHOLD_TYPES,
    "POPULATION_UNITS": POPULATION_UNITS,
    "DECIMAL_MARK": DECIMAL_MARKS,
    "FOLD_TYPE": FOLD_TYPES,
}


def check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"The {name} '{value}' is unknown. Choose one of: {', '.join(choices)}.")


def check_positive(name: str, value: float | None, *, or_zero: bool = False) -> None:
    if value is not None and not (math.isfinite(value) and (value > 0 or (or_zero and value == 0))):
        least = "zero or more" if or_zero else "above zero"
        raise InputError(f"The {name} is {value:g}. Give a number that is {least}.")


@dataclass(frozen=True)
class ModelSettings:
    method: str = "exact"
    variant: str = "calibrated"
    likelihood: str = "poisson"
    correlation: str = "exponential"
    knots: int | None = None
    spline_size: int = 10
    fixed_range: float | None = None
    fixed_spatial_sd: float | None = None
    fixed_error_sd: float | None = None
    seed: int = 1
    detail: float | None = None
    kept_covariates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("variant", self.variant, VARIANTS)
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        check_choice("correlation", self.correlation, CORRELATIONS)
        check_positive("fixed reach of the spatial pattern", self.fixed_range)
        check_positive("fixed strength of the spatial pattern", self.fixed_spatial_sd, or_zero=True)
        check_positive(
            "fixed strength of the variation without pattern", self.fixed_error_sd, or_zero=True
        )
        check_positive("seed", self.seed, or_zero=True)
        if self.knots is not None and not 1 <= self.knots <= limits.MAX_KNOTS:
            raise InputError(
                f"{self.knots:,} anchor points were asked for; the limit is 1 to "
                f"{limits.MAX_KNOTS:,}. Leave the number empty, or try 350."
            )
        if not limits.MIN_SPLINE_SIZE <= self.spline_size <= limits.MAX_SPLINE_SIZE:
            raise InputError(
                f"The spline size is {self.spline_size}; the limit is {limits.MIN_SPLINE_SIZE} "
                f"to {limits.MAX_SPLINE_SIZE}. Try 10."
            )
        if self.detail is not None and not 0 <= self.detail <= 1:
            raise InputError(
                f"The detail is {self.detail:g}. Give a share from 0 to 1, or leave it empty."
            )
        if self.variant == "published" and self.detail not in (None, 1):
            raise InputError(
                "The published variant carries all detail into areas. Leave the detail empty, or "
                "choose the calibrated variant."
            )
        if self.variant == "published" and self.likelihood != "poisson":
            raise InputError(
                f"The published variant has no {self.likelihood} likelihood: the paper models "
                "Poisson counts only. Choose the calibrated variant."
            )


@dataclass(frozen=True)
class MapSettings:
    """How a fitted model is shown. None of these needs a refit."""

    threshold: float = 1.0
    threshold_type: str = "relative"
    rate_per: float = 1.0
    level: float = 0.95
    mask_unpopulated: bool = False

    def __post_init__(self) -> None:
        check_choice("threshold type", self.threshold_type, THRESHOLD_TYPES)
        check_positive("'rate per' value", self.rate_per)
        if not math.isfinite(self.threshold):
            raise InputError("The threshold is not a finite number. Give one, such as 1.")
        if not 0 < self.level < 1:
            raise InputError(
                f"The interval level is {self.level:g}. Give a fraction between 0 and 1, "
                "such as 0.95."
            )
