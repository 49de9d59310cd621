"""A plain posterior's answers to what maps and zones ask."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...model.design import Design
from ...model.fitted import FittedModel
from ...model.plain import PlainPosterior, PlainSurfaces
from ...model.posterior import Marginals
from ..parts import Parts
from .draws import by_set, draw
from .old_formats import two_half_normals
from .parts import PartSampler
from .surfaces import predict_surfaces

_DRAWS = 512


class PlainPredictor:
    def __init__(
        self,
        model: FittedModel,
        posterior: PlainPosterior,
        surfaces: PlainSurfaces,
        scenario: Design | None,
    ) -> None:
        self._model, self._posterior, self._scenario = model, posterior, scenario
        self._surfaces = surfaces if scenario is None else predict_surfaces(scenario, posterior)
        self.spatial = self._surfaces.spatial

    @cached_property
    def cells(self) -> Marginals:
        cells, shape = self._surfaces.predictor, self._posterior.cell_shape
        if shape is None:
            return cells.marginals
        return two_half_normals(cells, shape, self._model.study.pieces)

    @cached_property
    def piece_means(self) -> Array:
        """Each area's fitted count, shared out by the mean shares over joint draws."""
        model, pieces, link = self._model, self._model.study.pieces, self._model.link
        if not model.family.counts:
            return link.inverse(self._surfaces.predictor.mean[pieces.cell])
        adding = by_set(pieces.area, model.study.people, pieces.area_count)
        population, shares = model.study.population, np.zeros(len(pieces.cell))
        random = np.random.default_rng(model.settings.seed)
        for batch in draw(model.design, self._posterior, _DRAWS, random):
            totals = batch.means(link, adding, pieces.cell, pieces.area)
            per_total = np.divide(1, totals, out=np.zeros(totals.shape), where=totals > 0)
            per_total[population == 0] = 1
            for block, eta in batch.predictors(pieces.cell, pieces.area, self._scenario):
                shares[block] += np.einsum(
                    "ij,ij->i", link.inverse(eta), per_total[pieces.area[block]]
                )
            del batch  # it holds a basis
        fitted = np.where(population > 0, population * model.area_values, 1)
        return shares / _DRAWS * pieces.spread(fitted)

    def zones(
        self, parts: Parts, averaging: sparse.csr_matrix, draws: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        sampler = PartSampler(self._model, parts, random)
        means, batches = np.zeros(averaging.shape[0]), []
        for batch in draw(self._model.design, self._posterior, draws, random):
            expected, drawn = sampler.values(batch)
            means += averaging @ expected.sum(axis=1) / draws
            batches.append(averaging @ drawn)
            del batch  # it holds a basis
        return means, np.hstack(batches)
