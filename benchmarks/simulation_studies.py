"""The paper's simulation, and intervals against an oracle beyond its settings."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..core.arrays import row_dots
from ..core.model.design import TREND
from ..core.model.fitted import FittedModel
from ..core.model.plain import PlainPosterior
from ..core.model.posterior import Marginals, Normal
from ..core.prediction.predictor import predictor_of
from ..core.simulation.designs import Recipe, simulate
from ..core.simulation.layers import inputs_of
from .oracle import oracle
from .study import (
    Records,
    Study,
    cells_of,
    coverage,
    crossed,
    fit,
    interval_score,
    markdown,
    mean_of,
)

KNOTS = {4: 350, 10: 200, 20: 50}
# RMSE and coverage of the spatial term, the rate and the area's mean count, from Rutten et al.
PAPER = {
    (3, 4, "exact"): (0.71, 0.97, 0.03, 0.96, 0.31, 0.91),
    (3, 4, "weighted"): (0.71, 0.97, 0.03, 0.95, 0.31, 0.92),
    (3, 10, "exact"): (0.75, 0.94, 0.03, 0.93, 1.26, 0.90),
    (3, 10, "weighted"): (0.75, 0.94, 0.03, 0.93, 1.23, 0.91),
    (3, 20, "exact"): (0.80, 0.89, 0.03, 0.87, 3.18, 0.86),
    (3, 20, "weighted"): (0.80, 0.90, 0.03, 0.88, 3.02, 0.88),
    (10, 4, "exact"): (0.50, 0.99, 0.02, 0.99, 0.22, 0.90),
    (10, 4, "weighted"): (0.50, 0.99, 0.02, 0.99, 0.22, 0.92),
    (10, 10, "exact"): (0.54, 0.99, 0.02, 0.99, 1.29, 0.90),
    (10, 10, "weighted"): (0.52, 0.99, 0.02, 0.99, 1.15, 0.93),
    (10, 20, "exact"): (0.61, 0.97, 0.02, 0.96, 3.64, 0.89),
    (10, 20, "weighted"): (0.59, 0.98, 0.02, 0.97, 3.16, 0.91),
}
# The ends of many intervals formed as the authors form them: from the quantiles of 100 draws.
_SAMPLED_LOWER, _SAMPLED_UPPER = np.sort(
    np.quantile(np.random.default_rng(0).standard_normal((100, 5000)), [0.025, 0.975], axis=0)
)
QUANTITIES = ("spatial", "rate", "count")
BEYOND = [
    *(("paper", 20, r, v, b) for v, b in ((0.7, -3), (0.1, 0), (2, -1)) for r in (3, 10)),
    ("town", 10, 3, 0.7, -3),
    ("town", 10, 10, 0.7, -3),
    ("town", 20, 10, 0.1, -3),
]
SEEDS = range(1001, 1101)  # Kept apart from those on which the priors were chosen.
FITS: dict[str, dict[str, Any]] = {
    "published, Matern": {"variant": "published", "correlation": "matern"},
    "`DETAIL=1`, Matern": {"correlation": "matern", "detail": 1},
    "`DETAIL=1`": {"detail": 1},
    "default": {},
}


def spatial_term(model: FittedModel) -> Marginals:
    """The centred trend and field, with the variance that a cell has beyond them."""
    posterior, design = model.posterior, model.design
    if not isinstance(posterior, PlainPosterior):
        # The one covariate's slope is all that a cell's log rate holds besides.
        return replace(cells_of(model), median=predictor_of(model).spatial)
    (component,) = posterior.components
    field, rows = design.field(component.range), np.zeros((design.cell_count, design.width))
    rows[:, design.by_knot] = field.whiten(field.basis(design.centres))
    rows[:, TREND] = design.cell_columns(slice(None))[:, TREND]
    rows -= rows.mean(axis=0)
    variance = row_dots(rows @ component.covariance, rows) + component.local_variance
    return Normal(rows @ component.mean, variance).marginals


def run_paper(r: int, side: int, method: str, variant: str, seed: int) -> dict[str, Any]:
    made = simulate(Recipe("paper", side, r, seed=seed))
    model = fit(
        inputs_of(made), method=method, variant=variant, correlation="matern", knots=KNOTS[side]
    )
    field, log_risk, means = (
        made.field.ravel(),
        made.log_risk.ravel(),
        made.area_sums(np.exp(made.log_risk)),
    )
    spatial, rate = spatial_term(model), cells_of(model)
    compared = {
        "spatial": (spatial.median - field, spatial, field),
        "rate": (np.exp(rate.median) - np.exp(log_risk), rate, log_risk),
        "count": (
            model.area_values * side**2 - means,
            model.posterior.area.marginals,
            np.log(means / side**2),
        ),
    }
    measures = {}
    for name, (errors, estimate, truth) in compared.items():
        measures[f"{name}_mse"] = float(np.mean(errors**2))
        measures[f"{name}_coverage"] = coverage(estimate, truth)
        z = estimate.score(truth)
        inside = np.searchsorted(_SAMPLED_LOWER, z) - np.searchsorted(_SAMPLED_UPPER, z)
        measures[f"{name}_sampled"] = float(inside.mean() / len(_SAMPLED_LOWER))
    return measures


def paper_table(records: Records) -> str:
    rows = []
    for (r, side, method), printed in PAPER.items():
        name = "exact" if method == "exact" else "approximate"
        rows.append(
            [
                r,
                side,
                name,
                "paper",
                *(f"{e:.2f} / {c:.2f}" for e, c in zip(printed[::2], printed[1::2])),
            ]
        )
        for variant, label in (("published", "published"), ("calibrated", "default")):
            where, cells = {"r": r, "side": side, "method": method, "variant": variant}, []
            for quantity in QUANTITIES:
                mse, covered, sampled = (
                    mean_of(records, f"{quantity}_{m}", **where)
                    for m in ("mse", "coverage", "sampled")
                )
                as_authors = f" ({sampled:.2f})" if variant == "published" else ""
                cells.append(
                    f"{np.sqrt(mse):.{4 if quantity == 'rate' else 3}f} / {covered:.2f}{as_authors}"
                )
            rows.append(["", "", "", label, *cells])
    return markdown(
        ["r", "side", "method", "source", "spatial term", "rate", "area mean count"], rows
    )


def run_beyond(setting: int, fitted: str, seed: int) -> dict[str, Any]:
    recipe = Recipe(*BEYOND[setting], seed=seed)
    made = simulate(recipe)
    truth = made.log_risk.ravel()[made.pieces.cells]
    if fitted == "oracle":
        estimate = oracle(made, recipe).marginals
    else:
        estimate = cells_of(fit(inputs_of(made), **FITS[fitted]))
    return {"score": interval_score(estimate, truth), "coverage": coverage(estimate, truth)}


def _against_oracle(records: Records, fitted: str) -> np.ndarray:
    """For each setting, the score over the oracle's on the same data, and the coverage."""
    return np.array(
        [
            (
                mean_of(records, "score", setting=k, fitted=fitted)
                / mean_of(records, "score", setting=k, fitted="oracle"),
                mean_of(records, "coverage", setting=k, fitted=fitted),
            )
            for k in range(len(BEYOND))
        ]
    )


def beyond_table(records: Records) -> str:
    found = [_against_oracle(records, fitted) for fitted in FITS]
    rows: list[list[Any]] = []
    for k, (design, side, r, variance, intercept) in enumerate(BEYOND):
        areas = f"{(100 // side) ** 2} {'squares' if design == 'paper' else 'irregular'}"
        rows.append(
            [
                areas,
                f"{variance}, {intercept}",
                r,
                *(f"{f[k, 0]:.2f} / {f[k, 1]:.3f}" for f in found),
            ]
        )
    rows.insert(6, ["mean of those six", "", "", *(f"{f[:6, 0].mean():.2f}" for f in found)])
    return markdown(["areas", "field variance, intercept", "r", *FITS], rows)


def beyond_figure(records: Records, path: Path) -> None:
    figure = Figure(figsize=(6.5, 3.8), dpi=110, layout="constrained")
    axes = figure.add_subplot(
        xlabel="Coverage of the 95% interval", ylabel="Interval score over the oracle's"
    )
    axes.axvspan(0.93, 0.97, color="#eeeeee")
    axes.axhline(1, color="#777777", linewidth=0.8)
    for fitted, style in zip(FITS, ("C1x", "C0o", "C2^")):
        found = _against_oracle(records, fitted)
        axes.plot(found[:, 1], found[:, 0], style, label=fitted)
    axes.legend(frameon=False)
    figure.savefig(path)


STUDIES = [
    Study(
        "beyond",
        [
            task
            for task in crossed(setting=range(len(BEYOND)), fitted=["oracle", *FITS], seed=SEEDS)
            if task["setting"] < 6 or task["seed"] in SEEDS[:30]
        ],
        run_beyond,
        beyond_table,
        beyond_figure,
    ),
    Study(
        "paper",
        [
            task
            for task in crossed(
                side=(20, 10, 4),
                r=(3, 10),
                method=("exact", "weighted"),
                variant=("published", "calibrated"),
                seed=range(1, 101),
            )
            if task["side"] > 4 or task["seed"] <= 30
        ],
        run_paper,
        paper_table,
    ),
]
