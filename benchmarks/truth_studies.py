"""The default settings on kinds of truth that the model does not assume."""

from __future__ import annotations

from typing import Any

import numpy as np

from .study import Records, Study, cells_of, coverage, crossed, fit, markdown, mean_of
from .truths import KINDS, town

LEVELS = (0.5, 0.8, 0.95)
SEEDS = range(1001, 1013)  # Kept apart from those on which the priors were chosen.


def run_truth(kind: str, seed: int) -> dict[str, Any]:
    made = town(kind, seed)
    model = fit(made.inputs)
    cells, pieces, seen = cells_of(model), model.data.pieces, model.data.outcomes
    choropleth = pieces.cell_means(pieces.spread(np.log((seen.low + 0.5) / seen.size)))
    return {
        **{str(level): coverage(cells, made.log_risk, level) for level in LEVELS},
        "ours": float(np.mean((cells.median - made.log_risk) ** 2)),
        "choropleth": float(np.mean((choropleth - made.log_risk) ** 2)),
    }


def truth_table(records: Records) -> str:
    found = np.array(
        [
            [
                mean_of(records, name, kind=kind)
                for name in (*map(str, LEVELS), "ours", "choropleth")
            ]
            for kind in KINDS
        ]
    )
    found = np.column_stack([found[:, :-2], np.sqrt(found[:, -2] / found[:, -1])])
    rows = zip([*KINDS, "**mean**"], [*found, found.mean(axis=0)])
    return markdown(
        ["truth", *(f"{level:.0%} interval" for level in LEVELS), "RMSE over the choropleth's"],
        ([kind, *(f"{value:.3f}" for value in values)] for kind, values in rows),
    )


STUDIES = [Study("truths", crossed(kind=KINDS, seed=SEEDS), run_truth, truth_table)]
