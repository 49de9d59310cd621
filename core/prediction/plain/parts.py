"""Draws of the parts of zones.

A part of an area gets its area's value, plus its contrast with the area in the same draw, plus the
variation that is unresolved at its size. So a zone that is an area gets that area's own estimate.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array, row_dots
from ...inference.fit import method_shares
from ...model.basis import Averaging, Basis
from ...model.fitted import FittedModel
from ...model.plain_posterior import Component
from ...model.samples import sample_points
from ..parts import Parts
from .draws import Draws, by_set
from .old_formats import missed_of_mean, patch_factor


class PartSampler:
    _component: Component | None = None

    def __init__(self, model: FittedModel, parts: Parts, random: np.random.Generator) -> None:
        self._model, self._parts, self._random = model, parts, random
        study, published = model.study, model.settings.variant == "published"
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
        model, parts, link = self._model, self._parts, self._model.link
        if batch.component is not self._component:
            self._prepare(batch.basis, batch.component)
        of_areas, of_parts = (link.apply(batch.means(link, *sets[0])) for sets in self._sets)
        contrast = np.where(self._is_cut[:, None], of_parts - of_areas[parts.area], 0)
        expected = link.inverse(link.apply(model.area_values)[parts.area, None] + contrast)

        area, component = batch.component.area, batch.component
        moves = self._jacobian @ (batch.coefficients - component.mean[:, None])
        moves += batch.effects - component.effect.mean[:, None]
        t = (area.mean[:, None] + self._rescale[:, None] * moves)[parts.area]
        noise = np.sqrt(self._unresolved)[:, None] * self._random.standard_normal(contrast.shape)
        drawn = link.inverse(t + contrast + noise - self._shift[:, None])
        if model.family.counts:
            drawn = np.minimum(
                drawn, link.inverse(t) / np.maximum(self.part_of_area, 1e-30)[:, None]
            )
        return expected, drawn

    def _prepare(self, basis: Basis, component: Component) -> None:
        model, design, self._component = self._model, basis.design, component
        of_areas, of_parts = (
            component.field_variance * missed_of_mean(basis.field, samples, design.knot_spacing)
            + component.local_variance * factor
            for _, samples, factor in self._sets
        )
        self._unresolved = np.maximum(of_parts - of_areas[self._parts.area], 0) * self._is_cut
        self._shift = model.link.shift(component.area.mean[self._parts.area], self._unresolved)

        # Areas move together as their linearised values do, each with its own posterior SD.
        weights = method_shares(model.study, model.settings.method)
        if model.settings.method == "exact":
            eta = basis.predictor(component.mean, component.effect.mean)
            weights = model.link.aggregate(eta, weights, design.pieces).weights
        self._jacobian = basis.average(Averaging.of(design, weights))
        total = self._jacobian + component.loading
        variance = row_dots(total @ component.covariance, total) + component.effect.variance
        self._rescale = np.sqrt(component.area.variance / np.maximum(variance, 1e-30))
