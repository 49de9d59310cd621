"""Real data: finer truth, and what must not change a map."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.files.geodata import FileRaster, PyprojProjections, read_features
from ..core.inputs.account import Account
from ..core.model.families import Poisson
from ..core.model.fitted import FittedModel
from ..core.prediction.expected import expected_cases
from ..core.prediction.maps import Maps
from ..core.prediction.zones import aggregate_zones
from ..core.settings import MapSettings
from .datasets import DATA, real_inputs
from .study import Records, Study, crossed, fit, markdown, width

FINER = {
    "glasgow_respiratory": "areas",
    "us_homicide": "areas_alt",
    "colombia_malaria": "areas_alt",
}
CELL_SIZES = {"newcastle_pbc": 400, "glasgow_respiratory": 500, "madagascar_malaria": 10_000}


def deviance_ratio(dataset: str, model: FittedModel, expected: Array) -> float:
    """Of cases summed over each finer unit's cells, over the choropleth's."""
    study, fine = model.study, read_features(DATA / dataset / "fine.gpkg")
    index = FileRaster(DATA / dataset / "fine_index.tif")
    row, column = np.divmod(study.pieces.cells, study.grid.columns)
    x, y = (
        np.floor(v).astype(int)
        for v in index.grid.to_pixels(*study.grid.to_map(column + 0.5, row + 0.5))
    )
    image = np.pad(
        np.nan_to_num(index.read(slice(0, index.grid.rows), slice(0, index.grid.columns))), 1
    )
    predicted = np.bincount(image[y + 1, x + 1].astype(int), expected)[fine.columns["fine_index"]]

    cases, people = np.array(fine.columns["cases"]), np.array(fine.columns["population"])
    parent = np.unique(fine.columns.get("parent_alt", fine.columns["parent"]), return_inverse=True)[
        1
    ]
    choropleth = (
        people * (np.maximum(np.bincount(parent, cases), 0.5) / np.bincount(parent, people))[parent]
    )
    ours, theirs = (
        Poisson().deviance(cases, people, np.maximum(m, 1e-9)).sum()
        for m in (predicted, choropleth)
    )
    return float(ours / theirs)


def run_finer(dataset: str, method: str) -> dict[str, Any]:
    model, fine = (
        fit(real_inputs(dataset, FINER[dataset]), method=method),
        read_features(DATA / dataset / "fine.gpkg"),
    )
    expected, cases = expected_cases(model), np.array(fine.columns["cases"])
    zones = aggregate_zones(Maps(model, MapSettings()), fine, PyprojProjections(), Account())
    return {
        "areas": len(model.study.feature),
        "units": len(cases),
        "ratio": deviance_ratio(dataset, model, expected),
        "total_error": abs(float(expected.sum() / cases.sum()) - 1),
        "coverage": float(np.mean((zones["pred_lo"] <= cases) & (cases <= zones["pred_hi"]))),
    }


def finer_table(records: Records) -> str:
    header = [
        "data",
        "areas",
        "finer units",
        "method",
        "deviance over the choropleth's",
        "error of the total",
        "95% prediction intervals hold",
    ]
    rows = [
        [
            r["dataset"],
            r["areas"],
            r["units"],
            r["method"],
            f"{r['ratio']:.2f}",
            f"{r['total_error']:.0e}",
            f"{r['coverage']:.1%}",
        ]
        for r in records
    ]
    return markdown(header, rows)


def run_cell_size(dataset: str, variant: str) -> dict[str, Any]:
    inputs, size = real_inputs(dataset, "areas"), CELL_SIZES[dataset]
    fits = (fit(replace(inputs, resolution=size / k), variant=variant) for k in (1, 2, 4))
    return {"widths": [float(np.median(width(model.marginals))) for model in fits]}


def cell_size_table(records: Records) -> str:
    rows = [
        [
            r["dataset"],
            f"{CELL_SIZES[r['dataset']]:,} m",
            r["variant"],
            *(f"{finer / r['widths'][0] - 1:+.1%}" for finer in r["widths"][1:]),
        ]
        for r in records
    ]
    return markdown(["data", "cell side", "variant", "at half the side", "at a quarter"], rows)


STUDIES = [
    Study("finer", crossed(dataset=FINER, method=("exact", "weighted")), run_finer, finer_table),
    Study(
        "cell-size",
        crossed(dataset=CELL_SIZES, variant=("calibrated", "published")),
        run_cell_size,
        cell_size_table,
    ),
]
