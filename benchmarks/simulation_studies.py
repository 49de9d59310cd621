"""The paper's simulation, and intervals against an oracle beyond its settings."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..core.arrays import row_dots
from ..core.distributions import Marginals, Normal
from ..core.files.geodata.projections import PyprojProjections
from ..core.fitting.fit import PeriodFit
from ..core.fitting.pipeline import build_design, fit_within
from ..core.inference.aggregation import Aggregation
from ..core.inference.search import integrate
from ..core.inputs.preparation import prepare_study
from ..core.likelihoods.poisson import Poisson
from ..core.published.posterior import PublishedPosterior
from ..core.run_log import RunLog
from ..core.settings import ModelSettings
from ..core.simulation.designs import Recipe, simulate
from ..core.simulation.layers import inputs_of
from .oracle import oracle
from .study import (
    Records,
    Study,
    Task,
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
BEYOND = [("paper", 20, r, v, b) for v, b in ((0.7, -3), (0.1, 0), (2, -1)) for r in (3, 10)]
SEEDS = range(1001, 1101)  # Kept apart from those on which the priors were chosen.
CORRELATIONS = ("matern", "exponential")
FITS: dict[str, dict[str, Any]] = {"`DETAIL=1`": {"detail": 1}, "default": {}}


def spatial_term(model: PeriodFit) -> Marginals:
    """The published variant's centred trend and field, with the error that a cell has."""
    posterior, design = model.whole.posterior, model.whole.design
    if not isinstance(posterior, PublishedPosterior):
        raise TypeError("it is not of the published variant")
    (at_range,) = posterior.ranges
    field, rows = design.field(at_range.range), np.zeros((design.cell_count, design.width))
    rows[:, design.by_knot] = field.whiten(field.basis(design.centres))
    rows[:, design.place(design.trend)] = design.trend_columns(slice(None))
    rows -= rows.mean(axis=0)
    variance = row_dots(rows @ at_range.covariance, rows) + at_range.local_variance
    return Normal(rows @ at_range.mean, variance).marginals


def run_paper(r: int, side: int, method: str, seed: int) -> dict[str, Any]:
    made = simulate(Recipe("paper", side, r, seed=seed))
    model = fit(
        inputs_of(made), method=method, variant="published", correlation="matern", knots=KNOTS[side]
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
            model.levels.marginals,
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
        where, cells = {"r": r, "side": side, "method": method}, []
        for quantity in QUANTITIES:
            mse, covered, sampled = (
                mean_of(records, f"{quantity}_{m}", **where) for m in ("mse", "coverage", "sampled")
            )
            digits = 4 if quantity == "rate" else 3
            cells.append(f"{np.sqrt(mse):.{digits}f} / {covered:.2f} ({sampled:.2f})")
        rows.append(["", "", "", "published", *cells])
    return markdown(
        ["r", "side", "method", "source", "spatial term", "rate", "area mean count"], rows
    )


def run_variants(r: int, side: int, method: str, seed: int) -> dict[str, Any]:
    made, errors = simulate(Recipe("paper", side, r, seed=seed)), {}
    for name, chosen in {"published": {"variant": "published"}, **FITS}.items():
        model = fit(
            inputs_of(made), method=method, correlation="matern", knots=KNOTS[side], **chosen
        )
        errors[name] = float(np.mean((cells_of(model).median - made.log_risk.ravel()) ** 2))
    return errors


def variants_table(records: Records) -> str:
    def ratios(name: str, r: int, side: int) -> str:
        wheres = ({"r": r, "side": side, "method": method} for method in ("exact", "weighted"))
        found = (mean_of(records, name, **w) / mean_of(records, "published", **w) for w in wheres)
        return ", ".join(f"{np.sqrt(ratio):.3f}" for ratio in found)

    rows = ([r, side, *(ratios(name, r, side) for name in FITS)] for r in (3, 10) for side in KNOTS)
    return markdown(["r", "side", *FITS], rows)


def run_beyond(setting: int, seed: int, correlation: str) -> dict[str, Any]:
    recipe = Recipe(*BEYOND[setting], seed=seed)
    made, settings = simulate(recipe), ModelSettings(correlation=correlation)
    truth = made.log_risk.ravel()[made.pieces.cells]
    design = build_design(prepare_study(inputs_of(made), settings, PyprojProjections()), settings)
    levels = integrate(Aggregation.of(design, Poisson(), settings.method), settings, RunLog())
    found = {"oracle": interval_score(oracle(made, recipe).marginals, truth)}
    for name, chosen in FITS.items():
        cells = cells_of(
            fit_within(design, levels, Poisson.link, replace(settings, **chosen), {}).latest
        )
        found.update({name: interval_score(cells, truth), f"{name} covers": coverage(cells, truth)})
    return found


def beyond_table(records: Records) -> str:
    def found(name: str, correlation: str, k: int) -> tuple[float, float]:
        score, best, covers = (
            mean_of(records, measure, setting=k, correlation=correlation)
            for measure in (name, "oracle", f"{name} covers")
        )
        return score / best, covers

    fits = list(product(FITS, CORRELATIONS))
    table = np.array([[found(*fit, k) for fit in fits] for k in range(len(BEYOND))])
    rows = [
        [f"{variance}, {intercept}", r, *(f"{score:.2f} / {covers:.3f}" for score, covers in row)]
        for (_, _, r, variance, intercept), row in zip(BEYOND, table)
    ]
    rows.append(["**mean**", "", *(f"**{s:.3f}** / {c:.3f}" for s, c in table.mean(axis=0))])
    return markdown(["field variance, intercept", "r", *map(", ".join, fits)], rows)


def _paper_tasks(replicates: dict[int, int], first_seed: int) -> list[Task]:
    return [
        task
        for side, count in replicates.items()
        for task in crossed(
            side=[side],
            r=(3, 10),
            method=("exact", "weighted"),
            seed=range(first_seed, first_seed + count),
        )
    ]


STUDIES = [
    Study(
        "beyond",
        crossed(setting=range(len(BEYOND)), seed=SEEDS, correlation=CORRELATIONS),
        run_beyond,
        beyond_table,
    ),
    Study("variants", _paper_tasks({20: 16, 10: 6, 4: 3}, 1001), run_variants, variants_table),
    Study("paper", _paper_tasks({20: 100, 10: 100, 4: 30}, 1), run_paper, paper_table),
]
