"""Everything that a fit over time leaves behind, and that its `.ssd` file holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, row_dots
from ..errors import InputError
from ..inputs.time.periods import Period
from ..model.detail_posterior import DetailPosterior
from ..model.distributions import Normal
from ..model.families import Family, Gaussian, family_for
from ..model.fitted import FittedModel
from ..model.links import Identity


@dataclass(frozen=True)
class PeriodModel(FittedModel):
    """One period of a series, which maps and zones take as any other fitted model."""

    identity: Identity | None = None  # the link of averages, which all periods share

    @cached_property
    def family(self) -> Family:
        if self.identity is not None:
            return Gaussian(self.identity)
        return family_for(self.settings.likelihood, self.study.observations)

    @cached_property
    def overall(self) -> float:
        """The fitted value, as a period may have no case, or counts in only some of its areas."""
        return float(np.average(self.area_values, weights=self.study.population + 1e-300))


def overall_level(model: FittedModel) -> Normal:
    """Of one period's overall value, on the additive scale."""
    if not isinstance(model.posterior, DetailPosterior):
        raise TypeError("a series needs the default variant")
    joint = model.posterior.joint
    shares = model.study.population * model.link.slope(joint.area.mean)
    shares = shares / shares.sum()
    own = np.maximum(joint.area.variance - row_dots(joint.loading, joint.loading), 0)
    variance = np.array([((shares @ joint.loading) ** 2).sum() + shares**2 @ own])
    of_mean = model.link.apply(np.array([model.overall]))
    return Normal(of_mean - model.link.shift(of_mean, variance), variance)


@dataclass(frozen=True)
class Change:
    """From the first observed period to the last, on the additive scale."""

    cells: Array  # of the grid: those that both periods cover
    in_cells: Normal
    overall: Normal  # of one value
    against_trend: Normal  # of the last period's areas, less the mean of all
    sds: Array  # in the order of `priors.RATES`


@dataclass(frozen=True)
class Series:
    periods: tuple[Period, ...]  # forecasts last
    models: tuple[FittedModel, ...]
    # For each observed period, the user's feature of each of its own rows. A study's further rows
    # stand in for areas that the period lacks.
    sources: tuple[Array, ...]
    change: Change | None  # None for a single period

    @property
    def observed(self) -> int:
        return len(self.sources)

    def model(self, period: int) -> FittedModel:
        """A copy, so that what it caches goes when the caller is done with it."""
        return replace(self.models[period])

    @property
    def latest(self) -> FittedModel:
        return self.model(self.observed - 1)

    def require_change(self) -> Change:
        if self.change is None:
            raise InputError("One period shows no change. Fit two or more.")
        return self.change
