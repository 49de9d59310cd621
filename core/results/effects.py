"""The covariates' effects."""

from __future__ import annotations

import weakref
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, weighted_quantiles
from ..distributions import Normal
from ..fitting.fit import PeriodFit
from ..inputs.covariates.values import Covariate
from ..model.components.term import Term
from ..threads import in_threads
from ..within.posterior import Posterior
from .columns import Columns
from .maps import Maps

_IMPORTANCES: dict[int, Array] = {}  # of each fit while it lives: a report asks more than once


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
    fit, key = maps.fit, id(maps.fit)
    if key not in _IMPORTANCES:
        if fit.whole.scenario:
            fit = replace(fit, whole=replace(fit.whole, scenario=None))
        *of_terms, variance = _covariances(fit)
        parts = np.maximum([*of_terms, variance - sum(of_terms)], 0)
        _IMPORTANCES[key] = parts[:-1] / (parts.sum() or 1)
        weakref.finalize(maps.fit, _IMPORTANCES.pop, key, None)
    return _IMPORTANCES[key]


def _covariances(fit: PeriodFit) -> Array:
    """With the map, among the people: of each term, and last of the map itself."""
    design, data, median = fit.whole.design, fit.data, fit.summaries.cells.median
    values, people = {each.name: each.values for each in data.covariates}, data.people.sum()
    mean = (data.pieces.matrix(data.people) @ median).sum() / people
    terms = [(term, term.is_on_areas(design.study), *_slopes(fit, term)) for term in design.terms]

    def among(areas: slice) -> Array:
        pieces, own = data.pieces.of_range(areas)
        whole = median[pieces.cell] - mean
        weighted = whole * data.people[own] / people
        in_areas = pieces.area_sums(weighted)
        of_levels = pieces.spread(in_areas) * pieces.shares(data.people[own])
        of_contrasts, found = weighted - of_levels, []
        for term, is_on_areas, beta, gamma in terms:
            if is_on_areas:
                found.append(in_areas @ term.basis(values[term.name][areas]) @ beta)
            else:
                columns = term.basis(values[term.name][pieces.cell])
                found.append(of_levels @ columns @ beta + of_contrasts @ columns @ gamma)
        return np.append(found, weighted @ whole)

    return np.sum(in_threads(among, data.pieces.area_blocks()), axis=0)


def _slopes(fit: PeriodFit, term: Term) -> tuple[Array, Array]:
    """A term's coefficients between areas, and within them."""
    design, posterior = fit.whole.design, fit.whole.posterior
    beta = posterior.contrast(np.eye(term.size), design.place(term)).mean
    if term.is_on_areas(design.study) or not isinstance(posterior, Posterior):
        return beta, beta
    first = design.place(term).start - design.by_raster.start
    return beta, posterior.coefficients.mean[posterior.slopes][first : first + term.size]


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
