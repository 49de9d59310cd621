"""The model within areas, and the constants of its prior. It is our own: see docs/method.md.

`model.formula` gives each area its level L. That is shared out by contrasts, which leave it as it
is. With f the pattern (the trend and the fields), and g and v as there,

    contrast = x'gamma + k_f f + u_i
    eta      = contrast + c_i                  c_i: such that g(sum v g^-1(eta)) = L_i
    gamma    = k_c beta + a slope of its own
    u_i      ~ a Gaussian field of the area alone, times the root of a lognormal factor
    a located case lies in a piece with probability proportional to v exp(eta)

The attenuations k_c and k_f say how much of a pattern between areas holds within them. The
residual field u is the field that the knots miss, plus variation independent of any pattern. With
V_f and V_c the variances within areas of the field and the covariates, and s^2 = 1 + V_f + V_c,

    k        ~ N(m / s, (0.25 m / s)^2)        m: 0.9 for k_c, and 0.7 for k_f
    Var(u)   = E[k_f^2] (what the knots miss) + 0.5 V_f + 0.8 V_c + sigma^2 + 0.011

The fit has two stages, with a cut between them. The first aggregates the unattenuated surface, to
find L. The second takes V_f, V_c and sigma from it as plug-in estimates, and benchmarks to L. The
constants were calibrated offline, on real finer counts.

Where boundaries are redrawn, other periods measure the differences between an area's atoms. There
the attenuation and the contrast above hold within each atom, and atoms differ as levels do.
"""

from __future__ import annotations

from dataclasses import dataclass

_RANGES = (0.25, 0.06, 0.015, 0.004)


@dataclass(frozen=True)
class BetweenVariances:
    """What the model between areas implies."""

    field: float  # this and the next, among the people of an area, on average
    covariates: float
    levels: float  # among the areas
    error: float


@dataclass(frozen=True)
class WithinPrior:
    """In one data set."""

    covariates: float  # the mean of k_c
    field: float  # the mean of k_f
    cv: float  # the coefficient of variation of each
    own_slope: float  # its SD
    independent: float  # the variance of u beyond the field


@dataclass(frozen=True)
class WithinHyperprior:
    """Area totals say nothing about these, so they are learnt across data sets."""

    covariates: float = 0.9  # the mean of k_c, where contrasts are small
    field: float = 0.7  # the mean of k_f, likewise
    steep: float = 1.0  # both fall by sqrt(1 + the pattern's variance within areas / this)
    cv: float = 0.25  # the coefficient of variation of each
    own_slope: float = 0.05  # its SD, over that of the areas' levels
    own_slope_log_sd: float = 2.0  # of a lognormal factor on that variance
    # The variance of the independent part of u, as multiples of others:
    of_field: float = 0.5  # that of the field within areas
    of_covariates: float = 0.8  # that of the covariate terms within areas
    of_error: float = 1.0  # that of e, as if it were the mean of two patches
    least: float = 0.011  # and what it has besides: no area is quite even
    # Its ranges, as the share of the area's people between two places. The first suits real finer
    # counts; located cases may show that shorter ones share in it.
    ranges: tuple[tuple[float, ...], ...] = tuple(_RANGES[: k + 1] for k in range(len(_RANGES)))
    range_penalty: float = 1.0  # the log of the prior odds against each further range
    area_log_sd: float = 1.2  # of the lognormal factor on the variance of u, between areas
    shared_log_sd: float = 0.6  # and between data sets
    detail: float | None = None  # both k_c and k_f, where the user fixes them

    @classmethod
    def of(cls, detail: float | None) -> WithinHyperprior:
        """Whoever fixes the detail trusts one pattern everywhere, so areas differ less."""
        return cls() if detail is None else cls(detail=detail, area_log_sd=0.6)

    def given(self, between: BetweenVariances) -> WithinPrior:
        detail, error = self.detail, self.of_error * between.error
        if detail is not None:
            # What is not carried of a pattern becomes independent of it.
            independent = (1 - detail**2) * (between.field + between.covariates) + error
            return WithinPrior(detail, detail, 0.0, 0.0, independent)
        steepness = (1 + (between.field + between.covariates) / self.steep) ** 0.5
        independent = self.of_field * between.field + self.of_covariates * between.covariates
        return WithinPrior(
            covariates=self.covariates / steepness,
            field=self.field / steepness,
            cv=self.cv,
            own_slope=self.own_slope * between.levels**0.5 / steepness,
            independent=independent + error + self.least,
        )
