"""Suppressed counts, prevalence and averages, on simulated towns; and the check by MCMC."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from ..core.files.geodata.projections import PyprojProjections
from ..core.inputs.preparation import prepare_study
from ..core.results.maps import Maps
from ..core.settings import MapSettings
from ..core.simulation.designs import Recipe, simulate
from ..core.simulation.layers import features_of, inputs_of
from .mcmc import sample_log_rates
from .point_studies import locate_share
from .study import Records, Study, cells_of, coverage, crossed, fit, markdown, mean_of, width

KINDS = {
    "suppressed": "Counts under 5 hidden",
    "binomial": "Prevalence near 20%, 100 tested in each area",
    "gaussian": "Averages with standard errors",
    "exact-averages": "Averages without error",
}
TREATMENTS = {"as a range": "<5", "as zero": 0, "as missing": None}
# The detail, and the share of about 270 cases that is located.
MCMC_CASES = {
    "kept": (None, 0),
    "default": (None, 0),
    "`DETAIL=1`": (1, 0),
    "half located": (None, 0.5),
}
_RARE = -4.7


def run_coverage(kind: str, r: int, seed: int) -> dict[str, Any]:
    made = simulate(
        Recipe("town", 10, r, intercept=_RARE if kind == "suppressed" else -0.8, seed=seed)
    )
    truth, random = made.log_risk, np.random.default_rng([seed, 7])
    people = made.area_sums(made.population)
    columns: dict[str, Any] = {"cases": ["<5" if count < 5 else count for count in made.cases]}
    fields: dict[str, Any] = {}
    likelihood = {"suppressed": "poisson", "binomial": "binomial"}.get(kind, "gaussian")
    if kind == "binomial":
        tested = np.full(len(people), 100)
        positives = random.binomial(tested, made.area_sums(made.population * expit(truth)) / people)
        columns, fields = {"cases": positives, "tested": tested}, {"tested_field": "tested"}
    elif likelihood == "gaussian":
        truth = 10 * truth
        errors = random.uniform(1, 3, len(people)) * (kind == "gaussian")
        values = random.normal(made.area_sums(made.population * truth) / people, errors)
        columns, fields = {"cases": values, "se": errors}, {"standard_error_field": "se"}
    model = fit(
        replace(inputs_of(made), areas=features_of(made.polygons, columns), **fields),
        likelihood=likelihood,
    )
    truth = truth.ravel()[made.pieces.cells]
    return {
        "coverage": coverage(
            cells_of(model), model.link.apply(truth) if likelihood == "gaussian" else truth
        )
    }


def coverage_table(records: Records) -> str:
    rows = [
        [label, *(f"{mean_of(records, 'coverage', kind=kind, r=r):.3f}" for r in (3, 10))]
        for kind, label in KINDS.items()
    ]
    return markdown(["data", "coverage at r = 3", "at r = 10"], rows)


def run_suppression(intercept: float, seed: int) -> dict[str, Any]:
    made = simulate(Recipe("town", intercept=intercept, seed=seed))

    def total(counts: Any) -> float:
        model = fit(inputs_of(made, counts))
        return float(
            np.exp(cells_of(model).median) @ model.data.pieces.cell_sums(model.data.people)
        )

    full = total(made.cases)
    totals = {
        name: total([mark if n < 5 else n for n in made.cases]) / full - 1
        for name, mark in TREATMENTS.items()
    }
    return {"hidden": float(np.mean(made.cases < 5)), **totals}


def suppression_table(records: Records) -> str:
    rows = []
    for label, low, high in (("a third to a half", 1 / 3, 1 / 2), ("over half", 1 / 2, 1)):
        towns = [record for record in records if low < record["hidden"] <= high]
        errors = (np.array([town[name] for town in towns]) for name in TREATMENTS)
        cells = (f"{e.mean():+.1%} ({e.min():+.1%} to {e.max():+.1%})" for e in errors)
        rows.append([label, len(towns), *cells])
    return markdown(["areas hidden", "towns", *TREATMENTS], rows)


def run_mcmc(seed: int, case: str, length: int = 20_000) -> dict[str, Any]:
    made, (detail, share) = simulate(Recipe("paper", 20, variance=0.3, seed=seed)), MCMC_CASES[case]
    points = locate_share(made, share, np.random.default_rng(seed)) if share else None
    inputs = replace(inputs_of(made), resolution=500, case_points=points)
    model = fit(inputs, knots=50, detail=detail, kept_covariates=("covariate",) * (case == "kept"))
    located = prepare_study(inputs, model.settings, PyprojProjections()).located
    draws = sample_log_rates(model.whole, length, seed, located)
    found, means = cells_of(model), Maps(model, MapSettings()).values("mean_risk")
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return {
        "centre": float(np.mean(np.abs(found.median - median) / draws.std(axis=0))),
        "width": float(np.mean(width(found) / (upper - lower))),
        "mean": float(np.mean(np.abs(means / np.exp(draws).mean(axis=0) - 1))),
        "held": coverage(found, draws),
        "half": coverage(found, draws, 0.5),
    }


def mcmc_table(records: Records) -> str:
    columns = {
        "case": "{case}",
        "data set": "{seed}",
        "medians differ by, in SDs": "{centre:.2f}",
        "interval width over MCMC's": "{width:.2f}",
        "mean rates differ by": "{mean:.1%}",
        "draws in the 95% interval": "{held:.1%}",
        "in the 50%": "{half:.1%}",
    }
    return markdown(
        list(columns),
        ([cell.format(**r) for cell in columns.values()] for r in records),
    )


STUDIES = [
    Study(
        "mcmc",
        crossed(case=MCMC_CASES, seed=(1, 2)),
        run_mcmc,
        mcmc_table,
    ),
    Study(
        "likelihoods",
        crossed(kind=KINDS, r=(3, 10), seed=range(1, 11)),
        run_coverage,
        coverage_table,
    ),
    Study(
        "suppression",
        crossed(intercept=(-4.2, _RARE), seed=range(1, 11)),
        run_suppression,
        suppression_table,
    ),
]
