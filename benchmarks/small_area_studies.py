"""Small areas on the real sets with fine polygons: the two layers alone, against the rasters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from shapely import wkb

from ..core.arrays import Array
from ..core.files.geodata.features import read_features
from ..core.inputs.sources import Features, Inputs
from ..core.results.allocation import small_area_table
from ..core.results.columns import Columns
from ..core.results.maps import Maps
from ..core.settings import MapSettings
from .datasets import DATA
from .finer_truth import SETS, Truth, geometric_mean, has_polygons, scored_inputs
from .study import Records, Study, crossed, fit, markdown

_SIMPLIFIED = 0.03  # of a typical small area's width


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


STUDIES = [
    Study(
        "small-areas",
        crossed(dataset=filter(has_polygons, SETS)),
        run_small_areas,
        small_area_rows,
        page="small-areas.md",
    )
]
