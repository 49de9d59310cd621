"""What totals add where counts are hidden. The areas are real fine polygons."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.files.geodata.features import read_features
from .datasets import DATA
from .finer_truth import scored_inputs
from .study import Records, Study, crossed, fit, markdown

SETS = (
    "edinburgh_boundary_change",
    "glasgow_respiratory",
    "lancashire_antisocial",
    "pennsylvania_lung",
)
GAPS = ("half hidden", "a tenth missing")


def run_totals(dataset: str) -> dict[str, Any]:
    """The RMSE of the unknown areas' log rates, against a fit that sees every count."""
    coarse, fine = scored_inputs(dataset), read_features(DATA / dataset / "fine.gpkg")
    inputs = replace(coarse, areas=fine, population_field="population")
    cases, full = np.array(fine.columns["cases"], float), fit(inputs).levels.mean
    limit = int(np.median(cases))
    missing = np.random.default_rng(1).permutation(len(cases)) < len(cases) // 10
    found = {}
    for gap, unknown, mark in zip(GAPS, (cases <= limit, missing), (f"0-{limit}", None)):
        counts = [mark if is_unknown else count for count, is_unknown in zip(cases, unknown)]
        alone = replace(inputs, areas=replace(fine, columns={**fine.columns, "cases": counts}))
        both = alone, replace(alone, totals=coarse.areas, totals_count_field="cases")
        found[gap] = [
            float(np.mean((fit(each).levels.mean - full)[unknown] ** 2) ** 0.5) for each in both
        ]
    return found


def totals_table(records: Records) -> str:
    rows = (
        [
            r["dataset"],
            *(f"{r[gap][0]:.3f} to {r[gap][1]:.3f} ({r[gap][1] / r[gap][0]:.2f})" for gap in GAPS),
        ]
        for r in records
    )
    return markdown(["data", *GAPS], rows)


STUDIES = [Study("totals", crossed(dataset=SETS), run_totals, totals_table)]
