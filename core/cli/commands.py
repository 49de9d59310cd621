"""What each subcommand runs, says and can write."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ..account import Account
from ..api import runs, writers
from ..api.call import Call, Layer
from ..api.writers import Writer
from ..atlas.over_time import check_change
from ..atlas.single import Atlas
from ..prediction.tables import effect_table
from ..provenance import describe_inputs
from ..report.backtest_report import backtest_report, findings
from ..report.validation_report import validation_report
from ..tables.join import EXPECTED_TITLE, no_raster
from ..tasks.crossvalidate import describe_scores, numbers_of
from ..tasks.simulate import sheets_of


@dataclass(frozen=True)
class Outcome:
    writers: Mapping[str, Writer]  # by the outputs' names, in lower case
    lines: Sequence[str] = ()
    numbers: Mapping[str, float] = field(default_factory=dict)


def _page(call: Call, make: Callable[[], str]) -> Writer:
    return writers.page(make, lambda warning: call.tell(Account(warnings=[warning])))


def _rasters(atlas: Atlas) -> dict[str, Writer]:
    return {name: writers.raster(atlas, name) for name in atlas.rasters}


def _saved(call: Call) -> Atlas:
    return runs.load(call, call.raw("MODEL"))


def _fitted(call: Call, atlas: Atlas, areas: Layer) -> Outcome:
    columns, feature = atlas.areas()
    others = {
        "report": _page(call, atlas.report),
        "model": writers.model(atlas),
        "areas": writers.table(areas.subset(feature).features, lambda: columns),
        "effects": writers.table(None, lambda: effect_table(atlas.maps)),
    }
    return Outcome({**_rasters(atlas), **others}, [atlas.summary()], atlas.numbers())


def disaggregate(call: Call, wanted: Collection[str]) -> Outcome:
    return _fitted(call, *runs.disaggregate(call, list(wanted)))


def spacetime(call: Call, wanted: Collection[str]) -> Outcome:
    return _fitted(call, *runs.spacetime(call, list(wanted)))


def predict(call: Call, wanted: Collection[str]) -> Outcome:
    atlas = runs.predict(call, _saved(call))
    check_change(atlas, wanted)
    return Outcome(_rasters(atlas), numbers=atlas.maps.numbers())


def aggregate(call: Call, wanted: Collection[str]) -> Outcome:
    zones, columns = runs.aggregate(call, _saved(call))
    return Outcome({"output": writers.table(zones.features, lambda: columns)})


def hotspots(call: Call, wanted: Collection[str]) -> Outcome:
    found, shapes = runs.hotspots(call, _saved(call))
    table = writers.table(shapes, lambda: found.columns)
    return Outcome({"output": table}, found.summary().splitlines(), found.numbers())


def crossvalidate(call: Call, wanted: Collection[str]) -> Outcome:
    result, inputs, areas = runs.crossvalidate(call)
    outputs = {
        "output": writers.table(areas.features, result.table),
        "report": _page(call, lambda: validation_report(result, describe_inputs(inputs))),
    }
    return Outcome(outputs, describe_scores(result), numbers_of(result))


def backtest(call: Call, wanted: Collection[str]) -> Outcome:
    result, inputs = runs.backtest(call)
    report = _page(call, lambda: backtest_report(result, describe_inputs(inputs)))
    return Outcome({"report": report}, findings(result), result.numbers())


def jointable(call: Call, wanted: Collection[str]) -> Outcome:
    if "expected_raster" in wanted and not call.is_set("POPULATION_RASTER"):
        raise no_raster()
    joined, features = runs.join_table(call)
    outputs = {
        "output": writers.table(features, lambda: joined.columns),
        "unmatched": writers.table(None, lambda: joined.unmatched),
    }
    if "expected_raster" in wanted:
        image, grid = joined.expected_raster()
        outputs["expected_raster"] = writers.image(image, grid, {"TITLE": EXPECTED_TITLE})
        call.tell(joined.account)
    return Outcome(outputs)


def simulate(call: Call, wanted: Collection[str]) -> Outcome:
    made, shapes = runs.simulate(call)
    grid = made.lasting.grid
    images = {name: writers.sheet(sheet, grid) for name, sheet in sheets_of(made, call).items()}
    return Outcome({"areas": writers.table(shapes, lambda: made.columns), **images})


COMMANDS = {
    command.__name__: command
    for command in (
        disaggregate,
        spacetime,
        jointable,
        predict,
        aggregate,
        hotspots,
        crossvalidate,
        backtest,
        simulate,
    )
}
