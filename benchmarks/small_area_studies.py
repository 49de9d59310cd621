"""Vector layers in place of rasters: small areas on the real sets, and distances in a town."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt
from shapely import wkb
from shapely.geometry import LineString, Point
from shapely.ops import unary_union

from ..core.arrays import Array
from ..core.files.geodata.features import read_features
from ..core.inputs.sources import Features, Inputs
from ..core.results.allocation import small_area_table
from ..core.results.columns import Columns
from ..core.results.maps import Maps
from ..core.settings import MapSettings
from ..core.simulation.designs import CELL_SIZE, Recipe, simulate
from ..core.simulation.layers import ArrayRaster, features_of, inputs_of
from .datasets import DATA
from .finer_truth import SETS, Truth, geometric_mean, has_polygons, scored_inputs
from .study import Records, Study, cells_of, crossed, fit, markdown

_SIMPLIFIED = 0.03  # of a typical small area's width
_EFFECTS: dict[str, Callable[[Array], Array]] = {
    "fades over 200 m": lambda metres: 1.5 * np.exp(-metres / 200),
    "fades over 700 m": lambda metres: 1.5 * np.exp(-metres / 700),
    "a power of the distance": lambda metres: -0.4 * np.log(metres / 1000 + 0.05),
}


def two_layers(dataset: str) -> Inputs:
    """With the fields that the set's covariate rasters were made from."""
    rasters, fine = scored_inputs(dataset), read_features(DATA / dataset / "fine.gpkg")
    names = [raster.name.removeprefix("cov_") for raster in rasters.linear]
    return Inputs(
        rasters.areas,
        "cases",
        small_areas=fine,
        small_population_field="population",
        small_covariates=names,
    )


def _estimates(inputs: Inputs) -> tuple[Columns, float]:
    """And the cell size."""
    model = fit(inputs)
    return small_area_table(Maps(model, MapSettings())), model.whole.design.cell_size


def _simplified(areas: Features, small: Features) -> Features:
    width = np.median([wkb.loads(bytes(shape or b"")).area for shape in small.geometries]) ** 0.5
    shapes = (wkb.loads(bytes(shape or b"")) for shape in areas.geometries)
    return replace(areas, geometries=[s.simplify(_SIMPLIFIED * width).wkb for s in shapes])


def _interval(table: Columns, name: str, cases: Array) -> dict[str, float]:
    low, high = table[f"{name}_lo"], table[f"{name}_hi"]
    miss = np.abs(cases - np.clip(cases, low, high))
    return {name: np.mean(miss < 1e-9), f"{name}_score": np.nanmean(high - low + 40 * miss)}


def run_small_areas(dataset: str) -> dict[str, Any]:
    inputs, truth = two_layers(dataset), Truth.of(dataset)
    assert inputs.small_areas is not None
    table, size = _estimates(inputs)
    cases = np.array(inputs.small_areas.columns["cases"], float)
    rates, by_rasters = table["risk"][truth.label], fit(scored_inputs(dataset))
    image = Maps(by_rasters, MapSettings()).image("risk")

    def moved(other: Inputs) -> float:
        return float(np.nanmedian(np.abs(_estimates(other)[0]["fitted"] / table["fitted"] - 1)))

    return {
        "small": len(cases),
        "ratio": truth.ratio(np.nan_to_num(rates)[truth.unit]),
        "raster_ratio": truth.ratio(truth.at_cells(image, by_rasters.data.grid)),
        **_interval(table, "alloc", cases),
        **_interval(table, "pred", cases),
        "cells": moved(replace(inputs, resolution=4 * size)),
        "borders": moved(replace(inputs, areas=_simplified(inputs.areas, inputs.small_areas))),
    }


def small_area_rows(records: Records) -> str:
    def row(name: str, these: Records) -> list[str]:
        def mean(key: str) -> float:
            return float(np.mean([r[key] for r in these]))

        return [
            name,
            f"{mean('small'):,.0f}" * (len(these) == 1),
            *(
                f"{geometric_mean([r[key] for r in these]):.3f}"
                for key in ("ratio", "raster_ratio")
            ),
            *(f"{mean(key):.3f}" for key in ("alloc", "pred")),
            f"{geometric_mean([r['alloc_score'] / r['pred_score'] for r in these]):.2f}",
            *(f"{mean(key):.1%}" for key in ("cells", "borders")),
        ]

    header = ["data set", "small areas", "deviance ratio", "with rasters", "held by `alloc`"]
    header += ["held by `pred`", "interval score", "cell size", "borders"]
    return markdown(header, [*(row(r["dataset"], [r]) for r in records), row("mean", records)])


def run_distances(effect: str, seed: int) -> dict[str, Any]:
    """A town with two roads. The error is the RMS of the log rate, among people."""
    town, rng = simulate(Recipe(variance=0.1, seed=seed)), np.random.default_rng([seed, 1])
    left, bottom, right, top = town.grid.bounds
    x, y = rng.uniform(left + 3e3, right - 3e3, 2), rng.uniform(bottom + 3e3, top - 3e3, 2)
    roads = [LineString([(x[0], bottom), (x[1], top)]), LineString([(left, y[0]), (right, y[1])])]
    row, column = np.indices(town.grid.shape) + 0.5
    points, both = map(Point, *town.grid.to_map(column.ravel(), row.ravel())), unary_union(roads)
    metres = np.reshape(list(map(both.distance, points)), row.shape)
    log_risk = -4 + town.field + _EFFECTS[effect](metres)
    cases = rng.poisson(town.area_sums(town.population * np.exp(log_risk)))
    plain = replace(inputs_of(town, cases), linear=())
    # As Proximity gives it: from cell to cell, and 0 on a road.
    raster = ArrayRaster(
        "roads", town.grid, CELL_SIZE * distance_transform_edt(metres > CELL_SIZE / 2)
    )
    ways = {
        "none": plain,
        "raster": replace(plain, linear=[raster]),
        "logarithm": replace(plain, linear=[raster], log_covariates=["roads"]),
        "layer": replace(plain, distance_covariates=[features_of(roads, {})]),
    }
    errors = {}
    for name, inputs in ways.items():
        model = fit(inputs)
        pieces, centres = model.data.pieces, model.whole.design.centres
        across, down = np.array(town.grid.to_pixels(*centres.T), int)
        squares = (cells_of(model).median - log_risk[down, across]) ** 2
        errors[name] = float(np.average(squares, weights=pieces.cell_sums(model.people)) ** 0.5)
    return errors


def distance_rows(records: Records) -> str:
    def row(effect: str) -> list[str]:
        own = [r for r in records if r["effect"] == effect]
        ways = "raster", "logarithm", "layer"
        return [effect, *(f"{geometric_mean([r[w] / r['none'] for r in own]):.2f}" for w in ways)]

    header = ["the road's effect", "distance raster", "its logarithm", "the layer itself"]
    return markdown(header, map(row, _EFFECTS))


STUDIES = [
    Study(
        "distances",
        crossed(effect=_EFFECTS, seed=range(4)),
        run_distances,
        distance_rows,
    ),
    Study(
        "small-areas",
        crossed(dataset=filter(has_polygons, SETS)),
        run_small_areas,
        small_area_rows,
    ),
]
