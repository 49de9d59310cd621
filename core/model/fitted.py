"""Everything that a fit leaves behind, and that a `.ssd` file holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..inputs.study import Study
from ..settings import ModelSettings
from .design import Design, Structure
from .detail_posterior import DetailPosterior, DetailSurfaces
from .families import Family, family_for
from .likelihoods import completed, overall_value
from .links import Link
from .plain_posterior import PlainPosterior, PlainSurfaces


@dataclass(frozen=True)
class FittedModel:
    settings: ModelSettings
    study: Study
    structure: Structure
    posterior: DetailPosterior | PlainPosterior
    surfaces: DetailSurfaces | PlainSurfaces
    provenance: dict[str, str]  # the inputs by name, for repeating the run

    @cached_property
    def design(self) -> Design:
        return Design(self.structure, self.study)

    @cached_property
    def family(self) -> Family:
        return family_for(self.settings.likelihood, self.study.observations)

    @property
    def link(self) -> Link:
        return self.family.link

    def shares_of_cells(self, chosen: Array | slice = slice(None)) -> Array:
        """Each piece's share of its cell's people, or of its surface where nobody lives.

        `chosen` has all the pieces of its cells.
        """
        pieces, people = self.study.pieces, self.study.people[chosen]
        cell = pieces.cell[chosen]
        amounts = np.where((np.bincount(cell, people) > 0)[cell], people, pieces.fraction[chosen])
        return amounts / np.bincount(cell, amounts)[cell]

    @cached_property
    def area_values(self) -> Array:
        """Each area's fitted rate, prevalence or mean. Fitted counts add up to the total."""
        area = self.posterior.area
        if self.settings.variant == "published":
            return self.link.inverse(area.mean)
        return self.link.inverse(area.mean + self.link.shift(area.mean, area.variance))

    @cached_property
    def area_counts(self) -> Array:
        """The observed count; its expectation where it is suppressed or missing."""
        observations = self.study.observations
        seen = completed(self.family, observations, self.link.apply(self.area_values))
        return np.where(observations.used, seen, self.area_values * observations.size)

    @cached_property
    def overall(self) -> float:
        study = self.study
        values = self.link.apply(self.area_values)
        return overall_value(self.family, study.observations, study.population, values)
