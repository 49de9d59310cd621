"""Joint draws of the aggregate predictor over parts of areas."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ..arrays import Array, blocks, chosen_runs
from ..grid.pieces import Pieces
from ..inference.posterior import Levels
from ..inputs.supports import Supports
from ..likelihoods.links import Link
from ..model.design import Design
from ..model.samples import thin_each
from ..progress import advance
from ..threads import in_threads
from .basis import AreaBases
from .posterior import Posterior
from .predictor import Conditions, NodePosterior, PiecePosterior

SAMPLED_PIECES = 128  # of each part
_POOL = 1 << 20
_STACKS_AT_ONCE = 32
_LARGEST_CONTRAST = 80  # its exponential fits in single precision
_AT_ONCE, _LEAST_DRAWS = 1 << 18, 32  # values of a block that stays in the cache, and its draws


class Normals:
    """Standard normals for the first half of the draws. The second half has the opposite signs."""

    def __init__(self, shared: int, draws: int, random: np.random.Generator) -> None:
        self.half = draws // 2
        self.shared = random.standard_normal((shared, self.half), np.float32)  # by all areas
        self._scores = ndtri((np.arange(self.half) + 0.5) / self.half).astype(np.float32)
        self._pool = random.standard_normal(_POOL, np.float32)

    def stratified(self, rows: int, random: np.random.Generator) -> Array:
        return random.permuted(np.tile(self._scores, (rows, 1)), axis=1)

    def independent(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """A run of the pool, from a random start: new ones would cost as much as all the rest."""
        size = math.prod(shape)
        if size > _POOL // 2:
            return random.standard_normal(shape, np.float32)
        return self._pool[random.integers(_POOL - size) :][:size].reshape(shape)

    def of_levels(self, levels: Levels, random: np.random.Generator) -> Array:
        """Less their means, with shape (areas, draws)."""
        own = np.sqrt(levels.own_variance)[:, None] * self.stratified(len(levels.loading), random)
        half = levels.loading.astype(np.float32) @ self.shared + own
        return np.hstack([half, -half])


@dataclass(frozen=True)
class PartDraws:
    """The methods give some parts at a time, with their mean values of shape (parts, draws)."""

    design: Design
    posterior: Posterior
    period: int
    link: Link
    parts: Supports
    shares: Array  # of its part's people, for each of the parts' pieces
    normals: Normals

    def of(self, wanted: Array, random: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        data, normals = self.design.study.sections[self.period], self.normals
        area, is_cut = data.area[self.parts.area], self.parts.is_cut(data)
        # An area that no zone cuts needs only its level.
        whole, cut = np.flatnonzero(wanted & ~is_cut), np.flatnonzero(wanted & is_cut)
        for block in blocks(len(whole), len(normals.shared) + 2 * normals.half):
            levels = self.posterior.periods[self.period].levels.of(area[whole[block]])
            eta = levels.marginal.mean[:, None] + normals.of_levels(levels, random)
            yield whole[block], self.link.inverse(eta)
        if len(cut):
            order = np.argsort(area[cut], kind="stable")
            yield from self._of_cut(cut[order], area[cut][order], random)

    def _of_cut(
        self, cut: Array, area: Array, random: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """`area` is the study's area of each, and ascends."""
        starts = np.searchsorted(area, np.arange(self.design.pieces.area_count + 1))
        bases = AreaBases(self.design, self.posterior, np.unique(area))
        stacks, seed = bases.stacks(), random.integers(1 << 62)
        self.design.raster_columns(np.arange(1), 0)  # Fills the caches before the threads ask.

        def draw(stack: Array) -> tuple[Array, Array]:
            basis, (own, firsts) = bases.build(stack), chosen_runs(starts, stack)
            conditions = Conditions.of(basis, self.design, self.posterior, self.period)
            inside = PiecePosterior(NodePosterior(basis, self.posterior), conditions, self.link)
            sample = self._sample(inside, cut[own], np.repeat(range(len(stack)), np.diff(firsts)))
            # Each stack has its own generator, so that threads do not change the result.
            generator = np.random.default_rng([seed, stack[0]])
            eta = self._draw(inside, conditions.levels, sample, generator)
            return cut[own], self.link.inverse(eta)

        for some in blocks(len(stacks), elements=_STACKS_AT_ONCE):
            yield from in_threads(draw, stacks[some])
            advance(some.stop / len(stacks))

    def _sample(self, inside: PiecePosterior, these: Array, row: Array) -> _Sample:
        """For these parts, whose areas are these rows of the stack."""
        parts, whole = self.parts, self.design.study.sections[self.period].pieces
        sets, own = parts.pieces.of_areas(these)
        first = row * inside.location.shape[1] - whole.starts[parts.area[these]]
        return _Sample.of(
            inside, self.link, sets, row, parts.piece[own] + sets.spread(first), self.shares[own]
        )

    def _draw(
        self, inside: PiecePosterior, levels: Levels, sample: _Sample, random: np.random.Generator
    ) -> Array:
        """The aggregate predictor of each of the sample's sets, with shape (sets, draws)."""
        normals, (areas, count) = self.normals, sample.chosen.shape
        centred, root, lost = (each.astype(np.float32) for each in inside.loadings(sample.chosen))
        loadings, log_sd = np.dstack([centred, root]), inside.nodes.log_sd[:, None]
        factor = log_sd * (normals.stratified(areas, random) - log_sd / 2) / 2
        factor = np.exp(factor, dtype=np.float32)[:, None]
        loading = inside.nodes.loading.astype(np.float32)
        shared = np.tensordot(loading, normals.shared[: loading.shape[-1]], 1)
        level, nodes = normals.of_levels(levels, random).reshape(areas, 2, -1), root.shape[-1]

        moves = np.empty((len(sample.row), 2, normals.half))
        for block in blocks(normals.half, elements=max(_AT_ONCE // (areas * count), _LEAST_DRAWS)):
            shape = areas, nodes + count, block.stop - block.start
            own = normals.independent(shape, random) * factor[..., block]
            contrasts = loadings @ np.concatenate([shared[..., block], own[:, :nodes]], 1)
            contrasts += lost[..., None] * own[:, nodes:]
            moves[..., block] = sample.moves(contrasts, level[..., block])
        # A control variate: at the posterior mean, each set's aggregate is known exactly.
        return sample.exact[:, None] + moves.reshape(len(moves), -1)


@dataclass(frozen=True)
class _Sample:
    """Some pieces of each area of a stack, which stand for it and for all the sets in it."""

    link: Link
    chosen: Array  # (areas, pieces), as are the next two
    location: Array
    shares: Array
    row: Array  # of each set's area
    exact: Array  # each set's aggregate at the posterior mean
    weights: sparse.csr_matrix  # of each set and then each area, on the chosen pieces in a row

    @classmethod
    def of(
        cls,
        inside: PiecePosterior,
        link: Link,
        sets: Pieces,
        row: Array,
        piece: Array,
        shares: Array,
    ) -> _Sample:
        """The sets' pieces have these flat places in the stack, and these shares of their set."""
        dithered, slopes = inside.basis.dithered, link.slope(inside.location) + 1e-300
        wanted = SAMPLED_PIECES * sets.shares(shares * slopes.take(piece))
        # A set that the sample would miss has its heaviest piece taken for sure.
        heaviest = np.lexsort((-wanted, sets.area))[sets.starts[:-1]]
        is_missed = ~np.logical_or.reduceat(dithered.take(piece) < wanted, sets.starts[:-1])
        wanted[heaviest] = np.maximum(wanted[heaviest], is_missed)
        probabilities = SAMPLED_PIECES * inside.weights.ravel()
        np.maximum.at(probabilities, piece, wanted)
        chosen, stands_for = thin_each(probabilities.reshape(dithered.shape), dithered)

        flat = chosen + dithered.shape[1] * np.arange(len(chosen))[:, None]
        location, of_areas = inside.location.take(flat), inside.shares.take(flat) * stands_for
        of_areas /= of_areas.sum(axis=1, keepdims=True)
        exact = sparse.csr_matrix((shares, piece, sets.starts), (len(row), dithered.size))
        of_sets = exact[:, flat.ravel()]
        of_sets.data *= stands_for.take(of_sets.indices)
        of_sets.data /= np.repeat(of_sets @ np.ones(flat.size), np.diff(of_sets.indptr))
        by_area = of_areas.ravel(), np.arange(flat.size), np.arange(0, flat.size + 1, flat.shape[1])
        weights = sparse.vstack([of_sets, sparse.csr_matrix(by_area)], "csr")
        weights.eliminate_zeros()
        at_mean = _aggregate(link, exact, inside.location.ravel())
        return cls(link, chosen, location, of_areas, row, at_mean, weights)

    @cached_property
    def _at_mean(self) -> Array:
        return _aggregate(self.link, self.weights, self.location.ravel())

    @cached_property
    def _tilted(self) -> sparse.csr_matrix:
        """The weights of the expected cases, under the log link."""
        tilted, ratios = self.weights.copy(), self.location.take(self.weights.indices)
        tilted.data *= self.link.inverse(ratios - np.repeat(self._at_mean, np.diff(tilted.indptr)))
        return tilted.astype(np.float32)

    def moves(self, contrasts: Array, level: Array) -> Array:
        """How far the sets' aggregates move, when each area's own moves by `level`.

        The middle axis of `level` and of the result is for the contrasts and for their opposites.
        """
        link, sets, flat = self.link, len(self.row), contrasts.reshape(-1, level.shape[-1])
        if not link.commutes_with_shifts:
            location, sides = self.location.astype(np.float32)[..., None], []
            target = (self._at_mean[sets:, None, None] + level).astype(np.float32)
            for side, eta in enumerate((location + contrasts, location - contrasts)):
                eta = link.benchmark(eta, self.shares, target[:, side]).astype(float)
                sides.append(_aggregate(link, self.weights, eta.reshape(flat.shape)))
            return np.stack(sides, 1)[:sets] - self._at_mean[:sets, None, None]
        if link.is_linear:
            moved = (self.weights @ flat)[:, None] * [[1], [-1]]
        else:
            if max(flat.max(), -flat.min()) > _LARGEST_CONTRAST:
                flat = flat.clip(-_LARGEST_CONTRAST, _LARGEST_CONTRAST)
            factors = np.exp(flat)
            moved = link.apply(np.stack([self._tilted @ factors, self._tilted @ (1 / factors)], 1))
        # Under these links, an aggregate moves as far as all its pieces do.
        return moved[:sets] + (level - moved[sets:])[self.row]


def _aggregate(link: Link, weights: sparse.csr_matrix, eta: Array) -> Array:
    return weights @ eta if link.is_linear else link.apply(weights @ link.inverse(eta))
