"""Joint posterior draws of the predictor, for whatever is a sum over cells."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..arrays import Array, blocks
from ..likelihoods.links import Link
from ..model.basis import Basis
from ..model.design import Design
from ..progress import advance
from .posterior import AtRange, PublishedPosterior

_BATCH = 128


@dataclass(frozen=True)
class Draws:
    """A batch of draws at one range. The last axis of each array is the draws."""

    at_range: AtRange
    basis: Basis
    coefficients: Array  # (width, draws)
    node_field: Array  # (nodes, draws)
    effects: Array  # (areas, draws)

    @cached_property
    def _by_area(self) -> Array:
        flattening = self.at_range.flattening.astype(np.float32)
        by_area = self.basis.design.area_part(self.coefficients) + self.effects
        by_area += ((1 / flattening - 1) * self.at_range.area.mean)[:, None]
        return by_area.astype(np.float32)

    def predictors(
        self, cell: Array, area: Array, scenario: Design | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """The predictor of these pieces, block by block, evened out for the residual variance."""
        design, flattening = self.basis.design, self.at_range.flattening.astype(np.float32)
        by_area = self._by_area
        by_cell = self.coefficients[design.by_cell].astype(np.float32)
        for block in blocks(len(cell), by_area.shape[1], 1 << 19):
            columns = design.cell_columns(cell[block])
            eta = columns.astype(np.float32) @ by_cell
            eta += design.lattice.at_cells(self.node_field, cell[block])
            eta += by_area[area[block]]
            eta *= flattening[area[block], None]
            if scenario is not None:
                eta += (scenario.cell_columns(cell[block]) - columns).astype(np.float32) @ by_cell
            yield block, eta

    def means(self, link: Link, weights: sparse.csc_matrix, cell: Array, area: Array) -> Array:
        """`weights` (sets by pieces) times the pieces' inverse link, for each draw."""
        total = np.zeros((weights.shape[0], self.effects.shape[1]))
        for block, eta in self.predictors(cell, area):
            these = weights[:, block].tocsr()
            sets = np.flatnonzero(np.diff(these.indptr))
            total[sets] += these[sets] @ link.inverse(eta)
        return total


def by_set(sets: Array, weights: Array, count: int) -> sparse.csc_matrix:
    """The matrix that adds up weighted pieces, given the set of each."""
    return sparse.csc_matrix((weights, sets, np.arange(len(sets) + 1)), (count, len(sets)))


def draw(
    design: Design, posterior: PublishedPosterior, count: int, random: np.random.Generator
) -> Iterator[Draws]:
    """`count` draws in antithetic pairs, shared among the ranges by weight."""
    pairs = np.diff(np.round(np.cumsum([0, *posterior.weights]) * (count // 2))).astype(int)
    done = 0
    for at_range, wanted in zip(posterior.ranges, pairs):
        basis = Basis(design, at_range.range)
        factor = linalg.cholesky(at_range.covariance, lower=True, check_finite=False)
        for batch in blocks(wanted, elements=_BATCH // 2):
            advance(done / pairs.sum())
            size = batch.stop - batch.start
            done += size
            change = factor @ random.standard_normal((design.width, size))
            noise = at_range.effect.sd[:, None] * random.standard_normal(
                (len(at_range.loading), size)
            )
            noise += at_range.loading @ change.astype(np.float32)
            coefficients = at_range.mean[:, None] + np.hstack([change, -change])
            effects = at_range.effect.mean[:, None] + np.hstack([noise, -noise])
            field = basis.node_field(coefficients).astype(np.float32)
            yield Draws(at_range, basis, coefficients, field, effects)
        del basis  # two at once would double the peak memory
