"""Real data: finer truth, and what must not change a map."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.files.geodata.features import read_features
from ..core.files.geodata.projections import PyprojProjections
from ..core.inputs.supports import Supports, overlay
from ..core.results.maps import Maps
from ..core.results.zones import estimate_supports
from ..core.run_log import RunLog
from ..core.settings import MapSettings
from .baselines import BASELINES
from .datasets import folder_of, real_inputs
from .finer_truth import SETS, Truth, geometric_mean, has_polygons, scored_inputs
from .study import Records, Study, cells_of, crossed, fit, markdown, width

CELL_SIZES = {"newcastle_pbc": 400, "glasgow_respiratory": 500, "madagascar_malaria": 10_000}
_RATIOS = ["`RISK`", "`MEAN_RISK`", "`EXPECTED_CASES`", "published", *BASELINES]
_LEAST_EXPECTED = 5


def fine_parts(dataset: str, maps: Maps) -> Supports:
    fine = read_features(folder_of(dataset) / "fine.gpkg")
    return overlay(maps.fit.data, fine, PyprojProjections(), RunLog())


def score_intervals(dataset: str, maps: Maps, parts: Supports) -> dict[str, float]:
    """Of the 95% prediction intervals of `ssd:aggregate`, on the scale of log(1 + count)."""
    zones = estimate_supports(maps, parts)
    cases = np.array(read_features(folder_of(dataset) / "fine.gpkg").columns["cases"])
    lower, upper, true = (
        np.log1p(counts[zones["fitted"] >= _LEAST_EXPECTED])
        for counts in (zones["pred_lo"], zones["pred_hi"], cases[np.unique(parts.support)])
    )
    miss = np.abs(true - np.clip(true, lower, upper))
    return {"held": float(np.mean(miss == 0)), "score": float(np.mean(upper - lower + 40 * miss))}


def run_finer(dataset: str) -> dict[str, Any]:
    truth, inputs = Truth.of(dataset), scored_inputs(dataset)
    maps, published = (
        Maps(fit(inputs, variant=v), MapSettings()) for v in ("calibrated", "published")
    )
    study = maps.fit.data
    images = [
        *map(maps.image, ("risk", "mean_risk", "expected_cases")),
        published.image("risk"),
        *(study.grid.paint(study.pieces.cells, rival(study)) for rival in BASELINES.values()),
    ]
    rates = [truth.at_cells(image, study.grid) for image in images]
    rates[2] /= truth.people
    found = {"areas": len(study.area), **dict(zip(_RATIOS, map(truth.ratio, rates)))}
    if has_polygons(dataset):
        found.update(score_intervals(dataset, maps, fine_parts(dataset, maps)))
    return found


def finer_table(records: Records) -> str:
    def intervals(record: dict[str, Any]) -> list[str]:
        return [f"{record['held']:.3f}", f"{record['score']:.2f}"] if "held" in record else ["", ""]

    rows = [
        [r["dataset"], r["areas"], *(f"{r[name]:.2f}" for name in _RATIOS), *intervals(r)]
        for r in records
    ]
    held, scores = ([r[name] for r in records if name in r] for name in ("held", "score"))
    means = (f"**{geometric_mean([r[name] for r in records]):.3f}**" for name in _RATIOS)
    rows.append(
        ["**mean**", "", *means, f"**{np.mean(held):.3f}**", f"**{geometric_mean(scores):.2f}**"]
    )
    return markdown(["data", "areas", *_RATIOS, "intervals hold", "their score"], rows)


def run_cell_size(dataset: str, variant: str) -> dict[str, Any]:
    inputs, size = real_inputs(dataset, "areas"), CELL_SIZES[dataset]
    fits = (fit(replace(inputs, resolution=size / k), variant=variant) for k in (1, 2, 4))
    return {"widths": [float(np.median(width(cells_of(model)))) for model in fits]}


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
    Study("finer", crossed(dataset=SETS), run_finer, finer_table, resumes=False),
    Study(
        "cell-size",
        crossed(dataset=CELL_SIZES, variant=("calibrated", "published")),
        run_cell_size,
        cell_size_table,
    ),
]
