"""Whether hotspots keep their error rate, and the targeting curve its promise."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.stats import poisson

from ..core.arrays import Array
from ..core.fitting.fit import PeriodFit
from ..core.results.hotspots import HotspotSettings, flag_cells
from ..core.results.maps import Maps
from ..core.results.targeting import running_share, targeting_curve
from ..core.settings import MapSettings
from .finer_truth import SETS, Truth, has_polygons, read_image, scored_inputs
from .study import Records, Study, crossed, fit, markdown
from .truths import ALL_KINDS, town

SEEDS = range(1001, 1031)
THRESHOLDS = (1.2, 1.5)
FALSE_SHARE = 0.1
COVERED = 0.2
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
    scores = {}
    for threshold in THRESHOLDS:
        maps = Maps(model, MapSettings(threshold))
        is_high = truth > maps.threshold
        flags = {
            "hotspots": flag_cells(maps, HotspotSettings(FALSE_SHARE))[pieces.cell],
            "areas": pieces.spread(poisson_tests(model, maps.threshold)),
        }
        for name, flagged in flags.items():
            held, right, high = people @ flagged, people @ (flagged & is_high), people @ is_high
            scores[f"{name} false {threshold}"] = 1 - right / held if held else 0
            scores[f"{name} found {threshold}"] = right / high if high else None
            scores[f"{name} any {threshold}"] = float(held > 0)
    maps = Maps(model, MapSettings())
    curve, cases = targeting_curve(maps), pieces.cell_sums(people * truth)
    at, reached = curve.index(COVERED), _reached(maps.values("risk"), maps.cell_people, cases)
    held = curve.lower[at] <= reached <= curve.upper[at]
    return {**scores, "promised": curve.cases[at], "reached": reached, "held": float(held)}


def _mean(records: Records, kind: str, measure: str, *, with_error: bool = False) -> str:
    values = [r[measure] for r in records if kind in (r["kind"], _ALL) and r[measure] is not None]
    if not values:
        return ""
    error = f" ± {np.std(values, ddof=1) / len(values) ** 0.5:.3f}" if with_error else ""
    return f"{np.mean(values):.{3 if with_error else 2}f}{error}"


def hotspot_table(records: Records) -> str:
    rows = (
        [
            kind,
            threshold,
            _mean(records, kind, f"hotspots false {threshold}", with_error=True),
            _mean(records, kind, f"areas false {threshold}"),
            _mean(records, kind, f"hotspots found {threshold}"),
            _mean(records, kind, f"areas found {threshold}"),
            _mean(records, kind, f"hotspots any {threshold}"),
        ]
        for threshold in THRESHOLDS
        for kind in [*ALL_KINDS, _ALL]
    )
    header = ["truth", "threshold", "false share", "by area tests", "found", "by area tests"]
    return f"{markdown([*header, 'runs with a hotspot'], rows)}\n\n{_curve_table(records)}"


def _curve_table(records: Records) -> str:
    rows = []
    for kind in ALL_KINDS:
        promised, reached, held = np.array(
            [(r["promised"], r["reached"], r["held"]) for r in records if r["kind"] == kind]
        ).T
        shares = (promised, reached, np.abs(promised - reached))
        rows.append([kind, *(f"{share.mean():.1%}" for share in shares), f"{held.mean():.2f}"])
    header = ["truth", f"promised to {COVERED:.0%} of people", "reached", "mean miss"]
    return markdown([*header, "runs within the 95% band"], rows)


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
        **{name: getattr(curve, name)[at] for name in ("cases", "lower", "upper")},
        "testable": _reached(risk, truth.people, promised),
        "reached": _reached(risk, truth.people, cases),
        "choropleth": _reached(observed, truth.people, cases),
    }


def targeting_table(records: Records) -> str:
    names = ("testable", "reached", "choropleth")
    rows = [
        [
            r["dataset"],
            f"{r['cases']:.1%} ({r['lower']:.1%} to {r['upper']:.1%})",
            *(f"{r[name]:.1%}" for name in names),
        ]
        for r in records
    ]
    means = (f"{np.mean([r[name] for r in records]):.1%}" for name in ("cases", *names))
    header = ["data set", "promised", "at the finer units' size", "reached", "by the choropleth"]
    return markdown(header, [*rows, ["**mean**", *means]])


STUDIES = [
    Study(name, tasks, run, table, page="hotspots.md")
    for name, tasks, run, table in (
        ("hotspots", crossed(kind=ALL_KINDS, seed=SEEDS), run_hotspots, hotspot_table),
        ("targeting", crossed(dataset=SETS), run_targeting, targeting_table),
    )
]
