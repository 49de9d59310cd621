"""What ssd:crossvalidate takes and gives."""

from __future__ import annotations

from ..assessment.crossvalidation import CrossValidation
from ..settings import (
    FOLD_TYPES,
)
from . import parameters as p
from .fit import (
    data_parameters,
    model_parameters,
)
from .maps import (
    level_parameter,
)
from .parameters import Task

RIVALS = {
    "model": ("", "the model"),
    "glm": ("GLM_", "covariates only"),
    "constant": ("CONSTANT_", "a constant"),
}
_SCORES = {"LOG_SCORE": "Log score", "DEVIANCE": "Deviance", "COVERAGE": "Coverage"}


TASK = Task(
    "crossvalidate",
    "Cross-validate a model",
    (
        "Tests how well a model predicts areas that it has not seen, beside a constant rate and a "
        "model with covariates only.",
        "Each fold is a whole refit. A lower log score and deviance are better, and coverage "
        "should be near the interval level. This cannot test the detail inside areas.",
    ),
    [
        *data_parameters(),
        p.number(
            "FOLDS",
            "Folds",
            "How many groups of areas are held out, one at a time.",
            5,
            whole=True,
        ),
        p.choice(
            "FOLD_TYPE",
            "Folds are",
            "Random folds test filling gaps among neighbours. Spatial blocks test predicting a "
            "whole region, which is harder.",
            FOLD_TYPES,
            ["Random", "Spatial blocks"],
        ),
        level_parameter(),
        *model_parameters(),
        p.vector_output(
            "OUTPUT",
            "Held-out predictions",
            "The areas with fold, observed, predicted, its prediction interval (pred_lo, "
            "pred_hi) and log_score.",
        ),
        p.report_output("One self-contained page with the scores and their meaning."),
    ],
    {
        prefix + score: f"{label} of {rival}"
        for prefix, rival in RIVALS.values()
        for score, label in _SCORES.items()
    },
)


def numbers_of(result: CrossValidation) -> dict[str, float]:
    return {
        prefix + name.upper(): value
        for rival, (prefix, _) in RIVALS.items()
        for name, value in vars(result.scores(rival)).items()
    }


def describe_scores(result: CrossValidation) -> list[str]:
    scored = {label: result.scores(rival) for rival, (_, label) in RIVALS.items()}
    return [
        f"For {label}: log score {scores.log_score:.3f}, deviance {scores.deviance:.5g}, "
        f"coverage {scores.coverage:.1%}."
        for label, scores in scored.items()
    ]
