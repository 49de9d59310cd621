"""What the rate's RMSE costs a map that is a true median, in the paper's roughest settings."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.simulation.designs import Recipe, simulate
from ..core.simulation.layers import inputs_of
from .oracle import oracle
from .simulation_studies import KNOTS
from .study import Records, Study, crossed, fit, markdown, mean_of

MAPS = {"published": "published", "calibrated": "default", "oracle": "oracle, centred on the truth"}
REPLICATES = {4: 30, 10: 100}


def run_median(side: int, mapped: str, seed: int) -> dict[str, Any]:
    recipe = Recipe("paper", side, 3, seed=seed)
    made = simulate(recipe)
    truth = made.log_risk.ravel()
    if mapped == "oracle":
        centre = oracle(made, recipe).mean
        centre += np.median(truth - centre)
    else:
        model = fit(inputs_of(made), variant=mapped, correlation="matern", knots=KNOTS[side])
        centre = model.marginals.median
    return {
        "below": float(np.mean(truth < centre)),
        "log_mse": float(np.mean((centre - truth) ** 2)),
        "mse": float(np.mean((np.exp(centre) - np.exp(truth)) ** 2)),
    }


def median_table(records: Records) -> str:
    rows = []
    for side in REPLICATES:
        for mapped, label in MAPS.items():
            ratios = (
                mean_of(records, measure, side=side, mapped=mapped)
                / mean_of(records, measure, side=side, mapped="published")
                for measure in ("mse", "log_mse")
            )
            below = mean_of(records, "below", side=side, mapped=mapped)
            rows.append([side, label, f"{below:.0%}", *(f"{np.sqrt(r):.3f}" for r in ratios)])
    return markdown(
        ["side", "map", "true rates below it", "RMSE of the rate", "RMSE of the log rate"], rows
    )


STUDIES = [
    Study(
        "median",
        [
            task
            for side, count in REPLICATES.items()
            for task in crossed(side=[side], mapped=MAPS, seed=range(1, count + 1))
        ],
        run_median,
        median_table,
    )
]
