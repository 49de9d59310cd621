"""The default model, and every constant of its priors. docs/method.md gives the evidence.

Between areas. `v` is a piece's share of its area's people, and `g` the link.

    pattern  = intercept + x'beta + f          f: a trend, and a Gaussian field on knots
    level_i  = g(sum v g^-1(pattern)) + e_i    e_i: the area's own effect
    y_i      ~ Family(level_i)

Within area i, the level is shared out by contrasts, which leave it as it is.

    contrast = x'gamma + k_f f + u_i
    eta      = contrast + c_i                  c_i: such that sum v g^-1(eta) = g^-1(level_i)
    gamma    = k_c beta + a slope of its own
    u_i      ~ a Gaussian field of the area alone, times the root of its `unevenness`

    a located case lies in a piece with probability proportional to v exp(eta)

`k_c` and `k_f` say how far patterns carry into areas. `u_i` is the field that the knots miss, and
variation that has nothing to do with any pattern between areas.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# Between areas. Slopes are for one SD of a covariate or a coordinate.
PRECISIONS = {"intercept": 1e-4, "trend": 400.0, "slope": 1.0, "category": 1.0}
ERROR_RATE = 30.0  # of an exponential prior on the SD of e: the field should explain what it can
SPLINE_RATE = 3.0  # the same, on a curve's departure from a line
FIELD_SHAPE = 3.5  # of a gamma prior on the field's SD: alike areas need not be even inside
RANGE_SHAPE = 1.0
SHORT_REACH = 1.15  # ranges fade out where the correlation falls to 0.3 within this many areas
LONG_REACH = 0.1  # and where it stays above 0.9 over this share of the region
_REACHES = (0.25, 0.06, 0.015, 0.004)


def field_rate(information: Array) -> float:
    """Weak where the data can speak. With few cases or areas, it keeps the field's SD near 1."""
    return float(0.25 + 40 / information.sum() + 5 / np.count_nonzero(information))


@dataclass(frozen=True)
class Variances:
    """What the model between areas implies."""

    field: float  # this and the next, among the people of an area, on average
    covariates: float
    levels: float
    error: float


@dataclass(frozen=True)
class Carried:
    """The prior within areas, in one data set."""

    covariates: float  # the mean of k_c
    field: float  # the mean of k_f
    doubt: float  # the SD of each, over its mean
    own_slope: float  # its SD
    unrelated: float  # the variance of u beyond the field


@dataclass(frozen=True)
class Within:
    """Area totals say nothing about these, so they are learnt across data sets."""

    covariates: float = 0.9  # the mean of k_c, where contrasts are small
    field: float = 0.7  # the mean of k_f, likewise
    steep: float = 1.0  # both fall by sqrt(1 + the pattern's variance within areas / this)
    doubt: float = 0.25  # the SD of each, over its mean
    own_slope: float = 0.05  # its SD, over that of the areas' levels
    own_slope_doubt: float = 2.0  # the SD of the log of a factor on that variance
    # The variance of the part of u that is unrelated to any pattern, as multiples of others:
    of_field: float = 0.5  # that of the field within areas
    of_covariates: float = 0.5  # that of the covariate terms within areas
    of_error: float = 1.0  # that of e, as if it were the mean of two patches
    least: float = 0.006  # and what it has besides: no area is quite even
    # Places are alike in it that have less than a share of the area's people between them. The
    # first reach suits real finer counts; located cases may show that finer ones share in it.
    reaches: tuple[tuple[float, ...], ...] = tuple(_REACHES[: k + 1] for k in range(len(_REACHES)))
    roughness_cost: float = 1.0  # the log of the prior odds against each further reach
    unevenness: float = 1.2  # the SD of the log of the factor on the variance of u, between areas
    shared_unevenness: float = 0.6  # and between data sets
    detail: float | None = None  # both k_c and k_f, where the user fixes them

    def given(self, between: Variances) -> Carried:
        detail, error = self.detail, self.of_error * between.error
        if detail is not None:
            # What is not carried of a pattern becomes unrelated to it.
            unrelated = (1 - detail**2) * (between.field + between.covariates) + error
            return Carried(detail, detail, 0.0, 0.0, unrelated)
        steepness = (1 + (between.field + between.covariates) / self.steep) ** 0.5
        unrelated = self.of_field * between.field + self.of_covariates * between.covariates
        return Carried(
            covariates=self.covariates / steepness,
            field=self.field / steepness,
            doubt=self.doubt,
            own_slope=self.own_slope * between.levels**0.5 / steepness,
            unrelated=unrelated + error + self.least,
        )


def within(detail: float | None = None) -> Within:
    """Whoever fixes the detail trusts one pattern everywhere, so areas differ less."""
    return Within() if detail is None else Within(detail=detail, unevenness=0.6)
