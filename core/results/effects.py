"""The covariates' effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, blocks, weighted_quantiles
from ..distributions import Normal
from ..inputs.covariates.values import Covariate
from ..model.components.term import Term
from ..progress import checkpoint
from ..within.posterior import Posterior
from .columns import Columns
from .maps import Maps


@dataclass(frozen=True)
class Effect:
    """A linear effect is for `value` more; the others are against the term's reference."""

    term: Term
    covariate: Covariate
    value: Array
    usual: Array  # a low and a high value among the people
    estimate: Array
    lower: Array
    upper: Array

    def category(self, code: float) -> str:
        names = self.covariate.categories
        return names[int(code)] if names else ""


def effects(maps: Maps, *, across_usual: bool = False) -> list[Effect]:
    """Linear effects are for 1 unit more, or for the step from a usual low value to a high one.

    Where the effect levels off, that of 1 unit is its mean slope over the people.
    """
    fit, found = maps.fit.whole, []
    covariates = {covariate.name: covariate for covariate in maps.fit.data.covariates}
    for term in fit.design.terms:
        covariate = covariates[term.name]
        usual = _usual_values(maps, covariate)
        values, rows = term.contrasts(usual if across_usual else None)
        normal = fit.posterior.contrast(rows, fit.design.place(term))
        found.append(Effect(term, covariate, values, usual, *_reported(maps, normal)))
    return found


def _usual_values(maps: Maps, covariate: Covariate) -> Array:
    """A tenth of the people live below the first, and a tenth above the second."""
    people = maps.fit.data.population if covariate.kind == "field" else maps.cell_people
    low, high = weighted_quantiles(covariate.values, people, [0.1, 0.9])
    return np.array([low, high] if low < high else [covariate.values.min(), covariate.values.max()])


@dataclass(frozen=True)
class WithinEffect:
    """A raster covariate's effect between areas and within them, for the same comparisons."""

    between: Effect
    within: Effect
    differs: Array  # whether the interval of their difference leaves out zero


def within_effects(maps: Maps) -> list[WithinEffect]:
    design, posterior, found = maps.fit.whole.design, maps.fit.whole.posterior, []
    if not isinstance(posterior, Posterior):
        return []
    for between in effects(maps, across_usual=True)[: len(design.raster_terms)]:
        rows = between.term.contrasts(between.usual)[1]
        of_beta, of_gamma = np.zeros((2, len(rows), len(posterior.coefficients.mean)))
        of_beta[:, design.place(between.term)] = rows
        of_gamma[:, posterior.slopes] = of_beta[:, design.by_raster]
        estimate, lower, upper = _reported(maps, posterior.coefficients.linear(of_gamma))
        within = replace(between, estimate=estimate, lower=lower, upper=upper)
        lower, upper = maps.bounds(posterior.coefficients.linear(of_gamma - of_beta).marginals)
        found.append(WithinEffect(between, within, (lower > 0) | (upper < 0)))
    return found


def _reported(maps: Maps, normal: Normal) -> list[Array]:
    """The estimate and its bounds, as ratios or as differences."""
    return list(map(maps.fit.link.effect, (normal.mean, *maps.bounds(normal.marginals))))


def importances(maps: Maps) -> Array:
    """Each term's share of the variance of the map's predictor among the people, of shape (terms,).

    The map is the sum of the terms and of the rest: location and the areas' own effects. So its
    variance is the sum of their covariances with it (Pratt 1987), which terms that are alike
    share. A part that runs against the map gets 0, and the others are scaled to add up to 1.
    """
    fit = maps.fit
    if fit.whole.scenario:
        fit = replace(fit, whole=replace(fit.whole, scenario=None))
    design, posterior, data = fit.whole.design, fit.whole.posterior, fit.data
    pieces, weights = data.pieces, data.people / data.people.sum()
    whole = fit.summaries.cells.median[pieces.cell].astype(float)
    whole -= weights @ whole
    in_areas = pieces.area_sums(weights * whole)
    of_levels = pieces.cell_sums(pieces.spread(in_areas) * pieces.shares(data.people))
    of_contrasts = pieces.cell_sums(weights * whole) - of_levels
    values, covariances = {each.name: each.values for each in data.covariates}, []
    for term in design.terms:
        checkpoint()
        place, own = design.place(term), values[term.name]
        beta = gamma = posterior.contrast(np.eye(term.size), place).mean
        if term.is_on_areas(design.study):
            covariances.append(float(in_areas @ term.basis(own) @ beta))
            continue
        if isinstance(posterior, Posterior):
            first = place.start - design.by_raster.start
            gamma = posterior.coefficients.mean[posterior.slopes][first : first + term.size]
        total = 0.0
        for cells in blocks(len(own), term.size):
            columns = term.basis(own[cells])
            total += of_levels[cells] @ columns @ beta + of_contrasts[cells] @ columns @ gamma
        covariances.append(total)
    parts = np.maximum([*covariances, weights @ whole**2 - sum(covariances)], 0)
    return parts[:-1] / (parts.sum() or 1)


def effect_table(maps: Maps) -> Columns:
    found = effects(maps)
    columns = {"term": np.array([e.covariate.label for e in found for _ in e.value], dtype=object)}
    for name in ("value", "estimate", "lower", "upper"):
        columns[name] = np.concatenate([[], *(getattr(effect, name) for effect in found)])
    if any(effect.covariate.categories for effect in found):
        names = [effect.category(code) for effect in found for code in effect.value]
        columns["category"] = np.array(names, dtype=object)
    rows = np.array([len(effect.value) for effect in found], int)
    return {**columns, "importance": np.repeat(importances(maps), rows)}
