"""The main job, from a study to a fitted model. The plugin and the Python API both call it."""

from __future__ import annotations

import numpy as np

from .assessment.surprises import warn_of_surprises
from .inference.fit import build_design, build_method, fit_posterior
from .inputs.study import Study
from .model.design import Design
from .model.families import family_for
from .model.fitted import FittedModel
from .prediction.surfaces import predict_surfaces
from .progress import stage
from .settings import ModelSettings

# For a rate, a 95% interval that spans a factor of a million.
_UNINFORMATIVE_SD = 3.5


def fit_study(
    study: Study, settings: ModelSettings, provenance: dict[str, str] | None = None
) -> FittedModel:
    with stage(0, 0.03, "Placing knots"):
        design = build_design(study, settings)
    with stage(0.03, 1):
        return fit_design(design, settings, provenance or {})


def fit_design(design: Design, settings: ModelSettings, provenance: dict[str, str]) -> FittedModel:
    study = design.study
    with stage(0, 0.75, "Fitting the model"):
        family = family_for(settings.likelihood, study.observations)
        posterior = fit_posterior(
            build_method(design, family, settings.method), settings, study.account
        )
    with stage(0.75, 1, "Predicting cells"):
        surfaces = predict_surfaces(design, posterior)
    if np.median(surfaces.predictor.variance) > _UNINFORMATIVE_SD**2:
        study.account.warnings.append(
            "In most cells the interval is so wide that the data say next to nothing about the "
            "value there. Do not rank places by the central map."
        )
    model = FittedModel(settings, study, design.structure, posterior, surfaces, provenance)
    warn_of_surprises(model)
    return model
