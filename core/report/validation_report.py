"""The report of a cross-validation."""

from __future__ import annotations

import numpy as np

from ..assessment.crossvalidation import RIVALS, CrossValidation, unscored_ranges
from ..likelihoods.vocabulary import Vocabulary
from ..provenance import describe_settings
from ..wording import amount
from . import figures
from .common import data_section, repeat_section, warnings_box
from .html import Html, figure, page, paragraph, section, table, tag


def verdict(result: CrossValidation, provenance: dict[str, str]) -> tuple[str, str]:
    """One sentence, in two parts."""
    value = _words(result, provenance).value
    return (
        f"The model predicts unseen areas {_compared(result, 'constant')} a constant {value}",
        f", and {_compared(result, 'glm')} the covariates alone.",
    )


def meaning(result: CrossValidation) -> str:
    """Of the scores."""
    log_score = "The log score is how much the true figures surprised a model"
    if np.isnan(result.scores("model").coverage):
        return f"{log_score}: lower is better."
    return (
        f"{log_score}, and the deviance how far its predictions were from them: lower is better "
        "for both. The coverage is the share of them that lay in their intervals, and should be "
        f"near {result.level * 100:.4g}%."
    )


def _words(result: CrossValidation, provenance: dict[str, str]) -> Vocabulary:
    return result.family.words.for_data(provenance, result.study.observations.outcomes)


def validation_report(result: CrossValidation, provenance: dict[str, str]) -> str:
    settings, observations = result.settings, result.study.latest.outcomes
    words, counts = _words(result, provenance), result.family.is_extensive
    names = {
        "model": "This model",
        "glm": "Covariates only (GLM)",
        "constant": f"A constant {words.value}",
    }
    scores, level = {rival: result.scores(rival) for rival in RIVALS}, f"{result.level * 100:.4g}%"
    folds, coverage = int(np.nanmax(result.fold)), scores["model"].coverage
    how = "at random" if result.fold_type == "random" else "in spatial blocks"
    rows = [
        (names[r], f"{s.log_score:.3f}", amount(s.deviance), f"{s.coverage:.1%}")
        for r, s in scores.items()
    ]
    header = [
        "Prediction",
        "Log score",
        "Deviance" if counts else "Squared error",
        f"Coverage of {level}",
    ]
    has_exact, unscored = bool(np.isfinite(coverage)), unscored_ranges(observations)
    width = len(header) if has_exact else 2
    held = (
        f" Its {level} prediction intervals hold {coverage:.0%} of the held-out "
        f"{words.observation}."
    )
    main, rest = verdict(result, provenance)
    run = {"FOLDS": str(folds), "FOLD_TYPE": result.fold_type, "LEVEL": f"{result.level:g}"}
    return page(
        f"Cross-validation: {provenance['COUNT_FIELD']} in {provenance['INPUT']}",
        tag(
            "div",
            paragraph(
                tag("b", main),
                rest,
                held * has_exact,
            ),
            paragraph(
                "This tests predictions for whole areas. It cannot test the detail inside them."
            ),
            css="finding",
        ),
        warnings_box(result.study.run_log),
        section(
            "Scores",
            paragraph(
                f"The areas were split {how} into {folds} folds, and each fold was predicted from "
                "a fit to the others."
            ),
            table(header[:width], [row[:width] for row in rows]),
            paragraph(
                meaning(result).replace("deviance", words.deviance),
                f" {unscored}" * bool(unscored),
                " 'Better' above means by more than two standard errors of the log score, which "
                "is the mean of minus the log predictive density.",
            ),
            _held_out_figure(result, words) if has_exact else Html(),
        ),
        data_section(result.study.run_log),
        repeat_section(
            "ssd:crossvalidate",
            {**provenance, **describe_settings(settings), **run},
            settings.variant,
        ),
    )


def _held_out_figure(result: CrossValidation, words: Vocabulary) -> Html:
    """Of rates: counts would follow the areas' sizes along the diagonal, whatever the model."""
    seen = result.study.latest.outcomes
    family, value = result.family, words.value
    known = seen.used & ~seen.censored
    exposure = family.exposure(seen.size)[known]
    png = figures.left_out_picture(
        result.predictions["model"]["predicted"][known] / exposure,
        seen.low[known] / exposure,
        result.study.population[known],
        value,
        roots=family.is_extensive,
    )
    return figure(
        png,
        f"Observed against held-out {value}s",
        f"One point for each area. Larger points have more {words.members}."
        + " Suppressed counts are not drawn." * bool(seen.censored.any()),
    )


def _compared(result: CrossValidation, rival: str) -> str:
    gain = (result.predictions[rival]["log_score"] - result.predictions["model"]["log_score"])[
        np.isfinite(result.fold)
    ]
    if abs(gain.mean()) <= 2 * gain.std() / np.sqrt(len(gain)):
        return "not clearly better or worse than"
    return "better than" if gain.mean() > 0 else "worse than"
