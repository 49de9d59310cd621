"""What maps and zones ask of a fitted model, whichever variant made it."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..model.design import Design
from ..model.detail_posterior import DetailPosterior, DetailSurfaces
from ..model.distributions import Marginals
from ..model.fitted import FittedModel
from ..model.plain_posterior import PlainPosterior, PlainSurfaces
from .detail.predictor import DetailPredictor
from .parts import Parts
from .plain.predictor import PlainPredictor


class Predictor(Protocol):
    spatial: Array  # in each cell, on the additive scale, centred

    @property
    def cells(self) -> Marginals:
        """On the additive scale."""

    @property
    def piece_means(self) -> Array:
        """The posterior mean value in each piece. Over an area's people, it gives the area's."""

    def zones(
        self, parts: Parts, averaging: sparse.csr_matrix, draws: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each zone's mean value, and joint draws of it. `averaging` is any zones by parts."""


def predictor_of(model: FittedModel, scenario: Design | None = None) -> Predictor:
    """`scenario` holds other covariates."""
    posterior, surfaces = model.posterior, model.surfaces
    if isinstance(posterior, DetailPosterior) and isinstance(surfaces, DetailSurfaces):
        return DetailPredictor(model, posterior, surfaces, scenario)
    if isinstance(posterior, PlainPosterior) and isinstance(surfaces, PlainSurfaces):
        return PlainPredictor(model, posterior, surfaces, scenario)
    raise TypeError("the surfaces are not those of the posterior")
