"""Many covariates: on real sets, and where the true slopes are known."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.fitting.fit import PeriodFit
from ..core.grid.grid import Grid
from ..core.inputs.sources import Inputs
from ..core.results.effects import effects
from ..core.results.maps import Maps
from ..core.settings import MapSettings
from ..core.simulation.designs import Recipe, simulate
from ..core.simulation.layers import ArrayRaster, inputs_of
from .covariate_data import CENSUS, idle_images, with_census, with_idle
from .datasets import country
from .finer_truth import SETS, Truth, geometric_mean, has_polygons
from .real_studies import fine_parts, score_intervals
from .study import Records, Study, cells_of, coverage, crossed, fit, markdown, mean_of

_IDLE = (0, 3, 20)
# The true slopes for one SD, and what each design is called.
SLOPES = {
    "1 of 1 matters": [0.4],
    "1 of 21 matters": [0.4] + [0.0] * 20,
    "All 5 matter": [0.2, -0.2] * 2 + [0.2],
    "All 20 matter": [0.1, -0.1] * 10,
}


def run_real(dataset: str, idle: int | None) -> dict[str, Any]:
    """With `idle` None, the set takes its whole census table."""
    inputs = with_census(dataset) if idle is None else with_idle(dataset, idle)
    maps, truth = Maps(fit(inputs), MapSettings()), Truth.of(dataset)
    found = {"ratio": truth.ratio(truth.at_cells(maps.image("risk"), maps.fit.data.grid))}
    if has_polygons(dataset):
        found.update(score_intervals(dataset, maps, fine_parts(dataset, maps)))
    return found


def real_table(records: Records) -> str:
    rows = []
    for idle in _IDLE:
        own = [r for r in records if r["idle"] == idle and r["dataset"] in SETS]
        ratios, held = [r["ratio"] for r in own], [r["held"] for r in own if "held" in r]
        rows.append(
            [
                f"{len(own)} sets",
                f"Their own, and {idle} idle" if idle else "Their own",
                f"{geometric_mean(ratios):.3f} ({max(ratios):.3f})",
                f"{np.mean(held):.3f} ({min(held):.3f})",
            ]
        )
    for r in (r for r in records if r["dataset"] == CENSUS):
        given = "All 33 of its census" if r["idle"] is None else "None"
        rows.append([CENSUS, given, f"{r['ratio']:.3f}", f"{r['held']:.3f}"])
    return markdown(
        ["data", "covariates", "deviance ratio (worst)", "intervals hold (worst)"], rows
    )


def simulated(slopes: list[float], seed: int, area_size: int = 10) -> tuple[Inputs, Array]:
    """A town with straight effects of 'x1', 'x2' and so on, and its log risk.

    The first covariate is of the smoothest kind, which areas measure best.
    """
    town = simulate(Recipe("town", area_size, variance=0.1, seed=seed))
    images = idle_images(town.field.shape, area_size, len(slopes) + 2, seed + 10_000)[2:]
    log_risk = -3 + town.field + np.tensordot(slopes, images, 1)
    cases = np.random.default_rng(seed).poisson(town.area_sums(town.population * np.exp(log_risk)))
    rasters = [ArrayRaster(f"x{k + 1}", town.grid, image) for k, image in enumerate(images)]
    return replace(inputs_of(town, cases), linear=rasters), log_risk


def at_cells(image: Array, grid: Grid, model: PeriodFit) -> Array:
    """An image's values at the centres of a fit's cells."""
    row, column = np.divmod(model.data.pieces.cells, model.data.grid.columns)
    x, y = grid.to_pixels(*model.data.grid.to_map(column + 0.5, row + 0.5))
    return image[y.astype(int), x.astype(int)]


def run_slopes(design: str, kept: str, seed: int) -> dict[str, Any]:
    slopes = np.array(SLOPES[design])
    inputs, log_risk = simulated(SLOPES[design], seed)
    names = [raster.name for raster in inputs.linear]
    model = fit(inputs, kept_covariates=tuple({"none": [], "first": names[:1], "all": names}[kept]))
    found = effects(Maps(model, MapSettings()))
    estimate, lower, upper = np.log([[e.estimate[0], e.lower[0], e.upper[0]] for e in found]).T
    truth, cells = at_cells(log_risk, inputs.linear[0].grid, model), cells_of(model)
    return {
        "strength": float(estimate @ slopes / (slopes @ slopes)),
        "covers": float(((lower <= slopes) & (slopes <= upper))[slopes != 0].mean()),
        "error": float(np.sqrt(np.mean((cells.median - truth) ** 2))),
        "cells": coverage(cells, truth),
    }


def slopes_table(records: Records) -> str:
    rows = []
    for design in SLOPES:
        for kept in ("none", "first", "all"):
            if own := [r for r in records if (r["design"], r["kept"]) == (design, kept)]:
                means = (mean_of(own, name) for name in ("strength", "covers", "error", "cells"))
                rows.append([design, kept, len(own), *(f"{mean:.3f}" for mean in means)])
    header = ["covariates", "kept", "towns", "estimate over true slope", "its interval holds"]
    return markdown([*header, "RMSE of the log risk", "cells' intervals hold"], rows)


def run_speed(areas: int, covariates: list[int]) -> dict[str, Any]:
    """One covariate matters. Each fit's CPU seconds are the least of two turns."""
    made = country(areas, 100_000, 1)[0]
    width = len(made.field) / np.sqrt(areas)
    images = idle_images(made.field.shape, width, max(covariates) - 1, 1)
    inputs, seconds = inputs_of(made), []
    idle = [ArrayRaster(f"idle {k}", made.grid, image) for k, image in enumerate(images)]
    for count in 2 * covariates:
        start = time.process_time()
        fit(replace(inputs, linear=[*inputs.linear, *idle[: count - 1]]))
        seconds.append(time.process_time() - start)
    return {"seconds": np.reshape(seconds, (2, -1)).min(axis=0).tolist()}


def speed_table(records: Records) -> str:
    rows = [
        [r["areas"], count, f"{seconds:.1f}", f"{seconds / r['seconds'][0]:.1f}"]
        for r in records
        for count, seconds in zip(r["covariates"], r["seconds"])
    ]
    return markdown(["areas", "covariates", "CPU seconds", "times that of one"], rows)


_REAL = crossed(dataset=SETS, idle=_IDLE) + crossed(dataset=[CENSUS], idle=(0, None))
_SIMULATED = crossed(design=SLOPES, kept=("none", "all"), seed=range(1, 7))
_SIMULATED += crossed(design=["1 of 21 matters"], kept=["first"], seed=range(1, 90))
_TIMED = [{"areas": 400, "covariates": [1, 40]}]
STUDIES = [
    Study("covariates", _REAL, run_real, real_table, page="covariates.md", resumes=False),
    Study("slopes", _SIMULATED, run_slopes, slopes_table, page="covariates.md", resumes=False),
    Study("covariate-speed", _TIMED, run_speed, speed_table, page="covariates.md", resumes=False),
]
