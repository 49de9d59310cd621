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

WITHIN = WithinHyperprior()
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


def run_priors(dataset: str) -> dict[str, Any]:
    settings, truth = ModelSettings(), Truth.of(dataset)
    design = build_design(
        prepare_study(scored_inputs(dataset), settings, PyprojProjections()), settings
    )
    fits = [
        integrate(Aggregation.of(design, Poisson(), settings.method), settings, RunLog(), prior)
        for prior in SHRINKAGES
    ]
    ratios, levels = [ratio for each in fits for ratio in _ratios(design, each, truth)], fits[0]
    intervals, parts = [], None
    for candidate in SPREADS if has_polygons(dataset) else ():
        maps = Maps(
            fit_within(design, levels, Poisson.link, settings, {}, _spread(**candidate)).latest,
            MapSettings(),
        )
        parts = parts or fine_parts(dataset, maps)
        intervals.append(score_intervals(dataset, maps, parts))
    return {"ratios": ratios, "intervals": intervals}


def _left_out(losses: np.ndarray) -> np.ndarray:
    """For each set, the candidate with the best geometric mean over the others."""
    return (np.log(losses).sum(axis=0) - np.log(losses)).argmin(axis=1)


def priors_table(records: Records) -> str:
    ratios = np.array([record["ratios"] for record in records])
    scores, held = (
        np.array([[each[name] for each in r["intervals"]] for r in records if r["intervals"]])
        for name in ("score", "held")
    )
    shipped = {name: getattr(WITHIN, name) for name in MEANS[0]}
    choices = {
        "Chosen without the set that is scored": (_left_out(ratios), _left_out(scores)),
        "As shipped": (
            MEANS.index(shipped),
            SPREADS.index({"times": 1, "log_sd": WITHIN.area_log_sd}),
        ),
        "The best for each set, with hindsight": (ratios.argmin(axis=1), scores.argmin(axis=1)),
    }
    rows = []
    for label, (mean, spread) in choices.items():
        ratio = ratios[np.arange(len(ratios)), mean]
        score, holds = (array[np.arange(len(array)), spread] for array in (scores, held))
        rows.append(
            [
                label,
                f"{geometric_mean(ratio):.3f} ({ratio.max():.2f})",
                f"{holds.mean():.3f} ({holds.min():.3f})",
                f"{geometric_mean(score):.2f}",
            ]
        )
    return markdown(
        ["constants", "deviance ratio (worst)", "intervals hold (worst)", "their score"], rows
    )


STUDIES = [Study("priors", crossed(dataset=SETS), run_priors, priors_table, resumes=False)]
