"""The constants of the priors, chosen by leaving out one real set at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.files.geodata.projections import PyprojProjections
from ..core.fitting.pipeline import build_design, fit_within
from ..core.inference.aggregation import Aggregation
from ..core.inference.posterior import AreaPosterior
from ..core.inference.search import integrate
from ..core.inputs.preparation import prepare_study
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
SHRINKAGES = [ShrinkagePrior(), ShrinkagePrior(total=0.06), ShrinkagePrior(total=1)]
SPREADS = crossed(times=(0.5, 1, 2), log_sd=(0.6, 1.2))


def _spread(times: float, log_sd: float) -> WithinHyperprior:
    names = ("of_field", "of_covariates", "of_error", "least")
    return replace(WITHIN, area_log_sd=log_sd, **{n: times * getattr(WITHIN, n) for n in names})


def _ratios(design: Design, levels: AreaPosterior, truth: Truth) -> list[float]:
    """For each of `MEANS`."""
    study, pieces, ratios = design.study, design.pieces, []
    pattern = design.pattern(levels.coefficients.mean, levels.estimates.range)
    terms = design.raster_columns(np.arange(design.cell_count))
    terms = terms @ levels.coefficients.mean[design.by_raster]
    for candidate in MEANS:
        # Within an area, the median is its level shared out by the mean contrasts.
        prior = prior_within(design, levels, replace(WITHIN, **candidate))
        rates = np.exp(prior.covariates * terms + prior.field * pattern)[pieces.cell]
        totals = pieces.area_sums(rates * pieces.shares(study.people))
        rates *= pieces.spread(np.exp(levels.marginal(0).mean) / totals)
        image = study.grid.paint(pieces.cells, pieces.cell_means(rates))
        ratios.append(truth.ratio(truth.at_cells(image, study.grid)))
    return ratios


def _design(dataset: str) -> Design:
    study = prepare_study(scored_inputs(dataset), SETTINGS, PyprojProjections())
    return build_design(study, SETTINGS)


def _between(design: Design, shrinkage: ShrinkagePrior) -> AreaPosterior:
    method = Aggregation.of(design, Poisson(), SETTINGS.method)
    return integrate(method, SETTINGS, RunLog(), shrinkage)


def run_priors(dataset: str) -> dict[str, Any]:
    design, truth = _design(dataset), Truth.of(dataset)
    fits = (_between(design, each) for each in SHRINKAGES)
    return {"ratios": [ratio for levels in fits for ratio in _ratios(design, levels, truth)]}


def run_spreads(dataset: str) -> dict[str, Any]:
    design, intervals, parts = _design(dataset), [], None
    levels = _between(design, ShrinkagePrior())
    for candidate in SPREADS if has_polygons(dataset) else ():
        fit = fit_within(design, levels, Poisson.link, SETTINGS, {}, _spread(**candidate))
        maps = Maps(fit.latest, MapSettings())
        parts = parts or fine_parts(dataset, maps)
        intervals.append(score_intervals(dataset, maps, parts))
    return {"intervals": intervals}


def _choices(losses: np.ndarray, shipped: int) -> dict[str, tuple[np.ndarray, Any]]:
    """Indices of a candidate for each set, where `losses` has shape (sets, candidates)."""
    sets, of_others = np.arange(len(losses)), np.log(losses).sum(axis=0) - np.log(losses)
    return {
        "Chosen without the set that is scored": (sets, of_others.argmin(axis=1)),
        "As shipped": (sets, shipped),
        "The best for each set, with hindsight": (sets, losses.argmin(axis=1)),
    }


def priors_table(records: Records) -> str:
    ratios = np.array([record["ratios"] for record in records])
    shipped = MEANS.index({name: getattr(WITHIN, name) for name in MEANS[0]})
    rows = [
        [label, f"{geometric_mean(ratios[at]):.3f} ({ratios[at].max():.2f})"]
        for label, at in _choices(ratios, shipped).items()
    ]
    return markdown(["constants", "deviance ratio (worst)"], rows)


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
        for label, at in _choices(scores, shipped).items()
    ]
    return markdown(["constants", "intervals hold (worst)", "their score"], rows)


STUDIES = [
    Study("priors", crossed(dataset=SETS), run_priors, priors_table, resumes=False),
    Study("spreads", crossed(dataset=SETS), run_spreads, spreads_table),
]
