"""Each task's work on files and frames. The Python functions and the command both call these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..account import Account
from ..assessment.crossvalidation import CrossValidation, cross_validate
from ..atlas.over_time import atlas_of, open_atlas
from ..atlas.single import Atlas
from ..backtest.run import Backtest, run_backtest
from ..errors import InputError
from ..inputs.sources import Features, Inputs
from ..inputs.study import Study, prepare_study
from ..pipeline import fit_study
from ..prediction.hotspots import Hotspots
from ..prediction.maps import Maps, check_meaning
from ..prediction.tables import Columns
from ..progress import stage
from ..provenance import describe_inputs
from ..series.pipeline import fit_series
from ..settings import FOLD_TYPES, MapSettings
from ..simulation.designs import EPSG
from ..simulation.series import SimulatedSeries, simulate_series
from ..tables.join import Join, join
from ..tasks.backtest import read_finer_counts
from ..tasks.hotspots import read_hotspot_settings
from ..tasks.jointable import read_join
from ..tasks.predict import as_fitted, read_replacements
from ..tasks.reading import read_inputs, read_map_settings, read_settings
from ..tasks.simulate import read_course, read_recipe
from ..tasks.spacetime import read_timing
from .call import Call, Layer
from .options import File


def read_data(call: Call) -> tuple[Inputs, Layer]:
    read_settings(call)  # A mistake in these should not wait for the files.
    inputs = read_inputs(call)
    areas = call.layer("INPUT", [inputs.count_field, *call.fields("COUNT_FIELDS")])
    named = areas.features.named_by(call.text("NAME_FIELD"))
    knots, located = call.points("KNOT_LAYER"), call.points("CASE_POINTS")
    return replace(inputs, areas=named, knots=knots, case_points=located), areas


def _prepare(call: Call, inputs: Inputs) -> Study:
    with stage(0, 0.08, "Reading the inputs"):
        study = prepare_study(inputs, read_settings(call), call.projections)
    call.tell(study.account)
    return study


def disaggregate(call: Call, rasters: Sequence[str] = ()) -> tuple[Atlas, Layer]:
    settings, shown = read_settings(call), read_map_settings(call)
    check_meaning(settings.likelihood, shown, rasters)
    inputs, areas = read_data(call)
    study = _prepare(call, inputs)
    with stage(0.08, 1):
        model = fit_study(study, settings, describe_inputs(inputs))
    call.tell(model.study.account)
    return atlas_of(model, shown), areas


def spacetime(call: Call, rasters: Sequence[str] = ()) -> tuple[Atlas, Layer]:
    settings, shown, timing = read_settings(call), read_map_settings(call), read_timing(call)
    check_meaning(settings.likelihood, shown, rasters)
    inputs, areas = read_data(call)
    series = fit_series(inputs, timing, settings, call.projections, call.tell)
    call.tell(series.latest.study.account)
    return atlas_of(series, shown), areas


def load(call: Call, path: File) -> Atlas:
    atlas = open_atlas(path)
    call.tell(Account.after(atlas.maps.model.study.account))
    return atlas


def predict(call: Call, atlas: Atlas) -> Atlas:
    shown, account = read_map_settings(call, atlas.maps.settings), Account()
    replacements = as_fitted(read_replacements(call), call, atlas.maps.run_settings(), account)
    atlas = atlas.shown_as(shown)
    if replacements.covariates or replacements.population:
        require_the_fit(atlas.maps, "Replacing rasters")
    with stage(0, 1, "Predicting cells"):
        atlas = atlas.what_if(replacements, call.projections, account)
    call.tell(account)
    return atlas


def require_the_fit(maps: Maps, action: str) -> None:
    if maps.scenario:
        raise InputError(
            f"{action} needs the fit itself, and this is a what-if result, which has only rasters. "
            "Use the result that it was predicted from."
        )


def aggregate(call: Call, atlas: Atlas) -> tuple[Layer, Columns]:
    require_the_fit(atlas.maps, "Aggregating")
    atlas = atlas.shown_as(read_map_settings(call, atlas.maps.settings))
    zones, account = call.layer("ZONES"), Account()
    columns, feature = atlas.zones(zones.features, call.projections, account)
    call.tell(account)
    return zones.subset(feature), columns


def hotspots(call: Call, atlas: Atlas) -> tuple[Hotspots, Features]:
    maps = atlas.maps
    require_the_fit(maps, "Finding hotspots")
    atlas = atlas.shown_as(read_map_settings(call, maps.settings))
    found = atlas.hotspots(read_hotspot_settings(call))
    shapes = [shape.wkb for shape in found.geometries]
    return found, Features("hotspots", maps.model.study.grid.crs, range(len(shapes)), shapes, {})


def crossvalidate(call: Call) -> tuple[CrossValidation, Inputs, Layer]:
    level = MapSettings(level=call.number("LEVEL")).level
    folds, fold_type = call.whole("FOLDS"), call.choice("FOLD_TYPE", FOLD_TYPES)
    inputs, areas = read_data(call)
    study = _prepare(call, inputs)
    with stage(0.08, 1):
        result = cross_validate(study, read_settings(call), folds, fold_type, level)
    call.tell(result.study.account)
    return result, inputs, areas


def backtest(call: Call) -> tuple[Backtest, Inputs]:
    inputs, fine = read_data(call)[0], read_finer_counts(call, call.points("FINE"))
    repeats, level = call.whole("REPEATS"), call.number("LEVEL")
    result = run_backtest(inputs, read_settings(call), call.projections, fine, repeats, level)
    call.tell(result.account)
    return result, inputs


def join_table(call: Call) -> tuple[Join, Features]:
    """The join, and the boundaries' feature for each of its rows."""
    areas = call.layer("INPUT", [call.text("ID_FIELD")]).features
    reference = call.table("REFERENCE_TABLE") if call.is_set("REFERENCE_TABLE") else None
    inputs = read_join(call, areas, call.table("TABLE", call.raw("sheet")), reference)
    with stage(0, 1, "Joining the table"):
        joined = join(inputs, call.projections)
    call.tell(joined.account)
    return joined, joined.boundaries.areas.subset(joined.area.tolist())


def simulate(call: Call) -> tuple[SimulatedSeries, Features]:
    crs = call.projections.from_proj(f"EPSG:{EPSG}")
    made = simulate_series(read_recipe(call), read_course(call), crs)
    shapes = [shape.wkb for shape in made.polygons]
    return made, Features("areas", crs, range(len(shapes)), shapes, {})
