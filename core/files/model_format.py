"""What the file holds: a record for each class, with every key spelled out.

`key:attribute` says where a key is not its attribute's name. So a rename cannot change a file.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from ..distributions import MultivariateNormal, Normal
from ..fitting.fit import Change, Fit, JointChange
from ..grid.grid import Grid, Mesh
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces
from ..inference.posterior import Estimates, Levels
from ..inputs.areas.pools import Members
from ..inputs.areas.totals import Totals
from ..inputs.covariates.scaling import Scaling
from ..inputs.covariates.values import Covariate
from ..inputs.small.areas import SmallAreas
from ..inputs.study import CrossSection, Study
from ..inputs.time.periods import Period
from ..likelihoods.outcomes import Outcomes
from ..model.component import Model
from ..model.components.area_effect import AreaEffect
from ..model.components.categorical import Categorical
from ..model.components.intercept import Intercept
from ..model.components.levelling import Levelling
from ..model.components.linear import Linear
from ..model.components.season import Season
from ..model.components.smooth import Smooth
from ..model.components.space_time import AreaTimeEffect, PeriodEffect, SpaceTimeField
from ..model.components.spatial_field import SpatialField
from ..model.components.time_trend import TimeTrend
from ..model.components.trend import Trend
from ..published.posterior import AtRange, CellShape, CellSurfaces, PublishedPosterior
from ..run_log import RunLog
from ..settings import MapSettings, ModelSettings
from ..within.posterior import GaussianSites, PeriodPosterior, Posterior, ResidualField, Surfaces
from . import old_formats
from .record_types import check_types


@dataclass(frozen=True)
class _Record:
    build: Callable[..., Any]
    keys: str = ""

    @property
    def attributes(self) -> dict[str, str]:
        return {each.partition(":")[0]: each.rpartition(":")[2] for each in self.keys.split()}


_FIT = "settings provenance study model posterior surfaces change"
_AREAS = "grid ground outlines pieces people"
_RECORDS = {
    "fit": _Record(Fit, _FIT),
    "format3_series": _Record(old_formats.Format3Series, _FIT),
    "change_over_time": _Record(Change, "cells in_cells overall against_trend sds joint"),
    "joint_change": _Record(JointChange, "before after levels within relative season"),
    "model_settings": _Record(
        ModelSettings,
        "method variant likelihood correlation knots spline_size "
        "fixed_range fixed_spatial_sd fixed_error_sd seed detail kept_covariates",
    ),
    "map_settings": _Record(
        MapSettings, "threshold threshold_type rate_per level mask_unpopulated"
    ),
    # The study
    "panel": _Record(Study, f"{_AREAS} sections knots account:run_log small"),
    "cross_section": _Record(
        CrossSection,
        f"{_AREAS} period area names outcomes raster_population covariates feature members totals "
        "member_factor small",
    ),
    "small_areas": _Record(
        SmallAreas,
        "outlines feature feature_count population of_cell pixels share earlier_variance",
    ),
    "period": _Record(Period, "label time start end is_forecast"),
    "members": _Record(Members, "feature area share"),
    "totals": _Record(Totals, "row area"),
    "grid": _Record(Grid, "transform rows columns crs"),
    "mesh": _Record(Mesh, "rows columns x y"),
    "outlines": _Record(Outlines, "points ring_starts ring_shape ring_is_hole"),
    "pieces": _Record(Pieces, "starts cell fraction cells"),
    "observations": _Record(Outcomes, "low high size standard_error"),
    "covariate": _Record(Covariate, "name kind values scaling categories"),
    "scaling": _Record(Scaling, "floor ceiling shift"),
    "account": _Record(RunLog, "facts notes warnings"),
    # The model
    "components": _Record(Model, "components"),
    "intercept": _Record(Intercept),
    "trend": _Record(Trend, "axes"),
    "linear": _Record(Linear, "name centre scale lowest highest kept levelling"),
    "levelling": _Record(Levelling, "knots heights mean_slopes"),
    "smooth": _Record(
        Smooth, "name line wiggles:penalised wiggle_size:penalised_rms reference kept"
    ),
    "categorical": _Record(Categorical, "name codes reference kept"),
    "area_effect": _Record(AreaEffect, "shared"),
    "spatial_field": _Record(SpatialField, "knots correlation stride"),
    "time_trend": _Record(TimeTrend),
    "season": _Record(Season),
    "period_effect": _Record(PeriodEffect),
    "space_time_field": _Record(SpaceTimeField),
    "area_time_effect": _Record(AreaTimeEffect),
    # The default variant's posterior
    "within_posterior": _Record(
        Posterior,
        "coefficients periods estimates between pattern attenuation nodes residual sites "
        "atom_offset",
    ),
    "period_posterior": _Record(PeriodPosterior, "levels left_out field transient"),
    "levels": _Record(Levels, "marginal loading"),
    "normal": _Record(Normal, "mean variance"),
    "multivariate_normal": _Record(MultivariateNormal, "mean factor"),
    "hyperparameters": _Record(Estimates, "range spatial_sd error_sd"),
    "unresolved": _Record(
        ResidualField, "missed:of_field unrelated:independent reaches:ranges factor doubt:log_sd"
    ),
    "evidence": _Record(GaussianSites, "areas information pull:linear cases"),
    "piece_surfaces": _Record(Surfaces, "median scale shapes level spatial"),
    # The published variant's
    "posterior": _Record(
        PublishedPosterior,
        "components:ranges hyperparameters:estimates left_out:leave_one_out cell_shape",
    ),
    "component": _Record(
        AtRange,
        "weight range mean covariance effect loading area field_variance local_variance "
        "unresolved:residual per_missed:per_field_residual flattening",
    ),
    "cell_shape": _Record(CellShape, "lean:median_shift below above"),
    "surfaces": _Record(CellSurfaces, "predictor spatial"),
}
_TYPE_NAMES = {record.build: name for name, record in _RECORDS.items()}


def to_document(fit: Fit, shown: MapSettings) -> dict[str, Any]:
    return {"model": _encode(fit), "shown": _encode(shown)}


def from_document(document: dict[str, Any]) -> tuple[Fit, MapSettings]:
    model = document["model"]
    if document["format_version"] < 4:
        old_formats.fill_in_keys(model, document["format_version"])
        old_formats.keep_all_terms(model)
        # Encoded anew, so that its types are checked as those of any file are.
        model = _encode(old_formats.migrate(_decode(model)))
    fit, shown = _decode(model), _decode(document["shown"])
    if not (isinstance(fit, Fit) and isinstance(shown, MapSettings)):
        raise TypeError("it holds no model")
    return fit, shown


def _encode(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return [_encode(item) for item in value]
    name = _TYPE_NAMES.get(type(value))
    if name is None:
        return value
    attributes = _RECORDS[name].attributes
    return {"$type": name, **{key: _encode(getattr(value, own)) for key, own in attributes.items()}}


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item) for item in value)
    if not (isinstance(value, dict) and "$type" in value):
        return value
    if value["$type"] in old_formats.RECORDS:
        return SimpleNamespace(**{key: _decode(item) for key, item in value.items()})
    record = _RECORDS[value["$type"]]
    values = {own: _decode(value[key]) for key, own in record.attributes.items()}
    check_types(record.build, values)
    return record.build(**values)
