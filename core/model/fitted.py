"""Everything that a fit leaves behind, and that a `.ssd` file holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..arrays import Array
from ..inputs.study import Study
from ..settings import ModelSettings
from . import variants
from .design import Design, Structure
from .families import Family, family_for
from .likelihoods import overall_value
from .links import Link
from .posterior import Normal, Posterior, SplitNormal


@dataclass(frozen=True)
class Surfaces:
    """The posterior in each cell, on the additive scale."""

    predictor: Normal
    spatial: Array  # the trend and the field, centred


@dataclass(frozen=True)
class FittedModel:
    settings: ModelSettings
    study: Study
    structure: Structure
    posterior: Posterior
    surfaces: Surfaces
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

    @property
    def variant(self) -> variants.Variant:
        return variants.BY_NAME[self.settings.variant]

    @cached_property
    def marginals(self) -> SplitNormal:
        """What is mapped in each cell, on the additive scale."""
        predictor, shape = self.surfaces.predictor, self.posterior.cell_shape
        if shape is None:
            return predictor.halves
        pieces = self.study.pieces
        median, below, above = (
            pieces.cell_means(pieces.spread(by_area))
            for by_area in (shape.lean, shape.below, shape.above)
        )
        median += predictor.mean
        sd = predictor.sd
        below *= sd
        above *= sd
        return SplitNormal(median, below, above)

    @cached_property
    def area_values(self) -> Array:
        """Each area's fitted rate, prevalence or mean."""
        return self.variant.fitted(self.link, self.posterior.area)

    @cached_property
    def overall(self) -> float:
        study = self.study
        values = self.link.apply(self.area_values)
        return overall_value(self.family, study.observations, study.population, values)
