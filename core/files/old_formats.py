"""The migration of formats 1 to 3, which held a whole model for each period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..distributions import SCORES, MultivariateNormal, Normal
from ..fitting.fit import AnySurfaces, Change, Fit
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces
from ..inference.posterior import Levels
from ..inputs.areas.pools import Members
from ..inputs.areas.repeats import first_of_same_shape
from ..inputs.study import CrossSection, Study, mean_people
from ..inputs.time.periods import Period
from ..limits import MAX_AREAS
from ..model.component import Model
from ..model.components.area_effect import AreaEffect
from ..model.components.intercept import Intercept
from ..model.components.spatial_field import SpatialField
from ..model.components.trend import Trend
from ..model.design import Design
from ..published.posterior import PublishedPosterior
from ..within.posterior import PeriodPosterior, Posterior, Surfaces

# The records that only those formats have. They are read as plain namespaces.
RECORDS = {"model", "period_model", "series", "study", "structure", "change", "identity", "joint"}
RECORDS |= {"detail_posterior", "detail_surfaces"}
_ADDED_KEYS: dict[str, dict[str, Any]] = {
    "model_settings": {"kept_covariates": []},
    "linear": {"kept": True, "levelling": None},
    "smooth": {"kept": True},
    "categorical": {"kept": True},
}
_SDS = (
    "common line",
    "common walk",
    "common iid",
    "field walk",
    "field iid",
    "own walk",
    "own iid",
)


class Format3Series(Fit):
    """Its surfaces came from another predictor, and are kept.

    A what-if moves them by the difference that it makes to today's.
    """

    def predict(self, design: Design) -> tuple[AnySurfaces, ...]:
        return tuple(
            map(_moved, self.surfaces, super().predict(self.design), super().predict(design))
        )


def _moved(saved: Any, before: Any, after: Any) -> Surfaces:
    shapes = np.sort(saved.shapes + after.shapes - before.shapes, axis=1) + 1e-12 * SCORES
    variance = saved.level.variance * after.level.variance / before.level.variance
    level = Normal(saved.level.mean + after.level.mean - before.level.mean, variance)
    return Surfaces(
        after.median, saved.scale * (after.scale / before.scale), shapes, level, saved.spatial
    )


def fill_in_keys(model: dict[str, Any], version: int) -> None:
    """Those that format 3 has, and an earlier one lacks."""
    if version == 1:
        model["posterior"]["cell_shape"] = None  # its cells are normal
    if version < 3:
        model["settings"]["detail"] = None
        study = model["study"]
        study.update(names=[f"area {index + 1}" for index in study["feature"]], members=None)
        for covariate in study["covariates"]:
            covariate.update(scaling=None, categories=[])


def keep_all_terms(value: Any) -> None:
    """No covariate was shrunk, and no effect levelled off."""
    if isinstance(value, dict):
        value.update(_ADDED_KEYS.get(value.get("$type", ""), {}))
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        keep_all_terms(item)


def migrate(old: Any) -> Fit:
    is_series = hasattr(old, "models")
    models, periods = (old.models, old.periods) if is_series else ([old], [None])
    first = models[0]
    if len(models) != len(periods) or not all(
        0 < m.study.feature_count <= MAX_AREAS for m in models
    ):
        raise ValueError("its parts do not fit together")
    features = list(old.sources) if is_series else [np.arange(first.study.feature_count)]
    features += features[-1:] * (len(models) - len(features))
    study = _study(
        [_section(m.study, p, f) for m, p, f in zip(models, periods, features)], first.study
    )
    structure = first.structure
    field = SpatialField(structure.knots, structure.correlation, structure.stride)
    model = Model((Intercept(), Trend(structure.trend), *structure.terms, AreaEffect(), field))
    if isinstance(first.posterior, PublishedPosterior):
        return Fit(
            first.settings, first.provenance, study, model, first.posterior, (first.surfaces,)
        )
    surfaces = tuple(
        Surfaces(own.median, own.scale, own.shapes, own.level, own.spatial)
        for own in (each.surfaces for each in models)
    )
    parts = first.settings, first.provenance, study, model, _posterior(models, study), surfaces
    if len(models) == 1:
        return Fit(*parts)
    change = old.change
    sds = dict(zip(_SDS, change.sds.tolist()))
    return Format3Series(
        *parts, Change(change.cells, change.in_cells, change.overall, change.against_trend, sds)
    )


def _section(old: Any, period: Period | None, feature: Array) -> CrossSection:
    members = old.members or Members.alone(old.feature)
    own = members.feature < len(feature)  # Further rows stood for the areas that a period lacks.
    return CrossSection(
        old.grid,
        old.ground,
        old.outlines,
        old.pieces,
        old.people,
        period=period,
        area=np.arange(len(old.names)),
        names=old.names,
        outcomes=old.observations,
        raster_population=old.raster_population,
        covariates=old.covariates,
        feature=feature,
        members=Members(members.feature[own], members.area[own], members.share[own]),
    )


def _study(sections: Sequence[CrossSection], first: Any) -> Study:
    """Its areas are the different polygons of all periods."""
    if len(sections) == 1:
        return Study.of(sections[0], first.knots, first.account)
    zonings = list({id(data.outlines.points): data for data in sections}.values())
    outlines = Outlines.joined([data.outlines for data in zonings])
    kept, area = np.unique(first_of_same_shape(outlines), return_inverse=True)
    by_zoning = np.split(area, np.cumsum([len(data.area) for data in zonings])[:-1])
    areas = {id(data.outlines.points): own for data, own in zip(zonings, by_zoning)}
    sections = [replace(data, area=areas[id(data.outlines.points)]) for data in sections]

    in_grid = np.concatenate([data.pieces.cells[data.pieces.cell] for data in zonings])
    cells, cell = np.unique(in_grid, return_inverse=True)
    starts = np.cumsum(np.concatenate([[0], *(data.pieces.sizes for data in zonings)]))
    fraction = np.concatenate([data.pieces.fraction for data in zonings])
    pieces = Pieces(starts, cell, fraction, cells).subset(kept)
    people = mean_people(pieces, [data for data in sections if not data.is_forecast])
    areas_of_all = first.grid, first.ground, outlines.subset(kept), pieces, people
    return Study(*areas_of_all, tuple(sections), first.knots, first.account)


def _posterior(models: Sequence[Any], study: Study) -> Posterior:
    first, sections = models[0].posterior, study.sections
    areas = [data.area for data in sections]
    cells = [np.arange(len(study.pieces.cells))[study.cells_of(data)] for data in sections]

    def in_all(values: Sequence[Array], places: Sequence[Array], period: int = 0) -> Array:
        """The period's own, and another's where it has none."""
        if len(values) == 1:
            return values[0]
        size, own = max(each.max() for each in places) + 1, values[period]
        found = np.zeros((size, *own.shape[1:]), own.dtype)
        if len(own) < size and own.ndim == 1:
            for place, other in zip(places, values):
                found[place] = other
        found[places[period]] = own
        return found

    def of_areas(attribute: Any, period: int = 0) -> Array:
        return in_all([attribute(each.posterior) for each in models], areas, period)

    patterns = [each.surfaces.pattern for each in models]
    pattern, factor = in_all(patterns, cells), of_areas(lambda own: own.unresolved.factor)
    least = min(each.posterior.unresolved.independent for each in models)
    periods = []
    for k, model in enumerate(models):
        mean, variance = (
            of_areas(lambda p: p.joint.area.mean, k),
            of_areas(lambda p: p.joint.area.variance, k),
        )
        left_out = Normal(
            of_areas(lambda p: p.left_out.mean, k), of_areas(lambda p: p.left_out.variance, k)
        )
        period = PeriodPosterior(
            Levels(Normal(mean, variance), of_areas(lambda p: p.joint.loading, k)), left_out
        )
        if len(models) > 1:
            transient = (model.posterior.unresolved.independent - least) * factor
            period = replace(
                period, field=in_all(patterns, cells, k) - pattern, transient=transient
            )
        periods.append(period)
    log_sd = of_areas(lambda own: own.unresolved.log_sd)
    return Posterior(
        MultivariateNormal(first.joint.mean, first.joint.factor),
        tuple(periods),
        first.hyperparameters,
        first.pattern,
        pattern,
        first.carried,
        first.nodes,
        replace(first.unresolved, independent=least, factor=factor, log_sd=log_sd),
        first.evidence,
    )
