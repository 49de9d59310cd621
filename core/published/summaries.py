"""The published variant's summaries: cells are normal, and sums are by joint draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, row_dots
from ..distributions import Marginals
from ..inputs.supports import Supports
from ..likelihoods.links import Link
from ..model.design import Design
from ..settings import ModelSettings
from .draws import Draws, by_set, draw
from .old_formats import two_half_normals
from .parts import PartSampler
from .posterior import CellSurfaces, PublishedPosterior

_DRAWS = 512
_RUN, _MOST_KEPT = 1 << 12, 1 << 18  # pieces


@dataclass(frozen=True)
class PublishedSummaries:
    design: Design
    posterior: PublishedPosterior
    surfaces: CellSurfaces
    settings: ModelSettings
    link: Link
    area_values: Array
    scenario: Design | None  # with the covariates of `surfaces`, where those are not the fitted

    @property
    def spatial(self) -> Array:
        return self.surfaces.spatial

    @cached_property
    def cells(self) -> Marginals:
        cells, shape = self.surfaces.predictor, self.posterior.cell_shape
        if shape is None:
            return cells.marginals
        return two_half_normals(cells, shape, self.design.study.pieces)

    @cached_property
    def piece_means(self) -> Array:
        """Each area's fitted count, shared out by the mean shares over joint draws."""
        pieces, link = self.design.pieces, self.link
        if link.is_linear:
            return link.inverse(self.surfaces.predictor.mean[pieces.cell])
        population, shares = self.design.study.population, np.zeros(len(pieces.cell))
        # Runs of whole areas, each of which starts in another stretch of the pieces.
        firsts = np.flatnonzero(np.diff(pieces.starts[:-1] // _RUN, prepend=-1))
        runs = list(map(slice, pieces.starts[firsts], [*pieces.starts[firsts[1:]], len(shares)]))
        random = np.random.default_rng(self.settings.seed)
        for batch in draw(self.design, self.posterior, _DRAWS, random):
            for run in runs:
                shares[run] += self._summed_shares(batch, run, population)
            del batch  # it holds a basis
        fitted = np.where(population > 0, population * self.area_values, 1)
        return shares / _DRAWS * pieces.spread(fitted)

    def _summed_shares(self, batch: Draws, run: slice, population: Array) -> Array:
        """Each piece's value over its area's total, added up over the draws."""
        study, link = self.design.study, self.link
        cell, area, people = study.pieces.cell[run], study.pieces.area[run], study.people[run]
        own = area - area[0]

        def values(scenario: Design | None) -> Iterator[tuple[slice, Array]]:
            return ((at, link.inverse(eta)) for at, eta in batch.predictors(cell, area, scenario))

        # The draws are evaluated once, unless they are too large to keep or a scenario moves them.
        kept = list(values(None)) if self.scenario is None and len(cell) <= _MOST_KEPT else []
        totals = np.zeros((own[-1] + 1, batch.effects.shape[1]))
        for block, drawn in kept or values(None):
            totals += by_set(own[block], people[block], len(totals)) @ drawn
        per_total = np.divide(1, totals, out=np.zeros(totals.shape), where=totals > 0)
        per_total[population[area[0] : area[-1] + 1] == 0] = 1
        return np.concatenate(
            [row_dots(drawn, per_total[own[at]]) for at, drawn in kept or values(self.scenario)]
        )

    def sums(
        self, parts: Supports, weights: sparse.csr_matrix, draws: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        sampler = PartSampler(
            self.design, self.settings, self.link, self.area_values, parts, random
        )
        means, batches = np.zeros(weights.shape[0]), []
        for batch in draw(self.design, self.posterior, draws, random):
            expected, drawn = sampler.values(batch)
            means += weights @ expected.sum(axis=1) / draws
            batches.append(weights @ drawn)
            del batch  # it holds a basis
        return means, np.hstack(batches)
