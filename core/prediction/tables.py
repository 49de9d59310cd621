"""The tables that users get: areas and effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, weighted_quantiles
from ..inputs.covariates.values import Covariate
from ..model.detail_posterior import DetailPosterior
from ..model.distributions import Normal
from ..model.terms import Linear, Term
from .maps import Maps

Columns = dict[str, Array]


def by_feature(columns: Columns, feature: Array, count: int) -> Columns:
    """With a row for every feature of the layer: NaN for those that have no shape."""
    spread = {name: np.full(count, np.nan) for name in columns}
    for name, values in columns.items():
        spread[name][feature] = values
    return spread


def estimate_columns(
    maps: Maps, values: list[Array], exposure: Array, exceedance: Array
) -> Columns:
    """From the estimate, lower and upper bound of the value for each person."""
    columns = {}
    for name, factor in (("fitted", exposure), ("risk", np.array(maps.settings.rate_per))):
        for suffix, value in zip(("", "_lo", "_hi"), values):
            columns[name + suffix] = value * factor
    return {**columns, "exceedance": exceedance}


def area_table(maps: Maps) -> Columns:
    model, study, area = maps.model, maps.model.study, maps.model.posterior.area.marginals
    values = [model.area_values, *map(model.link.inverse, maps.bounds(area))]
    size = study.observations.size
    exposure = model.family.exposure(np.where(study.people_unknown & (size == 0), np.nan, size))
    columns = estimate_columns(maps, values, exposure, maps.exceedance(area))
    members = study.members
    if members is None:
        return by_feature(columns, study.feature, study.feature_count)
    # A pool's features have its risk, and its count in proportion to their people.
    share = members.share if model.family.counts else 1
    columns = {
        name: column[members.area] * (share if name.startswith("fitted") else 1)
        for name, column in columns.items()
    }
    return by_feature(columns, members.feature, study.feature_count)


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
    """Linear effects are for 1 unit more, or for the step from a usual low value to a high one."""
    model, found = maps.model, []
    covariates = {covariate.name: covariate for covariate in model.study.covariates}
    for term in model.structure.terms:
        covariate = covariates[term.name]
        usual = _usual_values(maps, covariate)
        values, rows = _contrasts(term, usual if across_usual else None)
        normal = model.posterior.contrast(rows, model.design.place[term.name])
        found.append(Effect(term, covariate, values, usual, *_ratios(maps, normal)))
    return found


def _usual_values(maps: Maps, covariate: Covariate) -> Array:
    """A tenth of the people live below the first, and a tenth above the second."""
    people = maps.model.study.population if covariate.kind == "field" else maps.cell_people
    low, high = weighted_quantiles(covariate.values, people, [0.1, 0.9])
    return np.array([low, high] if low < high else [covariate.values.min(), covariate.values.max()])


@dataclass(frozen=True)
class WithinEffect:
    """A raster covariate's effect between areas and within them, for the same comparisons."""

    between: Effect
    within: Effect
    differs: Array  # whether the interval of their difference leaves out zero


def within_effects(maps: Maps) -> list[WithinEffect]:
    model, design, found = maps.model, maps.model.design, []
    if not isinstance(model.posterior, DetailPosterior):
        return []
    for between in effects(maps, across_usual=True):
        if between.covariate.kind == "field":
            continue
        place, rows = (
            design.place[between.term.name],
            _contrasts(between.term, between.usual)[1],
        )
        of_beta, of_gamma = np.zeros((2, len(rows), len(model.posterior.joint.mean)))
        start = design.width + place.start - design.by_raster.start
        of_beta[:, place] = of_gamma[:, start : start + rows.shape[1]] = rows
        inside, apart = (
            model.posterior.contrast(r, slice(None)) for r in (of_gamma, of_gamma - of_beta)
        )
        lower, upper = maps.bounds(apart.marginals)
        within = Effect(
            between.term, between.covariate, between.value, between.usual, *_ratios(maps, inside)
        )
        found.append(WithinEffect(between, within, (lower > 0) | (upper < 0)))
    return found


def _contrasts(term: Term, usual: Array | None) -> tuple[Array, Array]:
    if usual is None or not isinstance(term, Linear):
        return term.contrasts()
    return np.diff(usual), np.diff(term.columns(usual), axis=0)


def _ratios(maps: Maps, normal: Normal) -> list[Array]:
    return list(map(maps.model.link.effect, (normal.mean, *maps.bounds(normal.marginals))))


def effect_table(maps: Maps) -> Columns:
    found = effects(maps)
    columns = {"term": np.array([e.covariate.label for e in found for _ in e.value], dtype=object)}
    for name in ("value", "estimate", "lower", "upper"):
        columns[name] = np.concatenate([[], *(getattr(effect, name) for effect in found)])
    if any(effect.covariate.categories for effect in found):
        names = [effect.category(code) for effect in found for code in effect.value]
        columns["category"] = np.array(names, dtype=object)
    return columns
