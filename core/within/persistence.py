"""How far the pattern of the small areas' earlier counts still holds. It is our heuristic.

Between areas, both the earlier rates and the current levels can be seen. With r the correlation of
their normal scores in n areas, Fisher's transformation gives

    probability = Phi((atanh r - atanh AGREEING) sqrt(n - 3))

that the two agree. The earlier rate's slope is carried into the areas times this, since a slope
between a few areas may be chance, and the earlier rates within them can differ a hundredfold.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..distributions import Normal
from ..inference.posterior import AreaPosterior
from ..model.design import Design
from .prior import WithinHyperprior

AGREEING = 0.6
_LIKELY = 0.8
_FEWEST_AREAS = 4


@dataclass(frozen=True)
class Persistence:
    name: str  # of the covariate
    column: int  # among the raster terms'
    slope: float  # between areas
    correlation: float
    areas: int  # that have earlier counts and a current one
    spread: Array  # of each area: the variance of the earlier log rate among its people
    error: Array  # and the mean of that rate's own variance

    @classmethod
    def of(cls, design: Design, between: AreaPosterior) -> Persistence | None:
        """None without earlier counts."""
        study, pieces, small = design.study, design.pieces, design.study.small
        earlier = {each.name: each.values for each in study.covariates if each.kind == "earlier"}
        term = next((term for term in design.raster_terms if term.name in earlier), None)
        if term is None or small is None or small.earlier_variance is None:
            return None
        shares, seen = pieces.shares(study.people), study.observations

        def means(by_cell: Array) -> Array:
            return pieces.area_sums(shares * by_cell[pieces.cell])

        log_rates, latest, place = earlier[term.name], seen.period.max(), design.place(term).start
        areas = seen.area[seen.period == latest]
        # An area with no earlier count has exactly the region's rate.
        areas = areas[means(np.abs(log_rates))[areas] > 0]
        return cls(
            term.name,
            place - design.by_raster.start,
            float(between.coefficients.mean[place]),
            _correlation(means(np.exp(log_rates))[areas], between.marginal(latest).of(areas)),
            len(areas),
            np.maximum(means(log_rates**2) - means(log_rates) ** 2, 0),
            means(small.in_cells(small.earlier_variance)),
        )

    @property
    def probability(self) -> float:
        if self.areas < _FEWEST_AREAS:
            return 0.0
        distance = np.arctanh(self.correlation) - np.arctanh(AGREEING)
        return float(ndtr(distance * np.sqrt(self.areas - 3)))

    @property
    def slope_sd(self) -> float:
        """Within areas, from not knowing whether the two agree."""
        return abs(self.slope) * (self.probability * (1 - self.probability)) ** 0.5

    def residual(self, hyperprior: WithinHyperprior) -> Array:
        """What u gains in each area: the earlier rate's error, and the change in its pattern."""
        changed = hyperprior.of_covariates * (1 - self.correlation**2) * self.spread
        return self.probability * self.slope**2 * (self.error + changed)

    def describe(self) -> str:
        start = f"The small areas' counts in '{self.name}'"
        if self.areas < _FEWEST_AREAS:
            return (
                f"{start} told little: they lie in fewer than {_FEWEST_AREAS} areas with a current "
                "count, too few to see whether their pattern still holds."
            )
        if self.probability > _LIKELY:
            verdict = "shape the map: their pattern still holds"
        elif self.probability > 1 - _LIKELY:
            verdict = "shape the map in part: their pattern may still hold"
        else:
            verdict = "told little: their pattern does not hold for the current counts"
        return (
            f"{start} {verdict}. Between {self.areas:,} areas, the two have a correlation of "
            f"{self.correlation:.2f}."
        )


def _correlation(rates: Array, levels: Normal) -> float:
    """Of the normal scores, which one wild area cannot make high; less as the levels are unsure."""
    if len(rates) < _FEWEST_AREAS:
        return 0.0
    x, y = _normal_scores(rates.round(9)), _normal_scores(levels.mean.round(9))
    reliability = levels.mean.var() / (levels.mean.var() + levels.variance.mean())
    return float(x @ y * np.sqrt(reliability / (x @ x * (y @ y) + 1e-300)))


def _normal_scores(values: Array) -> Array:
    _, group, ties = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(ties) - (ties - 1) / 2)[group] / (len(values) + 1))
