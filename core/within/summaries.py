"""The default variant's summaries of one period: cells by formula, and sums by joint draws."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ..arrays import Array, blocks, chosen_runs
from ..distributions import Marginals
from ..grid.pieces import Pieces
from ..inference.posterior import Levels
from ..inputs.supports import Supports
from ..likelihoods.links import Link
from ..model.design import Design
from ..model.samples import thin
from ..progress import checkpoint
from .basis import AreaBases
from .posterior import Posterior, Surfaces
from .predictor import Conditions, NodePosterior, Normals, PiecePosterior, antithetic

SAMPLED_PIECES = 128  # of each part of a zone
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
        median[cell], scale[cell], shape[cell] = surfaces.median, surfaces.scale, pieces.area

        checkpoint()
        shared = np.flatnonzero((np.bincount(cell) > 1)[cell])
        if len(shared):
            cells, group = np.unique(cell[shared], return_inverse=True)
            shares = self._data.shares_of_cells(shared)
            medians = surfaces.median[shared].astype(float)
            median[cells] = link.apply(np.bincount(group, shares * link.inverse(medians)))
            weights = shares * (link.slope(medians) + 1e-200)
            weights /= np.bincount(group, weights)[group]
            scale[cells] = np.bincount(group, weights * surfaces.scale[shared])
            checkpoint()
            # The largest piece gives the shape. Ties go by place, and not by the features' order.
            place = pieces.cell[pieces.starts[pieces.area[shared]]]
            order = np.lexsort((place, weights.round(5), group))
            largest = order[np.diff(group[order], append=len(cells)) > 0]
            shape[cells] = pieces.area[shared[largest]]
        merged = Marginals(median, scale, surfaces.shapes, shape)
        return merged.of(pieces.grid_cell) if pieces.is_split else merged

    @cached_property
    def piece_means(self) -> Array:
        """The lognormal mean with a bounded variance, benchmarked to the area's posterior mean."""
        data, link, surfaces = self._data, self._link, self._surfaces
        pieces, level = data.pieces, surfaces.level
        means, shares = np.empty(len(data.people)), pieces.shares(data.people)
        fitted = level.mean + link.shift(level.mean, level.variance)
        for block in blocks(pieces.area_count, len(means) // pieces.area_count):
            for area in range(block.start, block.stop):
                own = slice(pieces.starts[area], pieces.starts[area + 1])
                variance = np.maximum(surfaces.scale[own] ** 2 - level.variance[area], 0)
                eta = link.mean(
                    surfaces.median[own].astype(float), variance / (1 + variance / _BOUND)
                )
                means[own] = link.inverse(link.benchmark(eta, shares[own], fitted[area]))
        return means

    def sums(
        self, parts: Supports, weights: sparse.csr_matrix, draws: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        shares = parts.pieces.shares(parts.people)
        means = weights @ parts.pieces.area_sums(shares * self.piece_means[parts.piece])
        # Heavy tails need many draws, which a few zones can afford.
        draws *= int(np.clip(draws // len(parts.area), 1, 8))
        values, of_part = np.zeros((weights.shape[0], draws)), weights.tocsc()
        joint = antithetic(self._levels.loading.shape[1], draws, random)
        alone = _in_one_cell(parts, weights)
        for these, eta in chain(
            self._as_mapped(parts, np.flatnonzero(alone), draws),
            self._draw_parts(parts, ~alone, shares, joint, random),
        ):
            entry, starts = chosen_runs(of_part.indptr, these)
            rows, row = np.unique(of_part.indices[entry], return_inverse=True)
            adding = sparse.csc_matrix((of_part.data[entry], row, starts), (len(rows), len(these)))
            values[rows] += adding @ self._link.inverse(eta)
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
            yield (
                these[block],
                np.where(is_cell, in_cell.quantiles(draws), in_piece.quantiles(draws)),
            )

    def _draw_parts(
        self,
        parts: Supports,
        wanted: Array,
        shares: Array,
        joint: Array,
        random: np.random.Generator,
    ) -> Iterator[tuple[Array, Array]]:
        """Some parts at a time, with their aggregate predictors of shape (parts, draws)."""
        design, posterior, area = self._design, self._posterior, self._data.area[parts.area]
        # An area that no zone cuts needs only its level.
        is_cut = parts.is_cut(self._data)
        whole, cut = np.flatnonzero(wanted & ~is_cut), np.flatnonzero(wanted & is_cut)
        for block in blocks(len(whole), sum(joint.shape)):
            yield whole[block], _draw_levels(self._levels.of(area[whole[block]]), joint, random)
        order = cut[np.argsort(area[cut], kind="stable")]
        areas, firsts = np.unique(area[order], return_index=True)
        if not len(areas):
            return
        parts_of = dict(zip(areas, np.split(order, firsts[1:])))
        for basis in AreaBases(design, posterior, areas).each():
            conditions, these = (
                Conditions.of(basis, design, posterior, self._period),
                parts_of[basis.area],
            )
            inside = PiecePosterior(NodePosterior(basis, posterior), conditions, self._link)
            first = self._data.pieces.starts[parts.area[these[0]]]
            sets, own = parts.pieces.of_areas(these)
            piece = parts.piece[own] - first
            yield these, self._draw_sets(inside, sets, piece, shares[own], joint, random)

    def _draw_sets(
        self,
        inside: PiecePosterior,
        sets: Pieces,
        piece: Array,
        shares: Array,
        joint: Array,
        random: np.random.Generator,
    ) -> Array:
        """The aggregate predictor of each of the `sets`, from one sample for all.

        `piece` and `shares` give each of their pieces' places in the area, and shares of the set.
        """
        link, location, dithered = self._link, inside.location, inside.basis.dithered
        wanted = SAMPLED_PIECES * sets.shares(shares * (link.slope(location[piece]) + 1e-300))
        # A set that the sample would miss has its heaviest piece taken for sure.
        heaviest = np.lexsort((-wanted, sets.area))[sets.starts[:-1]]
        is_missed = ~np.logical_or.reduceat(dithered[piece] < wanted, sets.starts[:-1])
        wanted[heaviest] = np.maximum(wanted[heaviest], is_missed)
        probabilities = SAMPLED_PIECES * inside.weights
        np.maximum.at(probabilities, piece, wanted)
        chosen = thin(probabilities, dithered)
        stands_for = 1 / np.minimum(probabilities[chosen], 1)
        normals = Normals.of(joint, self._posterior.nodes + 1, len(chosen), random)
        contrasts = inside.draw_contrasts(chosen, normals)
        sampled = location[chosen], inside.shares[chosen] * stands_for
        eta = inside.predictors(*sampled, contrasts, inside.draw_level(normals))

        exact = sparse.csr_matrix((shares, piece, sets.starts), (sets.area_count, len(location)))
        weights = exact[:, chosen] @ sparse.diags(stands_for)
        weights = sparse.diags(1 / (weights @ np.ones(len(chosen)))) @ weights

        def aggregate(matrix: sparse.csr_matrix, predictors: Array) -> Array:
            return link.apply(matrix @ link.inverse(predictors.astype(float)))

        # A control variate: at the posterior mean, the sample's own error is known.
        error = aggregate(weights, location[chosen]) - aggregate(exact, location)
        return aggregate(weights, eta) - error[:, None]


def _draw_levels(levels: Levels, joint: Array, random: np.random.Generator) -> Array:
    """Their own noise is stratified and antithetic."""
    half, mean = joint.shape[1] // 2, levels.marginal.mean
    scores = random.permuted(np.tile(ndtri((np.arange(half) + 0.5) / half), (len(mean), 1)), axis=1)
    noise = np.sqrt(levels.own_variance)[:, None] * np.hstack([scores, -scores])
    return mean[:, None] + levels.loading.astype(np.float32) @ joint + noise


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
