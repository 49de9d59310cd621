"""The default variant's answers to what maps and zones ask."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array, blocks
from ...model.design import Design
from ...model.detail import DetailPosterior, DetailSurfaces
from ...model.fitted import FittedModel
from ...model.interior import Interiors
from ...model.posterior import Marginals
from ..parts import Parts
from .inside import Inside, Normals, mirrored
from .surfaces import predict_pieces

SAMPLED_PIECES = 128  # of each part of a zone
# A share cannot pass 1, so variance lifts its mean less than a lognormal's. With this limit on the
# variance, the formula follows the mean of joint draws.
_BOUND = 2.5


class DetailPredictor:
    def __init__(
        self,
        model: FittedModel,
        posterior: DetailPosterior,
        surfaces: DetailSurfaces,
        scenario: Design | None,
    ) -> None:
        self._model, self._posterior, self._link = model, posterior, model.link
        if scenario is not None:
            moved = scenario, surfaces.median
            surfaces = predict_pieces(model.design, posterior, surfaces.pattern, self._link, moved)
        self._surfaces = surfaces
        self.spatial = surfaces.spatial.astype(float)

    @cached_property
    def cells(self) -> Marginals:
        """The pieces of a border cell are too close to err independently, so they move together."""
        pieces, link, surfaces = self._model.study.pieces, self._link, self._surfaces
        median, scale = np.empty((2, len(pieces.cells)))
        shape = np.empty(len(pieces.cells), np.int32)
        median[pieces.cell], scale[pieces.cell] = surfaces.median, surfaces.scale
        shape[pieces.cell] = pieces.area

        shared = np.flatnonzero((np.bincount(pieces.cell) > 1)[pieces.cell])
        if len(shared):
            cells, group = np.unique(pieces.cell[shared], return_inverse=True)
            shares, medians = (
                self._model.shares_of_cells[shared],
                surfaces.median[shared].astype(float),
            )
            median[cells] = link.apply(np.bincount(group, shares * link.inverse(medians)))
            weights = shares * (link.slope(medians) + 1e-200)
            weights /= np.bincount(group, weights)[group]
            scale[cells] = np.bincount(group, weights * surfaces.scale[shared])
            order = np.lexsort((weights, group))
            largest = order[np.diff(group[order], append=len(cells)) > 0]
            shape[cells] = pieces.area[shared[largest]]
        return Marginals(median, scale, surfaces.shapes, shape)

    @cached_property
    def piece_means(self) -> Array:
        study, link, surfaces = self._model.study, self._link, self._surfaces
        pieces, level = study.pieces, surfaces.level
        means, shares = np.empty(len(study.people)), pieces.shares(study.people)
        fitted = level.mean + link.shift(level.mean, level.variance)
        for block in blocks(pieces.area_count, len(means) // pieces.area_count):
            for area in range(block.start, block.stop):
                own = slice(pieces.starts[area], pieces.starts[area + 1])
                variance = np.maximum(surfaces.scale[own] ** 2 - level.variance[area], 0)
                eta = link.mean(
                    surfaces.median[own].astype(float), variance / (1 + variance / _BOUND)
                )
                means[own] = link.inverse(link.levelled(eta, shares[own], fitted[area]))
        return means

    def zones(
        self, parts: Parts, averaging: sparse.csr_matrix, draws: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        model, posterior, link = self._model, self._posterior, self._link
        shares = parts.pieces.shares(parts.people)
        means = averaging @ parts.pieces.area_sums(shares * self.piece_means[parts.piece])
        # Heavy tails need many draws, which a few zones can afford.
        draws *= int(np.clip(draws // len(parts.area), 1, 8))
        values, of_part = np.zeros((averaging.shape[0], draws)), averaging.tocsc()
        in_one_cell = _in_one_cell(parts, of_part.indices)
        joint = mirrored(posterior.joint.factor.shape[1], draws, random)
        order = np.argsort(parts.area, kind="stable")
        areas, firsts = np.unique(parts.area[order], return_index=True)
        interiors = Interiors(model.design, posterior, self._surfaces.pattern).each(areas)
        for interior, these in zip(interiors, np.split(order, firsts[1:])):
            inside = Inside(interior, posterior, link)
            spans = [slice(*parts.pieces.starts[part : part + 2]) for part in these]
            sets = [(parts.piece[span] - interior.own.start, shares[span]) for span in spans]
            for part, drawn in zip(these, self._draw_sets(inside, sets, joint, random)):
                zone = of_part.indices[part]
                drawn = link.inverse(np.sort(drawn) if in_one_cell[zone] else drawn)
                values[zone] += of_part.data[part] * drawn
        return means, values

    def _draw_sets(
        self,
        inside: Inside,
        sets: list[tuple[Array, Array]],
        joint: Array,
        random: np.random.Generator,
    ) -> list[Array]:
        """The pooled predictor of each set of pieces and shares, from one sample for all."""
        link, chances = self._link, SAMPLED_PIECES * inside.weights
        for pieces, shares in sets:
            wanted = SAMPLED_PIECES * inside.tilted(shares, pieces)
            wanted[wanted.argmax()] = max(
                wanted.max(), not (inside.interior.dithered[pieces] < wanted).any()
            )
            chances[pieces] = np.maximum(chances[pieces], wanted)
        chosen, stands_for = inside.sample(chances)
        normals = Normals.of(joint, self._posterior.nodes + 1, len(chosen), random)
        contrasts = inside.draw_contrasts(chosen, normals)
        eta = inside.predictors(chosen, stands_for, contrasts, inside.draw_level(normals))
        place = np.full(len(chances), -1)
        place[chosen] = np.arange(len(chosen))
        pooled = []
        for pieces, shares in sets:
            taken = place[pieces] >= 0
            rows = place[pieces[taken]]
            weights = shares[taken] * stands_for[rows]
            weights /= weights.sum()
            # At the posterior mean, the sample's own error is known.
            error = link.pooled(inside.location[pieces[taken]], weights)
            error -= link.pooled(inside.location[pieces], shares)
            pooled.append(link.pooled(eta[rows], weights).astype(float) - error)
        return pooled


def _in_one_cell(parts: Parts, zone: Array) -> Array:
    """Which zones lie in a single cell, whose pieces move together."""
    zone, cell = parts.pieces.spread(zone), parts.pieces.cell
    kept = parts.pieces.fraction > 1e-6
    lowest, highest = np.full(zone.max() + 1, cell.max()), np.zeros(zone.max() + 1, cell.dtype)
    np.minimum.at(lowest, zone[kept], cell[kept])
    np.maximum.at(highest, zone[kept], cell[kept])
    return lowest == highest
