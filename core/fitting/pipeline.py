"""The main job: study -> model -> posterior between areas -> within them -> surfaces."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..inference.aggregation import Aggregation
from ..inference.checks import refusing_singular, warn_of_weak_fit
from ..inference.posterior import AreaPosterior
from ..inference.search import integrate
from ..inputs.study import Study
from ..likelihoods import FAMILIES
from ..likelihoods.links import Link
from ..model.design import Design
from ..model.formula import build_model
from ..progress import stage
from ..published.posterior import PublishedPosterior
from ..published.search import fit_published
from ..published.surfaces import predict_cells
from ..run_log import RunLog
from ..settings import ModelSettings
from ..threads import own_threads
from ..within.carry import carry_within
from ..within.located import add_located
from ..within.posterior import Posterior
from ..within.prior import WithinHyperprior
from ..within.surfaces import predict_surfaces
from .change import find_change
from .fit import Fit
from .surprises import warn_of_surprises

# For a rate, a 95% interval that spans a factor of a million.
_UNINFORMATIVE_SD = 3.5


def fit_study(
    study: Study, settings: ModelSettings, provenance: dict[str, str] | None = None
) -> Fit:
    with stage(0, 0.03, "Setting up the model"):
        design = build_design(study, settings)
    with stage(0.03, 1):
        return fit_design(design, settings, provenance or {})


def build_design(study: Study, settings: ModelSettings) -> Design:
    """Over a study with a log of its own, which gains what is said of this fit."""
    study = replace(study, run_log=deepcopy(study.run_log))
    return Design(build_model(study, settings), study)


@own_threads()
def fit_design(design: Design, settings: ModelSettings, provenance: dict[str, str]) -> Fit:
    study = design.study
    family = FAMILIES[settings.likelihood].standardised_to(study.observations.outcomes)
    with stage(0, 0.65, "Fitting the model"):
        between = fit_between(
            Aggregation.of(design, family, settings.method), settings, study.run_log
        )
    with stage(0.65, 1, "Predicting cells"):
        if isinstance(between, PublishedPosterior):
            cells = predict_cells(design, between)
            _warn_if_uninformative(cells.predictor.sd, study.run_log)
            fit = Fit(settings, provenance, study, design.model, between, (cells,))
        else:
            fit = fit_within(design, between, family.link, settings, provenance)
    warn_of_surprises(fit)
    return fit


def fit_between(
    method: Aggregation, settings: ModelSettings, run_log: RunLog
) -> AreaPosterior | PublishedPosterior:
    """The posterior given the areas' outcomes."""
    with refusing_singular():
        if settings.variant == "published":
            posterior: AreaPosterior | PublishedPosterior = fit_published(method, settings, run_log)
        else:
            posterior = integrate(method, settings, run_log)
    warn_of_weak_fit(method, posterior.estimates, run_log)
    return posterior


def fit_within(
    design: Design,
    between: AreaPosterior,
    link: Link,
    settings: ModelSettings,
    provenance: dict[str, str],
    hyperprior: WithinHyperprior | None = None,
) -> Fit:
    study, hyperprior = design.study, hyperprior or WithinHyperprior.of(settings.detail)
    with stage(0, 0.2):
        posterior: Posterior = carry_within(design, between, hyperprior, link, study.run_log)
    start = 0.2 if study.located is None else 0.7
    if study.located is not None:
        with stage(0.2, start):
            posterior = add_located(design, posterior, study.located, hyperprior, study.run_log)
    study = replace(study, located=None, remainders=())
    with stage(start, 1):
        surfaces = predict_surfaces(design, posterior, link)
    _warn_if_uninformative(surfaces[len(study.observed) - 1].scale, study.run_log)
    fit = Fit(settings, provenance, study, design.model, posterior, surfaces)
    if between.change is None:
        return fit
    return replace(fit, change=find_change(fit, design, posterior, between.change, hyperprior))


def _warn_if_uninformative(sds: Array, run_log: RunLog) -> None:
    if np.median(sds) > _UNINFORMATIVE_SD:
        run_log.warnings.append(
            "In most cells the interval is so wide that the data say next to nothing about the "
            "value there. Do not rank places by the central map."
        )
