"""The default variant's summaries of one period: cells by formula, and sums by joint draws."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from ..arrays import CACHE_SIZED, Array, blocks, chosen_runs
from ..distributions import Marginals
from ..inputs.supports import Supports
from ..likelihoods.links import Link
from ..model.design import Design
from ..progress import checkpoint
from ..threads import in_threads
from .draws import Normals, PartDraws
from .posterior import Posterior, Surfaces

# A share cannot pass 1, so variance lifts its mean less than a lognormal's. With this limit on the
# variance, which is our heuristic, the formula follows the mean of joint draws and of MCMC.
_BOUND = 2.5
_CRUMB = 1e-6  # of a cell, as rounding leaves beside a zone's edge


class WithinSummaries:
    def __init__(
        self, design: Design, posterior: Posterior, period: int, surfaces: Surfaces, link: Link
    ) -> None:
        self._design, self._posterior, self._period, self._link = design, posterior, period, link
        self._data, self._surfaces = design.study.sections[period], surfaces
        self._levels = posterior.periods[period].levels
        self.spatial = surfaces.spatial

    @cached_property
    def cells(self) -> Marginals:
        """The pieces of a border cell are too close to err independently, so they move together.

        Each entry of a split cell has the marginal of the whole cell.
        """
        pieces, link, surfaces = self._data.pieces, self._link, self._surfaces
        cell = pieces.grid_cell[pieces.cell] if pieces.is_split else pieces.cell
        median, scale = np.empty((2, pieces.grid_cell_count))
        shape = np.empty(len(median), np.int32)
        for block in blocks(len(cell), elements=CACHE_SIZED):
            own = cell[block].astype(np.intp)
            median[own], scale[own] = surfaces.median[block], surfaces.scale[block]
            shape[own] = pieces.area[block]

        shared = np.flatnonzero((np.bincount(cell) > 1)[cell])
        if len(shared):
            shared = shared[np.argsort(cell[shared], kind="stable")]
            is_first = np.diff(cell[shared], prepend=-1) > 0
            cells, group = cell[shared[is_first]], np.cumsum(is_first) - 1
            shares = self._data.shares_of_cells(shared)
            medians = surfaces.median[shared].astype(float)
            median[cells] = link.apply(np.bincount(group, shares * link.inverse(medians)))
            weights = shares * (link.slope(medians) + 1e-200)
            weights /= np.bincount(group, weights)[group]
            scale[cells] = np.bincount(group, weights * surfaces.scale[shared])
            checkpoint()
            # The largest piece gives the shape. Ties go by place, and not by the features' order.
            place = pieces.cell[pieces.starts[pieces.area[shared]]]
            rank = (1e5 * weights).round().astype(np.int64) * len(pieces.cells) + place
            largest = shared[rank == np.maximum.reduceat(rank, np.flatnonzero(is_first))[group]]
            shape[cell[largest]] = pieces.area[largest]
        merged = Marginals(median, scale, surfaces.shapes, shape)
        return merged.of(pieces.grid_cell) if pieces.is_split else merged

    @cached_property
    def piece_means(self) -> Array:
        """The lognormal mean with a bounded variance, benchmarked to the area's posterior mean."""
        data, link, surfaces = self._data, self._link, self._surfaces
        pieces, level = data.pieces, surfaces.level
        means = np.empty(len(data.people))
        fitted = level.mean + link.shift(level.mean, level.variance)

        def fill(areas: slice) -> None:
            some, own = pieces.of_range(areas)
            variance = np.maximum(surfaces.scale[own] ** 2 - some.spread(level.variance[areas]), 0)
            eta = link.mean(surfaces.median[own].astype(float), variance / (1 + variance / _BOUND))
            shares = some.shares(data.people[own])
            means[own] = link.inverse(link.benchmark_areas(eta, shares, some, fitted[areas]))

        in_threads(fill, pieces.area_blocks())
        return means

    def sums(
        self, parts: Supports, weights: sparse.csr_matrix, draws: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        shares = parts.pieces.shares(parts.people)
        means = weights @ parts.pieces.area_sums(shares * self.piece_means[parts.piece])
        # Heavy tails need many draws, which a few zones can afford.
        draws *= int(np.clip(draws // 2 // len(parts.area), 1, 8))
        values, of_part = np.zeros((weights.shape[0], draws)), weights.tocsc()
        normals = Normals(self._levels.loading.shape[1], draws, random)
        joint = PartDraws(
            self._design, self._posterior, self._period, self._link, parts, shares, normals
        )
        alone = _in_one_cell(parts, weights)
        mapped = self._as_mapped(parts, np.flatnonzero(alone), draws)
        for these, drawn in chain(mapped, joint.of(~alone, random)):
            entry, starts = chosen_runs(of_part.indptr, these)
            rows, row = np.unique(of_part.indices[entry], return_inverse=True)
            adding = sparse.csc_matrix((of_part.data[entry], row, starts), (len(rows), len(these)))
            values[rows] += adding @ drawn
        return means, values

    def _as_mapped(
        self, parts: Supports, these: Array, draws: int
    ) -> Iterator[tuple[Array, Array]]:
        """Quantiles in order, so that parts move together: the cell's, for a zone that fills it."""
        if not len(these):
            return
        surfaces, pieces, whole = self._surfaces, parts.pieces, self._data.pieces
        piece = np.maximum.reduceat(parts.piece * (pieces.fraction > _CRUMB), pieces.starts[:-1])
        covered = np.bincount(parts.support, pieces.area_sums(pieces.fraction))[parts.support]
        land = whole.grid_sums(whole.cell_sums(whole.fraction))
        fills = np.abs(covered - land[whole.cell[piece]]) < 100 * _CRUMB
        of_pieces = Marginals(surfaces.median, surfaces.scale, surfaces.shapes, whole.area)
        for block in blocks(len(these), draws):
            own = piece[these[block]]
            in_cell, in_piece = self.cells.of(whole.cell[own]), of_pieces.of(own)
            is_cell = fills[these[block], None]
            eta = np.where(is_cell, in_cell.quantiles(draws), in_piece.quantiles(draws))
            yield these[block], self._link.inverse(eta)


def _in_one_cell(parts: Supports, weights: sparse.csr_matrix) -> Array:
    """The parts whose zones each lie in a single cell."""
    pieces, links = parts.pieces, weights.tocoo()
    kept, top = pieces.fraction > _CRUMB, pieces.cell.max()
    lowest, highest = np.full(links.shape[0], top), np.zeros(links.shape[0], top.dtype)
    for extreme, of_zones, otherwise in ((np.minimum, lowest, top), (np.maximum, highest, 0)):
        of_parts = extreme.reduceat(np.where(kept, pieces.cell, otherwise), pieces.starts[:-1])
        extreme.at(of_zones, links.row, of_parts[links.col])
    in_more = np.bincount(links.col, (lowest != highest)[links.row], links.shape[1]) > 0
    return ~in_more & (pieces.area_sums(pieces.fraction * kept) > 0)
