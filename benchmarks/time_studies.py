"""Risk over time: against separate and pooled fits, on simulated towns and on real finer counts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.files.geodata.projections import PyprojProjections
from ..core.fitting.fit import Change, Fit, PeriodFit
from ..core.fitting.pipeline import fit_study
from ..core.inputs.preparation import prepare_study
from ..core.inputs.sources import Inputs
from ..core.inputs.time.rows import Timing
from ..core.results.maps import Maps
from ..core.settings import MapSettings, ModelSettings
from ..core.simulation.designs import Recipe, simulate
from ..core.simulation.layers import features_of, inputs_of
from ..core.simulation.series import Course, SimulatedSeries, simulate_series
from .study import Records, Study, cells_of, coverage, crossed, fit, markdown, mean_of
from .time_data import SETS, real_series

PERIODS, CASES = 8, 10
SCORED = (0, 2, 5, 7)  # the periods that are also fitted alone
SEEDS = range(1, 11)
_SURE = 1.645  # SDs, for the darkest classes of a map of probabilities
# The range and the variance of the lasting field. The first is the simulator's default.
TOWNS = {"strong, local": (10.0, 0.7), "mild, broad": (20.0, 0.2)}


def fit_long(inputs: Inputs, forecast: int = 0) -> Fit:
    timing = Timing("period", forecast=forecast)
    study = prepare_study(inputs, ModelSettings(), PyprojProjections(), timing)
    return fit_study(study, ModelSettings())


def _change(series: Fit) -> Change:
    if series.change is None:
        raise TypeError("it has only one period")
    return series.change


def simulated_town(town: str, seed: int, course: Course) -> SimulatedSeries:
    recipe = Recipe(range=TOWNS[town][0], variance=TOWNS[town][1], seed=seed)
    made = simulate(recipe)
    mean = made.area_sums(made.population * np.exp(made.log_risk)).mean()
    return simulate_series(
        replace(recipe, intercept=recipe.intercept + np.log(CASES / mean)), course
    )


def _fit_simulated(made: SimulatedSeries) -> Fit:
    areas = features_of(made.polygons, made.columns)
    return fit_long(replace(inputs_of(made.town), areas=areas))


def _at(made: SimulatedSeries, image: Array, model: PeriodFit, cells: Array | None = None) -> Array:
    """The image in the model's cells, whose grid is a part of the simulation's."""
    grid = model.data.grid
    row, column = np.divmod(model.data.pieces.cells if cells is None else cells, grid.columns)
    x, y = made.town.grid.to_pixels(*grid.to_map(column + 0.5, row + 0.5))
    return image[y.astype(int), x.astype(int)]


def _errors(made: SimulatedSeries, period: int, model: PeriodFit, shift: float = 0) -> Array:
    """Mean squared errors of the log rate: of cells, and of the first period's areas."""
    image, town = made.log_risk[period], made.town
    in_cells = cells_of(model).median + shift - _at(made, image, model)
    rates = town.area_sums(town.population * np.exp(image)) / town.area_sums(town.population)
    in_areas = model.levels.mean + shift - np.log(rates)
    return np.array([np.mean(in_cells**2), np.mean(in_areas**2)])


def _scores(made: SimulatedSeries, series: Fit) -> dict[str, float]:
    pairs = [
        (cells_of(m), _at(made, image, m))
        for m, image in zip(map(series.period, range(PERIODS)), made.log_risk)
    ]
    change = _change(series)
    truth = _at(made, made.log_risk[-1] - made.log_risk[0], series.latest, change.cells)
    return {
        "error": float(np.mean([np.mean((cells.median - true) ** 2) for cells, true in pairs])),
        "cover": float(np.mean([coverage(*pair) for pair in pairs])),
        "change_error": float(np.mean((change.in_cells.mean - truth) ** 2)),
        "change_cover": coverage(change.in_cells.marginals, truth),
    }


def run_drift(town: str, seed: int) -> dict[str, Any]:
    made = simulated_town(town, seed, Course(PERIODS))
    series, place = _fit_simulated(made), made.town
    counts = made.columns["cases"].reshape(PERIODS, -1)
    pooled = fit(inputs_of(place, counts.sum(axis=0)))
    shifts = np.log(counts.sum(axis=1) / counts.sum())
    alone = {k: fit(inputs_of(place, counts[k])) for k in SCORED}
    held = [coverage(cells_of(m), _at(made, made.log_risk[k], m)) for k, m in alone.items()]
    errors = {
        "series": [_errors(made, k, series.period(k)) for k in SCORED],
        "separate": [_errors(made, k, alone[k]) for k in SCORED],
        "pooled": [_errors(made, k, pooled, shifts[k]) for k in SCORED],
    }
    # The most that other periods could lend: as many cases again, from this period's own risk.
    k = SCORED[seed % len(SCORED)]
    means = PERIODS * place.area_sums(place.population * np.exp(made.log_risk[k]))
    richer = fit(inputs_of(place, np.random.default_rng(seed).poisson(means)))
    errors["bound"] = [_errors(made, k, richer, -np.log(PERIODS))]
    found = {name: np.mean(each, axis=0).tolist() for name, each in errors.items()}
    found["separate_cover"] = float(np.mean(held))
    redrawn = simulated_town(town, seed, Course(PERIODS, redraw=True))
    moved = _scores(redrawn, _fit_simulated(redrawn))
    return {**found, **_scores(made, series), **{f"redrawn_{k}": v for k, v in moved.items()}}


def _root_mean(records: Records, measure: str, town: str) -> Array:
    return np.sqrt(np.mean([r[measure] for r in records if r["town"] == town], axis=0))


def drift_table(records: Records) -> str:
    errors, boundaries = [], []
    for town in TOWNS:
        series, separate, pooled, bound = (
            _root_mean(records, name, town) for name in ("series", "separate", "pooled", "bound")
        )
        for k, unit in enumerate(("cells", "areas")):
            ratios = series[k] / separate[k], series[k] / pooled[k], bound[k] / separate[k]
            errors.append((town, unit, f"{series[k]:.3f}", *(f"{each:.2f}" for each in ratios)))
        own = [r for r in records if r["town"] == town]
        better = f", lower in {sum(r['redrawn_error'] < r['error'] for r in own)} of {len(own)}"
        for name, start in (("stay", ""), ("redrawn", "redrawn_")):
            rate, change = (
                _root_mean(own, start + each, town) for each in ("error", "change_error")
            )
            held = [f"{mean_of(own, start + each):.3f}" for each in ("cover", "change_cover")]
            shown = f"{rate:.3f}" + better * bool(start)
            boundaries.append((town, name, shown, held[0], f"{change:.3f}", held[1]))
        alone = f"{mean_of(own, 'separate_cover'):.3f}"
        boundaries.append((town, "stay, separate fits", "", alone, "", ""))
    first = "lasting field", "log rate of", "RMSE", "over separate fits'", "over the pooled fit's"
    second = "lasting field", "boundaries", "RMSE of the rate", "coverage", "RMSE of the change"
    tables = markdown((*first, "bound"), errors), markdown((*second, "coverage"), boundaries)
    return "\n\n".join(tables)


def run_still(town: str, redraw: bool, seed: int) -> dict[str, Any]:
    """Nothing changes; and then all places double alike."""
    made, found = simulated_town(town, seed, Course(PERIODS, drift=0, hotspot=1, redraw=redraw)), {}
    before = made.columns["cases"].reshape(PERIODS, -1)
    for name, rise in (("flagged", 1), ("relative", 2)):
        # Thinning leaves counts Poisson.
        kept = np.geomspace(1 / rise, 1, PERIODS)[:, None]
        cases = np.random.default_rng(seed).binomial(before, kept).ravel()
        series = _fit_simulated(replace(made, columns={**made.columns, "cases": cases}))
        change = _change(series)
        shown = change.joint.relative if change.joint and rise > 1 else change.in_cells
        people = _at(made, made.town.population, series.latest, change.cells)
        found[name] = float(people[np.abs(shown.mean) > _SURE * shown.sd].sum() / people.sum())
    return found


def still_table(records: Records) -> str:
    rows = []
    for measure, words in (("flagged", "nothing changes"), ("relative", "all double")):
        for name, redraw in (("stay", False), ("redrawn", True)):
            shares = [r[measure] for r in records if r["redraw"] == redraw]
            rows.append((words, name, len(shares), f"{np.mean(shares):.2%}", f"{max(shares):.2%}"))
    header = "truth", "boundaries", "runs", "people flagged, mean", "in the worst run"
    return markdown(header, rows)


def run_real(dataset: str) -> dict[str, Any]:
    real = real_series(dataset)
    count, ratios = len(real.labels), []
    series, separate = fit_long(real.long(count)), [fit(real.alone(k)) for k in range(count)]
    for period, truth in enumerate(real.truths):
        images = (
            (Maps(model, MapSettings()).image("risk"), model.data.grid)
            for model in (series.period(period), separate[period])
        )
        ratios.append([truth.ratio(truth.at_cells(*image)) for image in images])
    return {"ratios": ratios}


def real_table(records: Records) -> str:
    rows = []
    for record in records:
        series, separate = np.array(record["ratios"]).T
        lower = f"{np.sum(series < separate)} of {len(series)}"
        rows.append((record["dataset"], f"{series.mean():.3f}", f"{separate.mean():.3f}", lower))
    return markdown(
        ("data", "deviance ratio", "of separate fits", "periods where it is lower"), rows
    )


STUDIES = [
    Study("drift", crossed(town=TOWNS, seed=SEEDS), run_drift, drift_table),
    Study(
        "still",
        crossed(town=TOWNS, redraw=(False, True), seed=SEEDS[:5]),
        run_still,
        still_table,
    ),
    Study("periods", crossed(dataset=SETS), run_real, real_table),
]
