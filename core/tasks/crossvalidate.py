"""ssd:crossvalidate: how well a model predicts areas that it has not seen."""

from __future__ import annotations

from dataclasses import replace

from ..assessment.crossvalidation import cross_validate
from ..progress import stage
from ..provenance import describe_inputs
from ..report.validation_report import meaning, validation_report, verdict
from ..settings import FOLD_TYPES, MapSettings
from . import parameters as p
from .fit import check_fit, data_parameters, model_parameters, read_settings, read_study
from .labels import for_readers
from .maps import level_parameter
from .products import Graduated, Page, Table
from .task import Job, Outcome, Task

# The models that are compared: the prefix of each one's numbers, and what the log calls it.
MODELS = {
    "model": ("", "the model"),
    "glm": ("GLM_", "covariates only"),
    "constant": ("CONSTANT_", "a constant"),
}
SCORES = {"LOG_SCORE": "Log score", "DEVIANCE": "Deviance", "COVERAGE": "Coverage"}


def check(job: Job) -> None:
    MapSettings(level=job["LEVEL"])
    check_fit(job)


def run(job: Job) -> Outcome:
    inputs, study = read_study(job)
    with stage(0.1, 1):
        result = cross_validate(
            study, read_settings(job), job["FOLDS"], job["FOLD_TYPE"], job["LEVEL"]
        )
    job.log(result.study.run_log)
    provenance = describe_inputs(inputs)

    def report() -> Page:
        study = replace(result.study, run_log=for_readers(result.study.run_log))
        return Page(validation_report(replace(result, study=study), provenance))

    def held_out() -> Table:
        title = "Held-out predictions (log score)"
        return Table(title, result.table(), Graduated("log_score"), layer=job["INPUT"])

    def numbers() -> dict[str, float]:
        return {
            prefix + score: getattr(result.scores(model), score.lower())
            for model, (prefix, _) in MODELS.items()
            for score in SCORES
        }

    def summary() -> str:
        scores = (f"For {label}: {result.scores(model)}." for model, (_, label) in MODELS.items())
        return "\n".join(["".join(verdict(result, provenance)), *scores, meaning(result)])

    return Outcome({"REPORT": report, "OUTPUT": held_out}, numbers, summary)


TASK = Task(
    "crossvalidate",
    "Cross-validate a model",
    (
        "Tests how well a model predicts areas that it has not seen, beside a constant rate and a "
        "model with covariates only.",
        "The areas are split into groups, the folds, and each is predicted by a whole refit "
        "without it. The log and the report say which model did better. This cannot test the "
        "detail inside areas.",
    ),
    [
        *p.first_screen(data_parameters()),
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
        ).saved_as("held_out"),
        p.report_output("One self-contained page with the scores and their meaning."),
    ],
    run,
    check,
    {
        prefix + score: f"{label} of {model}"
        for prefix, model in MODELS.values()
        for score, label in SCORES.items()
    },
)
