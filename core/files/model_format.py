"""What the file holds. Every key is spelled out, so that renaming a field cannot change a file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..account import Account
from ..grid.grid import Grid, Mesh
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces
from ..inputs.areas.observations import Observations
from ..inputs.areas.pools import Members
from ..inputs.covariates.scaling import Scaling
from ..inputs.covariates.values import Covariate
from ..inputs.study import Study
from ..inputs.time.periods import Period
from ..model.design import Structure
from ..model.detail_posterior import DetailPosterior, DetailSurfaces, Evidence, Unresolved
from ..model.distributions import Hyperparameters, Joint, Normal
from ..model.fitted import FittedModel
from ..model.links import Identity
from ..model.plain_posterior import CellShape, Component, PlainPosterior, PlainSurfaces
from ..model.terms import Categorical, Linear, Smooth
from ..series.model import Change, PeriodModel, Series
from ..settings import MapSettings, ModelSettings
from .record_types import check_types


@dataclass(frozen=True)
class _Record:
    build: Callable[..., Any]
    keys: str


_RECORDS = {
    "model": _Record(FittedModel, "settings study structure posterior surfaces provenance"),
    "model_settings": _Record(
        ModelSettings,
        "method variant likelihood correlation knots spline_size "
        "fixed_range fixed_spatial_sd fixed_error_sd seed detail",
    ),
    "map_settings": _Record(
        MapSettings, "threshold threshold_type rate_per level mask_unpopulated"
    ),
    "study": _Record(
        Study,
        "grid ground outlines pieces people observations covariates "
        "feature feature_count raster_population knots account names members",
    ),
    "members": _Record(Members, "feature area share"),
    "grid": _Record(Grid, "transform rows columns crs"),
    "mesh": _Record(Mesh, "rows columns x y"),
    "outlines": _Record(Outlines, "points ring_starts ring_shape ring_is_hole"),
    "pieces": _Record(Pieces, "starts cell fraction cells"),
    "observations": _Record(Observations, "low high size standard_error"),
    "covariate": _Record(Covariate, "name kind values scaling categories"),
    "scaling": _Record(Scaling, "floor ceiling shift"),
    "account": _Record(Account, "facts notes warnings"),
    "structure": _Record(Structure, "trend terms knots correlation stride"),
    "linear": _Record(Linear, "name centre scale lowest highest"),
    "smooth": _Record(Smooth, "name line wiggles wiggle_size reference"),
    "categorical": _Record(Categorical, "name codes reference"),
    "posterior": _Record(PlainPosterior, "components hyperparameters left_out cell_shape"),
    "hyperparameters": _Record(Hyperparameters, "range spatial_sd error_sd"),
    "component": _Record(
        Component,
        "weight range mean covariance effect loading area "
        "field_variance local_variance unresolved per_missed flattening",
    ),
    "normal": _Record(Normal, "mean variance"),
    "cell_shape": _Record(CellShape, "lean below above"),
    "surfaces": _Record(PlainSurfaces, "predictor spatial"),
    "detail_posterior": _Record(
        DetailPosterior, "joint hyperparameters left_out pattern carried nodes unresolved evidence"
    ),
    "joint": _Record(Joint, "mean factor area loading"),
    "unresolved": _Record(Unresolved, "missed unrelated reaches factor doubt"),
    "evidence": _Record(Evidence, "areas information pull cases"),
    "detail_surfaces": _Record(DetailSurfaces, "median scale shapes level pattern spatial"),
    "series": _Record(Series, "periods models sources change"),
    "period": _Record(Period, "label time start end is_forecast"),
    "period_model": _Record(
        PeriodModel, "settings study structure posterior surfaces provenance identity"
    ),
    "identity": _Record(Identity, "centre scale"),
    "change": _Record(Change, "cells in_cells overall against_trend sds"),
}
_TYPE_NAMES = {record.build: name for name, record in _RECORDS.items()}


def to_document(model: FittedModel | Series, shown: MapSettings) -> dict[str, Any]:
    return {"model": _encode(model), "shown": _encode(shown)}


def from_document(document: dict[str, Any]) -> tuple[FittedModel | Series, MapSettings]:
    if document["format_version"] == 1:
        document["model"]["posterior"]["cell_shape"] = None  # its cells are normal
    if document["format_version"] < 3:
        document["model"]["settings"]["detail"] = None
        study = document["model"]["study"]
        study.update(names=[f"area {index + 1}" for index in study["feature"]], members=None)
        for covariate in study["covariates"]:
            covariate.update(scaling=None, categories=[])
    model, shown = _decode(document["model"]), _decode(document["shown"])
    if not (isinstance(model, (FittedModel, Series)) and isinstance(shown, MapSettings)):
        raise TypeError("it holds no model")
    return model, shown


def _encode(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return [_encode(item) for item in value]
    name = _TYPE_NAMES.get(type(value))
    if name is None:
        return value
    return {
        "$type": name,
        **{key: _encode(getattr(value, key)) for key in _RECORDS[name].keys.split()},
    }


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item) for item in value)
    if not (isinstance(value, dict) and "$type" in value):
        return value
    record = _RECORDS[value["$type"]]
    values = {key: _decode(value[key]) for key in record.keys.split()}
    check_types(record.build, values)
    return record.build(**values)
