"""The constants of the priors, chosen by leaving out one real set at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.files.geodata.projections import PyprojProjections
from ..core.fitting.pipeline import build_design, fit_within
from ..core.inference.aggregation import Aggregation
from ..core.inference.posterior import AreaPosterior
from ..core.inference.search import integrate
from ..core.inputs.preparation import prepare_study
from ..core.inputs.sources import Inputs
from ..core.likelihoods.poisson import Poisson
from ..core.model.design import Design
from ..core.model.shrinkage import ShrinkagePrior
from ..core.results.maps import Maps
from ..core.run_log import RunLog
from ..core.settings import MapSettings, ModelSettings
from ..core.within.carry import prior_within
from ..core.within.prior import WithinHyperprior
from .finer_truth import SETS, Truth, geometric_mean, has_polygons, scored_inputs
from .real_studies import fine_parts, score_intervals
from .study import Records, Study, crossed, markdown

SETTINGS, WITHIN = ModelSettings(), WithinHyperprior()
MEANS = crossed(covariates=(0.7, 0.8, 0.9, 1), field=(0.5, 0.7, 0.9), steep=(0.25, 0.5, 1, 2, 1e9))
SHIPPED_MEANS = MEANS.index({name: getattr(WITHIN, name) for name in MEANS[0]})
SHRINKAGES = [ShrinkagePrior(), ShrinkagePrior(total=0.06), ShrinkagePrior(total=1)]
SPREADS = crossed(times=(0.5, 1, 2), log_sd=(0.6, 1.2))


def spread(times: float, log_sd: float) -> WithinHyperprior:
    names = ("of_field", "of_covariates", "of_error", "least")
    return replace(WITHIN, area_log_sd=log_sd, **{n: times * getattr(WITHIN, n) for n in names})


def median_rates(design: Design, levels: AreaPosterior) -> Iterator[Array]:
    """Of the pieces, for each of `MEANS`."""
    study, pieces = design.study, design.pieces
    pattern = design.pattern(levels.coefficients.mean, levels.estimates.range)
    terms = design.raster_columns(np.arange(design.cell_count))
    terms = terms @ levels.coefficients.mean[design.by_raster]
    for candidate in MEANS:
        # Within an area, the median is its level shared out by the mean contrasts.
        prior = prior_within(design, levels, replace(WITHIN, **candidate))
        rates = np.exp(prior.covariates * terms + prior.field * pattern)[pieces.cell]
        totals = pieces.area_sums(rates * pieces.shares(study.people))
        yield rates * pieces.spread(np.exp(levels.marginal(0).mean) / totals)


def _ratios(design: Design, levels: AreaPosterior, truth: Truth) -> list[float]:
    grid, pieces = design.study.grid, design.pieces
    images = (grid.paint(pieces.cells, pieces.cell_means(r)) for r in median_rates(design, levels))
    return [truth.ratio(truth.at_cells(image, grid)) for image in images]


def design_of(inputs: Inputs) -> Design:
    study = prepare_study(inputs, SETTINGS, PyprojProjections())
    return build_design(study, SETTINGS)


def between(design: Design, shrinkage: ShrinkagePrior) -> AreaPosterior:
    method = Aggregation.of(design, Poisson(), SETTINGS.method)
    return integrate(method, SETTINGS, RunLog(), shrinkage)


def run_priors(dataset: str) -> dict[str, Any]:
    design, truth = design_of(scored_inputs(dataset)), Truth.of(dataset)
    fits = (between(design, each) for each in SHRINKAGES)
    return {"ratios": [ratio for levels in fits for ratio in _ratios(design, levels, truth)]}


def run_spreads(dataset: str) -> dict[str, Any]:
    design, intervals, parts = design_of(scored_inputs(dataset)), [], None
    levels = between(design, ShrinkagePrior())
    for candidate in SPREADS if has_polygons(dataset) else ():
        fit = fit_within(design, levels, Poisson.link, SETTINGS, {}, spread(**candidate))
        maps = Maps(fit.latest, MapSettings())
        parts = parts or fine_parts(dataset, maps)
        intervals.append(score_intervals(dataset, maps, parts))
    return {"intervals": intervals}


def choices(losses: np.ndarray, shipped: int) -> dict[str, tuple[np.ndarray, Any]]:
    """Indices of a candidate for each set, where `losses` has shape (sets, candidates)."""
    sets, of_others = np.arange(len(losses)), np.log(losses).sum(axis=0) - np.log(losses)
    return {
        "Chosen without the set that is scored": (sets, of_others.argmin(axis=1)),
        "As shipped": (sets, shipped),
        "The best for each set, with hindsight": (sets, losses.argmin(axis=1)),
    }


def priors_table(records: Records) -> str:
    ratios = np.array([record["ratios"] for record in records])
    rows = [
        [
            label,
            f"{geometric_mean(ratios[at]):.3f} ({ratios[at].max():.2f})",
            f"{np.median(ratios[at]):.2f}",
        ]
        for label, at in choices(ratios, SHIPPED_MEANS).items()
    ]
    return markdown(["constants", "deviance ratio (worst)", "median"], rows)


def spreads_table(records: Records) -> str:
    scores, held = (
        np.array([[each[name] for each in r["intervals"]] for r in records if r["intervals"]])
        for name in ("score", "held")
    )
    shipped = SPREADS.index({"times": 1, "log_sd": WITHIN.area_log_sd})
    rows = [
        [
            label,
            f"{held[at].mean():.3f} ({held[at].min():.3f})",
            f"{geometric_mean(scores[at]):.2f}",
        ]
        for label, at in choices(scores, shipped).items()
    ]
    return markdown(["constants", "intervals hold (worst)", "their score"], rows)


STUDIES = [
    Study("priors", crossed(dataset=SETS), run_priors, priors_table, resumes=False),
    Study("spreads", crossed(dataset=SETS), run_spreads, spreads_table),
]
