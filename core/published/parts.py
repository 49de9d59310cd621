"""Draws of the parts of zones.

A part of an area gets its area's value, plus its contrast with the area in the same draw, plus the
residual variation at its size. So a zone that is an area gets that area's own estimate.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, row_dots
from ..inference.aggregation import method_shares
from ..inputs.supports import Supports
from ..likelihoods.links import Link
from ..model.basis import Averaging, Basis
from ..model.design import Design
from ..model.samples import sample_points
from ..settings import ModelSettings
from .draws import Draws, by_set
from .old_formats import block_residual, patch_factor
from .posterior import AtRange


class PartSampler:
    _at_range: AtRange | None = None

    def __init__(
        self,
        design: Design,
        settings: ModelSettings,
        link: Link,
        area_values: Array,
        parts: Supports,
        random: np.random.Generator,
    ) -> None:
        self._method, self._link, self._area_values = settings.method, link, area_values
        self._parts, self._random = parts, random
        study, published = design.study, settings.variant == "published"
        self.part_of_area = parts.share_of_area(study)
        self._is_cut, self._sets = parts.is_cut(study), []
        areas = np.arange(study.pieces.area_count)
        for pieces, amounts, area, part_of_area in (
            (study.pieces, study.people, areas, np.ones(len(areas))),
            (parts.pieces, parts.people, parts.area, self.part_of_area),
        ):
            shares = pieces.shares(amounts)
            needed = pieces.spread(np.isin(area, parts.area[self._is_cut]))
            weights = by_set(pieces.area[needed], shares[needed], pieces.area_count)
            self._sets.append(
                (
                    (weights, pieces.cell[needed], pieces.spread(area)[needed]),
                    sample_points(pieces, shares, study.ground),
                    pieces.area_sums(shares**2) if published else patch_factor(part_of_area),
                )
            )

    def values(self, batch: Draws) -> tuple[Array, Array]:
        """Each part's value in each draw: around the fitted value, and with all its uncertainty."""
        parts, link = self._parts, self._link
        if batch.at_range is not self._at_range:
            self._prepare(batch.basis, batch.at_range)
        of_areas, of_parts = (link.apply(batch.means(link, *sets[0])) for sets in self._sets)
        contrast = np.where(self._is_cut[:, None], of_parts - of_areas[parts.area], 0)
        expected = link.inverse(link.apply(self._area_values)[parts.area, None] + contrast)

        area, at_range = batch.at_range.area, batch.at_range
        moves = self._jacobian @ (batch.coefficients - at_range.mean[:, None])
        moves += batch.effects - at_range.effect.mean[:, None]
        t = (area.mean[:, None] + self._rescale[:, None] * moves)[parts.area]
        noise = np.sqrt(self._residual)[:, None] * self._random.standard_normal(contrast.shape)
        drawn = link.inverse(t + contrast + noise - self._shift[:, None])
        if not link.is_linear:
            drawn = np.minimum(
                drawn, link.inverse(t) / np.maximum(self.part_of_area, 1e-30)[:, None]
            )
        return expected, drawn

    def _prepare(self, basis: Basis, at_range: AtRange) -> None:
        design, self._at_range = basis.design, at_range
        of_areas, of_parts = (
            at_range.field_variance * block_residual(basis.field, samples, design.knot_spacing)
            + at_range.local_variance * factor
            for _, samples, factor in self._sets
        )
        self._residual = np.maximum(of_parts - of_areas[self._parts.area], 0) * self._is_cut
        self._shift = self._link.shift(at_range.area.mean[self._parts.area], self._residual)

        # Areas move together as their linearised values do, each with its own posterior SD.
        weights = method_shares(design.study, self._method)
        if self._method == "exact":
            eta = basis.predictor(at_range.mean, at_range.effect.mean)
            weights = self._link.aggregate_areas(eta, weights, design.pieces).weights
        self._jacobian = basis.average(Averaging.of(design, weights))
        total = self._jacobian + at_range.loading
        variance = row_dots(total @ at_range.covariance, total) + at_range.effect.variance
        self._rescale = np.sqrt(at_range.area.variance / np.maximum(variance, 1e-30))
