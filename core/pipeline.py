"""The main job, from a study to a fitted model. The plugin and the Python API both call it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .account import Account
from .arrays import Array
from .assessment.surprises import warn_of_surprises
from .inference.carry import carry_within
from .inference.fit import build_design, build_method, fit_areas
from .inference.levels import Levels
from .inference.located import add_located
from .inputs.study import Study
from .model.design import Design
from .model.families import family_for
from .model.fitted import FittedModel
from .model.priors import Within, within
from .prediction.detail.surfaces import predict_pieces
from .prediction.plain.surfaces import predict_surfaces
from .progress import stage
from .settings import ModelSettings
from .threads import own_threads

# For a rate, a 95% interval that spans a factor of a million.
_UNINFORMATIVE_SD = 3.5


def fit_study(
    study: Study, settings: ModelSettings, provenance: dict[str, str] | None = None
) -> FittedModel:
    with stage(0, 0.03, "Placing knots"):
        design = build_design(study, settings)
    with stage(0.03, 1):
        return fit_design(design, settings, provenance or {})


@own_threads()
def fit_design(design: Design, settings: ModelSettings, provenance: dict[str, str]) -> FittedModel:
    study = design.study
    with stage(0, 0.65, "Fitting the model"):
        family = family_for(settings.likelihood, study.observations)
        between = fit_areas(build_method(design, family, settings.method), settings, study.account)
    with stage(0.65, 1, "Predicting cells"):
        if isinstance(between, Levels):
            model = fit_detail(design, between, settings, provenance)
        else:
            surfaces = predict_surfaces(design, between)
            _warn_if_uninformative(surfaces.predictor.sd, study.account)
            model = FittedModel(settings, study, design.structure, between, surfaces, provenance)
    warn_of_surprises(model)
    return model


def fit_detail(
    design: Design,
    levels: Levels,
    settings: ModelSettings,
    provenance: dict[str, str],
    prior: Within | None = None,
) -> FittedModel:
    study = design.study
    link = family_for(settings.likelihood, study.observations).link
    prior = prior or within(settings.detail)
    posterior = carry_within(design, levels, prior)
    with stage(0, 0.2):
        pattern = design.pattern(posterior.pattern, levels.hyperparameters.range)
    start = 0.2 if study.located is None else 0.7
    if study.located is not None:
        with stage(0.2, start):
            posterior = add_located(design, posterior, pattern, study.located, prior, study.account)
        study = replace(study, located=None)
    with stage(start, 1):
        surfaces = predict_pieces(design, posterior, pattern, link)
    _warn_if_uninformative(surfaces.scale, study.account)
    return FittedModel(settings, study, design.structure, posterior, surfaces, provenance)


def _warn_if_uninformative(sds: Array, account: Account) -> None:
    if np.median(sds) > _UNINFORMATIVE_SD:
        account.warnings.append(
            "In most cells the interval is so wide that the data say next to nothing about the "
            "value there. Do not rank places by the central map."
        )
