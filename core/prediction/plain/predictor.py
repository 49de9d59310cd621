"""A plain posterior's answers to what maps and zones ask."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array, row_dots
from ...model.design import Design
from ...model.distributions import Marginals
from ...model.fitted import FittedModel
from ...model.plain_posterior import PlainPosterior, PlainSurfaces
from ..parts import Parts
from .draws import Draws, by_set, draw
from .old_formats import two_half_normals
from .parts import PartSampler
from .surfaces import predict_surfaces

_DRAWS = 512
_RUN, _MOST_KEPT = 1 << 12, 1 << 18  # pieces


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
        population, shares = model.study.population, np.zeros(len(pieces.cell))
        # Runs of whole areas, each of which starts in another stretch of the pieces.
        firsts = np.flatnonzero(np.diff(pieces.starts[:-1] // _RUN, prepend=-1))
        runs = list(map(slice, pieces.starts[firsts], [*pieces.starts[firsts[1:]], len(shares)]))
        random = np.random.default_rng(model.settings.seed)
        for batch in draw(model.design, self._posterior, _DRAWS, random):
            for run in runs:
                shares[run] += self._summed_shares(batch, run, population)
            del batch  # it holds a basis
        fitted = np.where(population > 0, population * model.area_values, 1)
        return shares / _DRAWS * pieces.spread(fitted)

    def _summed_shares(self, batch: Draws, run: slice, population: Array) -> Array:
        """Each piece's value over its area's total, added up over the draws."""
        study, link = self._model.study, self._model.link
        cell, area, people = study.pieces.cell[run], study.pieces.area[run], study.people[run]
        own = area - area[0]

        def values(scenario: Design | None) -> Iterator[tuple[slice, Array]]:
            return ((at, link.inverse(eta)) for at, eta in batch.predictors(cell, area, scenario))

        # The draws are evaluated once, unless they are too large to keep or a scenario moves them.
        kept = list(values(None)) if self._scenario is None and len(cell) <= _MOST_KEPT else []
        totals = np.zeros((own[-1] + 1, batch.effects.shape[1]))
        for block, drawn in kept or values(None):
            totals += by_set(own[block], people[block], len(totals)) @ drawn
        per_total = np.divide(1, totals, out=np.zeros(totals.shape), where=totals > 0)
        per_total[population[area[0] : area[-1] + 1] == 0] = 1
        return np.concatenate(
            [row_dots(drawn, per_total[own[at]]) for at, drawn in kept or values(self._scenario)]
        )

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
