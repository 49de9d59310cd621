"""Everything that a fit leaves behind and a `.ssd` file holds, and its view of one period."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Union

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..distributions import Marginals, Normal
from ..inference.posterior import Levels
from ..inputs.study import CrossSection, Study
from ..inputs.supports import Supports
from ..likelihoods import FAMILIES, Family
from ..likelihoods.likelihood import imputed, overall_value
from ..likelihoods.links import Link
from ..model.component import Model
from ..model.design import Design
from ..published.posterior import CellSurfaces, PublishedPosterior
from ..published.summaries import PublishedSummaries
from ..published.surfaces import predict_cells
from ..settings import ModelSettings
from ..within.posterior import Posterior, Surfaces
from ..within.summaries import WithinSummaries
from ..within.surfaces import predict_what_if

AnySurfaces = Union[Surfaces, CellSurfaces]


class Summaries(Protocol):
    """What maps and zones ask of one period's posterior, in either variant."""

    @property
    def spatial(self) -> Array:
        """In each cell, on the additive scale, centred."""

    @property
    def cells(self) -> Marginals:
        """On the additive scale."""

    @property
    def piece_means(self) -> Array:
        """A heuristic posterior mean in each piece. Over an area's people, it gives the area's."""

    def sums(
        self, parts: Supports, weights: sparse.csr_matrix, draws: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """The means of `weights` times the parts' values, and joint draws of them."""


@dataclass(frozen=True)
class JointChange:
    """What a series of format 3 does not hold."""

    before: Array  # this and the next: the periods that are compared
    after: Array
    levels: Levels  # of all the study's areas
    within: Array  # of the last period's areas: a piece's variance around the area's change
    relative: Normal  # in the cells, less the overall change
    season: Normal | None  # in each period, what all areas have of it. None if it is not fitted


@dataclass(frozen=True)
class Change:
    """From the start of a series to its last observed periods, on the additive scale."""

    cells: Array  # of the grid: those that all the compared periods cover
    in_cells: Normal
    overall: Normal  # of one value
    against_trend: Normal  # of the last period's areas, less the mean of all
    sds: dict[str, float]  # of the temporal components
    joint: JointChange | None = None


def difference_of_means(
    link: Link, values: Callable[[int], Array], ends: tuple[Array, Array]
) -> Array:
    """On the additive scale: the mean of the later periods' `values`, less that of the earlier."""
    before, after = (link.apply(np.asarray(sum(map(values, end))) / len(end)) for end in ends)
    return after - before


@dataclass(frozen=True)
class Scenario:
    study: Study  # with other people or covariates
    replaced: tuple[str, ...]  # in words
    surfaces: tuple[AnySurfaces, ...] | None  # None where only the people differ


@dataclass(frozen=True)
class Fit:
    settings: ModelSettings
    provenance: dict[str, str]  # the inputs by name, for repeating the run
    study: Study
    model: Model
    posterior: Posterior | PublishedPosterior
    surfaces: tuple[AnySurfaces, ...]  # of each period
    change: Change | None = None  # None for one period
    scenario: Scenario | None = None  # never saved

    @cached_property
    def design(self) -> Design:
        return Design(self.model, self.study)

    @cached_property
    def family(self) -> Family:
        return FAMILIES[self.settings.likelihood].standardised_to(self.study.observations.outcomes)

    def period(self, number: int) -> PeriodFit:
        return PeriodFit(self, number % len(self.surfaces))

    @property
    def latest(self) -> PeriodFit:
        """The last observed period."""
        return self.period(len(self.study.observed) - 1)

    def what_if(self, study: Study, replaced: tuple[str, ...], *, new_covariates: bool) -> Fit:
        surfaces = self.predict(Design(self.model, study)) if new_covariates else None
        return replace(self, scenario=Scenario(study, replaced, surfaces))

    def predict(self, design: Design) -> tuple[AnySurfaces, ...]:
        """Under the covariates of another design, with no refit."""
        if isinstance(self.posterior, PublishedPosterior):
            return (predict_cells(design, self.posterior),)
        fitted = [each for each in self.surfaces if isinstance(each, Surfaces)]
        return predict_what_if(self.design, self.posterior, self.family.link, fitted, design)


@dataclass(frozen=True)
class PeriodFit:
    """In the period's own areas and cells."""

    whole: Fit
    number: int

    @property
    def settings(self) -> ModelSettings:
        return self.whole.settings

    @property
    def family(self) -> Family:
        return self.whole.family

    @property
    def link(self) -> Link:
        return self.whole.family.link

    @property
    def data(self) -> CrossSection:
        """As it was fitted."""
        return self.whole.study.sections[self.number]

    @property
    def people(self) -> Array:
        """In each piece: the scenario's, if there is one."""
        return (self.whole.scenario or self.whole).study.sections[self.number].people

    @cached_property
    def levels(self) -> Normal:
        return self.whole.posterior.marginal(self.number).of(self.data.area)

    @cached_property
    def left_out(self) -> Normal:
        """Each level as all other outcomes predict it."""
        return self.whole.posterior.left_out(self.number).of(self.data.area)

    @cached_property
    def area_values(self) -> Array:
        """Each area's fitted rate, prevalence or mean. Fitted counts add up to the total.

        It is the posterior mean with trimmed tails (`Link.shift`), or as published the mode.
        """
        mean, variance = self.levels.mean, self.levels.variance
        if self.settings.variant == "published":
            return self.link.inverse(mean)
        return self.link.inverse(mean + self.link.shift(mean, variance))

    @cached_property
    def area_counts(self) -> Array:
        """The observed count; its expectation where it is suppressed or missing."""
        outcomes = self.data.outcomes
        seen = imputed(self.family, outcomes, self.link.apply(self.area_values))
        return np.where(outcomes.used, seen, self.area_values * outcomes.size)

    @cached_property
    def observed_overall(self) -> float:
        """Over the areas that have an outcome; NaN if none has."""
        if not self.data.outcomes.used.any():
            return np.nan
        levels = self.link.apply(self.area_values)
        return overall_value(self.family, self.data.outcomes, self.data.population, levels)

    @cached_property
    def overall(self) -> float:
        """In a series it is the fitted value, as a period may have no case, or few outcomes."""
        if len(self.whole.surfaces) == 1:
            return self.observed_overall
        return float(np.average(self.area_values, weights=self.data.population + 1e-300))

    @cached_property
    def overall_weights(self) -> Array:
        """Each area's share in a change of the overall level."""
        weights = self.data.population * self.link.slope(self.levels.mean)
        return weights / weights.sum()

    @cached_property
    def overall_level(self) -> Normal:
        """Of the overall value, on the additive scale."""
        posterior = self.whole.posterior
        if not isinstance(posterior, Posterior):
            raise TypeError("the published variant has no joint posterior of the levels")
        levels = posterior.periods[self.number].levels.of(self.data.area)
        variance = np.array([levels.mean_variance(self.overall_weights)])
        of_mean = self.link.apply(np.array([self.overall]))
        return Normal(of_mean - self.link.shift(of_mean, variance), variance)

    @cached_property
    def summaries(self) -> Summaries:
        fit, scenario = self.whole, self.whole.scenario
        surfaces = ((scenario and scenario.surfaces) or fit.surfaces)[self.number]
        if isinstance(fit.posterior, Posterior) and isinstance(surfaces, Surfaces):
            return WithinSummaries(fit.design, fit.posterior, self.number, surfaces, self.link)
        if isinstance(fit.posterior, PublishedPosterior) and isinstance(surfaces, CellSurfaces):
            other = Design(fit.model, scenario.study) if scenario and scenario.surfaces else None
            return PublishedSummaries(
                fit.design,
                fit.posterior,
                surfaces,
                fit.settings,
                self.link,
                self.area_values,
                other,
            )
        raise TypeError("the surfaces are not those of the posterior")
