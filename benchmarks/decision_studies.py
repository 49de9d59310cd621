"""Whether places and hotspots keep their error rate, and the targeting curve its promise."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import poisson

from ..core.arrays import Array
from ..core.fitting.fit import PeriodFit
from ..core.inputs.sources import Inputs
from ..core.results.areas import estimate_areas
from ..core.results.hotspots import HotspotSettings, find_hotspots, surest
from ..core.results.maps import Maps
from ..core.results.places import find_among_areas
from ..core.results.targeting import running_share, targeting_curve
from ..core.settings import MapSettings
from .datasets import real_inputs
from .finer_truth import SETS, Truth, has_polygons, read_image, scored_inputs
from .study import Records, Study, crossed, fit, markdown
from .truths import ALL_KINDS, town

SEEDS = range(1001, 1031)
THRESHOLDS = (1.2, 1.5)
FALSE_SHARE = 0.1
COVERED = 0.2
HALVED = (*SETS, "madagascar_malaria", "newcastle_pbc")
_ALL = "**all**"


def poisson_tests(model: PeriodFit, rate: float) -> Array:
    """The areas that one-sided exact tests flag, by Benjamini and Hochberg's rule."""
    seen = model.data.outcomes
    p_values = poisson.sf(seen.low - 1, seen.size * rate)
    ordered = np.sort(p_values)
    passes = ordered <= FALSE_SHARE * np.arange(1, len(ordered) + 1) / len(ordered)
    return p_values <= ordered[passes].max(initial=-1)


def run_hotspots(kind: str, seed: int) -> dict[str, Any]:
    made = town(kind, seed)
    model = fit(made.inputs)
    pieces, people = model.data.pieces, model.data.people
    truth = np.exp(made.log_risk)[pieces.cell]
    population = model.data.population
    of_areas = pieces.area_sums(people * truth) / np.maximum(population, 1e-300)
    scores = {}
    for threshold in THRESHOLDS:
        maps = Maps(model, MapSettings(threshold))
        tested = poisson_tests(model, maps.threshold)
        places = surest(1 - estimate_areas(maps)["exceedance"], population, FALSE_SHARE)
        cells = surest(1 - maps.values("exceedance"), maps.cell_people, FALSE_SHARE)
        # A place is judged by its true rate as a whole, and a hotspot by that of each cell.
        flags = {
            "places": (places, of_areas, population),
            "tests of places": (tested, of_areas, population),
            "hotspots": (cells[pieces.cell], truth, people),
            "tests of hotspots": (pieces.spread(tested), truth, people),
        }
        for name, (flagged, rates, weights) in flags.items():
            is_high = rates > maps.threshold
            held, right, high = (weights @ these for these in (flagged, flagged & is_high, is_high))
            scores[f"{name} false {threshold}"] = 1 - right / held if held else 0
            scores[f"{name} found {threshold}"] = right / high if high else None
    maps = Maps(model, MapSettings())
    curve, cases = targeting_curve(maps), pieces.cell_sums(people * truth)
    reached = _reached(maps.values("risk"), maps.cell_people, cases)
    return {**scores, "promised": curve.cases[curve.index(COVERED)], "reached": reached}


def _mean(records: Records, kind: str, measure: str, *, with_error: bool = False) -> str:
    values = [r[measure] for r in records if kind in (r["kind"], _ALL) and r[measure] is not None]
    if not values:
        return ""
    error = f" ± {np.std(values, ddof=1) / len(values) ** 0.5:.3f}" if with_error else ""
    return f"{np.mean(values):.{3 if with_error else 2}f}{error}"


def hotspot_table(records: Records) -> str:
    tables = [_flag_table(records, name) for name in ("places", "hotspots")]
    return "\n\n".join([*tables, _curve_table(records)])


def _flag_table(records: Records, name: str) -> str:
    rows = (
        [
            kind,
            threshold,
            _mean(records, kind, f"{name} false {threshold}", with_error=True),
            _mean(records, kind, f"tests of {name} false {threshold}"),
            _mean(records, kind, f"{name} found {threshold}"),
            _mean(records, kind, f"tests of {name} found {threshold}"),
        ]
        for threshold in THRESHOLDS
        for kind in [*ALL_KINDS, _ALL]
    )
    header = [f"false share of {name}", "of area tests", f"found by {name}", "by area tests"]
    return markdown(["truth", "threshold", *header], rows)


def _curve_table(records: Records) -> str:
    rows = []
    for kind in ALL_KINDS:
        own = [(r["promised"], r["reached"]) for r in records if r["kind"] == kind]
        promised, reached = np.array(own).T
        miss = np.abs(promised - reached)
        shares = (promised.mean(), reached.mean(), miss.mean(), miss.max())
        rows.append([kind, *(f"{share:.1%}" for share in shares)])
    header = ["truth", f"promised to {COVERED:.0%} of people", "reached", "mean miss", "worst miss"]
    return markdown(header, rows)


def run_halves(dataset: str) -> dict[str, Any]:
    """Each case goes to one half at random. The first is fitted, and the second judges it."""
    inputs = scored_inputs(dataset) if dataset in SETS else real_inputs(dataset, "areas")
    cases = np.round(np.array(inputs.areas.column("cases"), float))
    first = np.random.default_rng(1).binomial(cases.astype(int), 0.5)
    maps = Maps(fit(_with_cases(inputs, first)), MapSettings())
    data, settings = maps.fit.data, HotspotSettings(FALSE_SHARE)
    people = data.population
    second = np.bincount(data.members.area, (cases - first)[data.feature[data.members.feature]])
    usual = people * second.sum() / people.sum()
    flagged = surest(1 - estimate_areas(maps)["exceedance"], people, FALSE_SHARE) & (people > 0)
    return {
        "places": len(find_among_areas(maps, settings)),
        "in places": people @ flagged / people.sum(),
        "in hotspots": find_hotspots(maps, settings).population_share,
        "ratio": second @ flagged / (usual @ flagged) if flagged.any() else None,
        "high": np.average(second > usual, weights=people * flagged) if flagged.any() else None,
    }


def _with_cases(inputs: Inputs, cases: Array) -> Inputs:
    columns = {**inputs.areas.columns, "cases": cases.tolist()}
    return replace(inputs, areas=replace(inputs.areas, columns=columns))


def halves_table(records: Records) -> str:
    rows = [
        [
            r["dataset"],
            r["places"],
            f"{r['in places']:.0%}",
            f"{r['in hotspots']:.0%}",
            *((f"{r['ratio']:.2f}", f"{r['high']:.0%}") if r["places"] else ("", "")),
        ]
        for r in records
    ]
    header = ["data set", "places", "people in places", "in hotspots"]
    return markdown([*header, "their rate over the overall", "their people above it"], rows)


def _reached(risk: Array, people: Array, cases: Array) -> float:
    """Places of equal risk are covered alike."""
    level = np.unique(-risk, return_inverse=True)[1]
    covered, reached = (running_share(np.bincount(level, amounts)) for amounts in (people, cases))
    return float(np.interp(COVERED, covered, reached))


def run_targeting(dataset: str) -> dict[str, Any]:
    inputs, truth = scored_inputs(dataset), Truth.of(dataset)
    maps = Maps(fit(inputs), MapSettings())
    curve, grid = targeting_curve(maps), maps.fit.data.grid
    risk, mean = (truth.at_cells(maps.image(name), grid) for name in ("risk", "mean_risk"))
    promised = mean * truth.people
    if has_polygons(dataset):
        # Nothing is known inside a fine polygon, so its cases are spread as its people are.
        within = truth.people / np.bincount(truth.unit, truth.people)[truth.unit]
        cases = truth.cases[truth.unit] * within
        promised = np.bincount(truth.unit, promised)[truth.unit] * within
    else:
        cases = read_image(dataset, "truth_cases").flat[truth.cells]
    area = truth.area[truth.unit]
    observed = np.bincount(area, cases)[area] / np.bincount(area, truth.people)[area]
    at = curve.index(COVERED)
    return {
        "cases": curve.cases[at],
        "testable": _reached(risk, truth.people, promised),
        "reached": _reached(risk, truth.people, cases),
        "choropleth": _reached(observed, truth.people, cases),
    }


def targeting_table(records: Records) -> str:
    names = ("cases", "testable", "reached", "choropleth")
    rows = [[r["dataset"], *(f"{r[name]:.1%}" for name in names)] for r in records]
    means = (f"{np.mean([r[name] for r in records]):.1%}" for name in names)
    header = ["data set", "promised", "at the finer units' size", "reached", "by the choropleth"]
    return markdown(header, [*rows, ["**mean**", *means]])


STUDIES = [
    Study(name, tasks, run, table)
    for name, tasks, run, table in (
        ("hotspots", crossed(kind=ALL_KINDS, seed=SEEDS), run_hotspots, hotspot_table),
        ("halves", crossed(dataset=HALVED), run_halves, halves_table),
        ("targeting", crossed(dataset=SETS), run_targeting, targeting_table),
    )
]
