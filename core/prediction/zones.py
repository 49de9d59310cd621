"""Estimates for any other polygons, from the joint posterior.

A part of an area gets its area's value, plus its contrast with the area in the same draw, plus the
variation that is unresolved at its size. So a zone that is an area gets that area's own estimate.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, blocks, row_dots
from ..inference.fit import method_shares
from ..inputs.account import Account, counted
from ..inputs.sources import Features, Projections
from ..model.basis import Averaging, Basis
from ..model.fitted import FittedModel
from ..model.posterior import Component
from ..model.samples import sample_points
from ..progress import stage
from .draws import Draws, by_set, draw
from .intervals import count_interval
from .maps import Maps
from .parts import Parts, overlay
from .tables import Columns, by_feature, estimate_columns

DRAWS = 1024
_COMPLETE = 0.99


def aggregate_zones(
    maps: Maps, zones: Features, projections: Projections, account: Account
) -> Columns:
    model, study = maps.model, maps.model.study
    with stage(0, 0.25, "Overlaying the zones"):
        parts = overlay(study, zones, projections, account)
    _account_for_coverage(zones, parts.coverage, account)
    features, zone = np.unique(parts.zone, return_inverse=True)
    people = parts.pieces.area_sums(parts.people)
    population = np.bincount(zone, people)
    weights = np.where(population[zone] > 0, people, parts.pieces.area_sums(parts.pieces.fraction))
    averaging = by_set(zone, weights / np.bincount(zone, weights)[zone], len(features)).tocsr()

    random = np.random.default_rng(model.settings.seed)
    sampler, means, batches = _PartSampler(model, parts, random), np.zeros(len(features)), []
    with stage(0.25, 0.9, "Drawing from the posterior"):
        for batch in draw(model.design, model.posterior, DRAWS, random):
            expected, drawn = sampler.values(batch)
            means += averaging @ expected.sum(axis=1) / DRAWS
            batches.append(averaging @ drawn)
            del batch  # it holds a basis
    values = np.hstack(batches)

    level = maps.settings.level
    bounds = list(np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1))
    size = np.bincount(zone, sampler.part_of_area * study.observations.size[parts.area])
    exceedance = (values > maps.threshold).mean(axis=1)
    columns = estimate_columns(maps, [means, *bounds], model.family.exposure(size), exceedance)
    predicted = np.array(bounds)
    if model.family.counts:
        for block in blocks(*values.shape):
            t = model.link.apply(values[block])
            predicted[:, block] = count_interval(model.family, size[block], t, level, random)
    columns.update(population=population, pred_lo=predicted[0], pred_hi=predicted[1])
    return {**by_feature(columns, features, len(zones.ids)), "coverage": parts.coverage}


class _PartSampler:
    _component: Component | None = None

    def __init__(self, model: FittedModel, parts: Parts, random: np.random.Generator) -> None:
        self._model, self._parts, self._random = model, parts, random
        study = model.study
        people, whole = parts.pieces.area_sums(parts.people), study.population[parts.area]
        self.part_of_area = np.divide(people, whole, out=np.zeros(len(people)), where=whole > 0)
        self._sets = []
        for pieces, amounts, part_of_area in (
            (study.pieces, study.people, np.ones(study.pieces.area_count)),
            (parts.pieces, parts.people, self.part_of_area),
        ):
            shares = pieces.shares(amounts)
            self._sets.append(
                (
                    by_set(pieces.area, shares, pieces.area_count),
                    sample_points(pieces, shares, study.ground),
                    model.variant.set_factor(pieces, shares, part_of_area),
                )
            )

    def values(self, batch: Draws) -> tuple[Array, Array]:
        """Each part's value in each draw: around the fitted value, and with all its uncertainty."""
        model, parts, link, whole = (
            self._model,
            self._parts,
            self._model.link,
            self._model.study.pieces,
        )
        if batch.component is not self._component:
            self._prepare(batch.basis, batch.component)
        of_areas = batch.means(link, self._sets[0][0], whole.cell, whole.area)
        of_parts = batch.means(
            link, self._sets[1][0], parts.pieces.cell, parts.pieces.spread(parts.area)
        )
        contrast = link.apply(of_parts) - link.apply(of_areas)[parts.area]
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
            component.field_variance * basis.field.missed(samples, design.knot_spacing).of_mean
            + component.local_variance * factor
            for _, samples, factor in self._sets
        )
        self._unresolved = np.maximum(of_parts - of_areas[self._parts.area], 0)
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


def _account_for_coverage(zones: Features, coverage: Array, account: Account) -> None:
    partly, outside = (
        np.flatnonzero((coverage > 0) & (coverage < _COMPLETE)),
        np.flatnonzero(coverage == 0),
    )
    account.facts.append(f"Zones: {len(coverage):,} read from '{zones.name}'.")
    if len(partly):
        account.warnings.append(
            f"Partly outside the fitted region: {counted(len(partly), 'zone')}, "
            f"{zones.listing(partly)}. Their figures are for the part inside, whose share is in "
            "the field 'coverage'."
        )
    if len(outside):
        account.warnings.append(
            f"Outside the fitted region, and left NULL: {counted(len(outside), 'zone')}, "
            f"{zones.listing(outside)}."
        )
