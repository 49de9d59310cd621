"""How many knots thousands of areas need: accuracy against time."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.simulation.layers import inputs_of
from .datasets import country
from .study import Records, Study, cells_of, coverage, crossed, fit, interval_score, markdown


def run_knots(areas: int, knots: int) -> dict[str, Any]:
    made, _ = country(areas, 10 * areas, 1)
    start = time.process_time()
    model = fit(inputs_of(replace(made, grid=replace(made.grid, crs=""))), knots=knots)
    seconds, found = time.process_time() - start, cells_of(model)
    row, column = np.divmod(model.data.pieces.cells, model.data.grid.columns)
    where = made.grid.to_pixels(*model.data.grid.to_map(column + 0.5, row + 0.5))
    truth = made.log_risk[where[1].astype(int), where[0].astype(int)]
    return {
        "seconds": seconds,
        "rmse": float(np.sqrt(np.mean((found.median - truth) ** 2))),
        "score": interval_score(found, truth),
        "coverage": coverage(found, truth),
    }


def knots_table(records: Records) -> str:
    rows = [
        [
            f"{r['areas']:,}",
            f"{r['knots']:,}",
            f"{r['rmse']:.3f}",
            f"{r['score']:.3f}",
            f"{r['coverage']:.3f}",
            f"{r['seconds']:.0f}",
        ]
        for r in records
    ]
    return markdown(
        ["areas", "knots", "RMSE of the log rate", "interval score", "coverage", "CPU seconds"],
        rows,
    )


STUDIES = [
    Study(
        "knots",
        crossed(areas=(2000, 8000), knots=(175, 350, 700, 1400)),
        run_knots,
        knots_table,
    )
]
