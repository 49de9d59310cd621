"""Each task's work on files and frames. The Python functions and the command both call these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..assessment.backtest.run import Backtest, run_backtest
from ..assessment.crossvalidation import CrossValidation, cross_validate
from ..errors import InputError
from ..files.model_file import read_model
from ..inputs.account import Account
from ..inputs.sources import Features, Inputs
from ..inputs.study import Study, prepare_study
from ..pipeline import fit_study
from ..prediction.hotspots import Hotspots, find_hotspots
from ..prediction.maps import Maps, check_meaning
from ..prediction.scenario import build_scenario
from ..prediction.tables import Columns
from ..prediction.zones import aggregate_zones
from ..progress import stage
from ..provenance import describe_inputs
from ..settings import FOLD_TYPES, MapSettings
from ..simulation.designs import EPSG, Simulation
from ..simulation.designs import simulate as simulate_recipe
from ..tables.join import Join, join
from ..tasks.backtest import read_finer_counts
from ..tasks.hotspots import read_hotspot_settings
from ..tasks.jointable import read_join
from ..tasks.predict import read_replacements
from ..tasks.reading import read_inputs, read_map_settings, read_settings
from ..tasks.simulate import read_recipe
from .call import Call, Layer
from .options import File


def read_data(call: Call) -> tuple[Inputs, Layer]:
    read_settings(call)  # A mistake in these should not wait for the files.
    inputs = read_inputs(call)
    areas = call.layer("INPUT", [inputs.count_field])
    named = areas.features.named_by(call.text("NAME_FIELD"))
    knots, located = call.points("KNOT_LAYER"), call.points("CASE_POINTS")
    return replace(inputs, areas=named, knots=knots, case_points=located), areas


def _prepare(call: Call, inputs: Inputs) -> Study:
    with stage(0, 0.08, "Reading the inputs"):
        study = prepare_study(inputs, read_settings(call), call.projections)
    call.tell(study.account)
    return study


def disaggregate(call: Call, rasters: Sequence[str] = ()) -> tuple[Maps, Layer]:
    settings, shown = read_settings(call), read_map_settings(call)
    check_meaning(settings.likelihood, shown, rasters)
    inputs, areas = read_data(call)
    study = _prepare(call, inputs)
    with stage(0.08, 1):
        model = fit_study(study, settings, describe_inputs(inputs))
    call.tell(model.study.account)
    return Maps(model, shown), areas


def load(call: Call, path: File) -> Maps:
    maps = Maps(*read_model(path))
    call.tell(Account.after(maps.model.study.account))
    return maps


def predict(call: Call, maps: Maps) -> Maps:
    shown, account = read_map_settings(call, maps.settings), Account()
    if call.is_given("MASK_UNPOPULATED"):
        shown = replace(shown, mask_unpopulated=call.flag("MASK_UNPOPULATED"))
    check_meaning(maps.model.settings.likelihood, shown)
    replacements = read_replacements(call)
    if replacements.covariates or replacements.population:
        require_the_fit(maps, "Replacing rasters")
    with stage(0, 1, "Predicting cells"):
        scenario = build_scenario(maps.model, replacements, call.projections, account)
    call.tell(account)
    return Maps(maps.model, shown, scenario or maps.scenario)


def require_the_fit(maps: Maps, action: str) -> None:
    if maps.scenario:
        raise InputError(
            f"{action} needs the fit itself, and this is a what-if result, which has only rasters. "
            "Use the result that it was predicted from."
        )


def aggregate(call: Call, maps: Maps) -> tuple[Layer, Columns]:
    require_the_fit(maps, "Aggregating")
    shown, zones, account = read_map_settings(call, maps.settings), call.layer("ZONES"), Account()
    columns = aggregate_zones(Maps(maps.model, shown), zones.features, call.projections, account)
    call.tell(account)
    return zones, columns


def hotspots(call: Call, maps: Maps) -> tuple[Hotspots, Features]:
    require_the_fit(maps, "Finding hotspots")
    shown = read_map_settings(call, maps.settings)
    found = find_hotspots(Maps(maps.model, shown), read_hotspot_settings(call))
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


def simulate(call: Call) -> tuple[Simulation, Features]:
    crs = call.projections.from_proj(f"EPSG:{EPSG}")
    made = simulate_recipe(read_recipe(call), crs)
    shapes = [shape.wkb for shape in made.polygons]
    return made, Features("areas", crs, range(len(shapes)), shapes, {})
