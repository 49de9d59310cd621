"""Cross-validation by areas, beside two simple rivals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, blocks
from ..distributions import Normal
from ..errors import InputError
from ..fitting.pipeline import build_design, fit_between
from ..inference.aggregation import Aggregation
from ..inference.laplace import LinearModel, Prior, State, find_mode
from ..inference.posterior import AreaPosterior
from ..inference.variances import VarianceComponents
from ..inputs.areas.attributes import too_little
from ..inputs.study import Study
from ..likelihoods import FAMILIES, Family
from ..likelihoods.likelihood import likelihood_of
from ..likelihoods.outcomes import Outcomes
from ..model.component import Context
from ..model.components.linear import Linear
from ..model.design import Design
from ..model.knots import equal_shares
from ..progress import stage
from ..results.columns import Columns, by_row
from ..run_log import RunLog
from ..settings import FOLD_TYPES, ModelSettings, check_choice
from ..within.carry import carry_within
from ..within.located import add_located
from ..within.prior import WithinHyperprior
from ..wording import counted
from .scores import log_predictive_density

RIVALS = ("model", "glm", "constant")
_COUNTS = ("observed", "predicted", "pred_lo", "pred_hi")
_QUANTILES = ndtri((np.arange(1000) + 0.5) / 1000)


@dataclass(frozen=True)
class Scores:
    log_score: float  # the mean of minus the log predictive density: lower is better
    deviance: float  # NaN, as is the coverage, where every count is a range
    coverage: float

    def __str__(self) -> str:
        if np.isnan(self.coverage):
            return f"log score {self.log_score:.3f}"
        return (
            f"log score {self.log_score:.3f}, deviance {self.deviance:.5g}, "
            f"coverage {self.coverage:.1%}"
        )


@dataclass(frozen=True)
class CrossValidation:
    study: Study
    settings: ModelSettings
    fold_type: str
    level: float
    fold: Array  # of each area, from 1; NaN for one that is not in the fit
    predictions: dict[str, Columns]  # by rival

    @property
    def family(self) -> Family:
        return FAMILIES[self.settings.likelihood]

    def scores(self, rival: str) -> Scores:
        """A suppressed count has a log score, but no deviance or coverage."""
        columns, outcomes = self.predictions[rival], self.study.latest.outcomes
        known = outcomes.used & ~outcomes.censored
        log_score = float(np.nanmean(columns["log_score"]))
        if not known.any():
            return Scores(log_score, np.nan, np.nan)
        y, family = outcomes.low[known], self.family
        deviance = family.deviance(y, outcomes.size[known], columns["predicted"][known]).sum()
        inside = (columns["pred_lo"][known] <= y) & (y <= columns["pred_hi"][known])
        return Scores(log_score, float(deviance), float(inside.mean()))

    def table(self) -> Columns:
        """A pool's features have its fold and log score, and their people's share of its counts."""
        data = self.study.latest
        columns = {"fold": self.fold, "observed": data.outcomes.exact, **self.predictions["model"]}
        return by_row(columns, data, lambda name: self.family.is_extensive and name in _COUNTS)


def unscored_ranges(outcomes: Outcomes) -> str:
    """What the deviance and the coverage leave out, if anything."""
    ranges, used = int(outcomes.censored.sum()), int(outcomes.used.sum())
    if ranges == used:
        return (
            "Every count is a range, so the deviance and the coverage do not exist: they need "
            "exact counts. Compare models by the log score."
        )
    return (
        f"The deviance and the coverage leave out {counted(ranges, 'area')} whose count is a "
        f"range. The log score is of all {used:,}."
    ) * bool(ranges)


def assign_folds(centres: Array, folds: int, fold_type: str, seed: int) -> Array:
    """Folds of equal size, from 0. They depend on where areas are, not on their order."""
    random, fold = np.random.default_rng(seed), np.empty(len(centres), dtype=int)
    scaled = np.round((centres - centres.min(axis=0)) / (np.ptp(centres) or 1), 9)
    order = np.lexsort(scaled.T)
    if fold_type == "random":
        fold[order] = random.permutation(len(centres)) % folds
    else:
        fold[order] = equal_shares(scaled[order], np.ones(len(order)), folds)
    return fold


def cross_validate(
    study: Study, settings: ModelSettings, folds: int, fold_type: str, level: float
) -> CrossValidation:
    """Every fold is a whole refit, hyperparameters included."""
    check_choice("fold type", fold_type, FOLD_TYPES)
    outcomes, used = study.latest.outcomes, study.latest.outcomes.used
    if not 2 <= folds <= used.sum():
        raise InputError(
            f"{folds} folds were asked for, of {used.sum()} areas. Give 2 to {used.sum()}."
        )
    fold = np.full(len(used), np.nan)
    fold[used] = 1 + assign_folds(study.area_centres()[used], folds, fold_type, settings.seed)
    for number in range(1, folds + 1):
        if problem := too_little(outcomes.without(fold == number), FAMILIES[settings.likelihood]):
            raise InputError(f"Without fold {number}, {problem}. Use more folds, or random ones.")

    design, random = build_design(study, settings), np.random.default_rng(settings.seed)
    predictions: dict[str, Columns] = {rival: {} for rival in RIVALS}
    for number in range(1, folds + 1):
        with stage((number - 1) / folds, number / folds, f"Fold {number} of {folds}"):
            held_out, said = fold == number, RunLog()
            training = study.observations.without(held_out)
            family = FAMILIES[settings.likelihood].standardised_to(training.outcomes)
            method = Aggregation.of(design, family, settings.method, training)
            covariates = _glm_columns(design)
            rivals = {
                "glm": _glm(method, settings, covariates),
                "constant": _glm(method, settings, covariates[:1]),
            }
            rivals["model"] = _refit(method, settings, held_out, said)
        design.study.run_log.warnings.extend(
            f"Fold {number}: {warning}" for warning in said.warnings
        )
        for rival, area in rivals.items():
            prediction = Normal(area.mean[held_out], area.variance[held_out])
            for name, values in _predict(
                family, outcomes.of(held_out), prediction, level, random
            ).items():
                predictions[rival].setdefault(name, np.full(len(used), np.nan))[held_out] = values
    if unscored := unscored_ranges(outcomes):
        design.study.run_log.notes.append(unscored)
    return CrossValidation(design.study, settings, fold_type, level, fold, predictions)


def _refit(method: Aggregation, settings: ModelSettings, held_out: Array, said: RunLog) -> Normal:
    """The held-out areas' located cases are held out with them."""
    design, located = method.design, method.design.study.located
    between = fit_between(method, settings, said)
    if located is None or not isinstance(between, AreaPosterior):
        return between.marginal(0)
    hyperprior = WithinHyperprior.of(settings.detail)
    posterior = carry_within(design, between, hyperprior, method.link, said)
    kept = located * design.pieces.spread(~held_out)
    return add_located(design, posterior, kept, hyperprior, said).marginal(0)


def _glm_columns(design: Design) -> Array:
    """The intercept's and the terms'. In a plain GLM a linear effect does not level off."""
    ranks = [
        design.columns_of([term])[term.is_penalised]
        for term in design.terms
        if isinstance(term, Linear)
    ]
    return np.setdiff1d(np.append(0, design.columns_of(design.terms)), np.concatenate([[], *ranks]))


def _glm(method: Aggregation, settings: ModelSettings, columns: Array) -> Normal:
    """A GLM on area-averaged columns. A linear model's residual variance is estimated by EM."""
    model, has_residual = (
        LinearModel(method.likelihood, method.averaging.columns[:, columns]),
        method.link.is_linear,
    )
    context, areas = (
        Context(method.design, settings, method.information, None, np.nan),
        len(model.jacobian),
    )
    variances = VarianceComponents.of(context).fixed[columns]
    # A curve's own SD is not estimated here.
    precision = 1 / np.where(variances > 0, variances, 1)
    prior = Prior(precision, np.full(areas, 1.0 if has_residual else 1e-12))
    state = State(np.zeros(len(columns)), np.zeros(areas))
    state.coefficients[0] = method.overall_level
    laplace = find_mode(model, prior, state)
    for _ in range(20 * has_residual):
        seen = laplace.weights > 0
        moment = laplace.state.effects**2 + laplace.shrinkage * prior.effect_variance
        moment += (1 - laplace.shrinkage) ** 2 * laplace.regression_variance
        prior = replace(prior, effect_variance=np.full(areas, max(moment[seen].mean(), 1e-10)))
        laplace = find_mode(model, prior, laplace.state)
    return laplace.marginals


def _predict(
    family: Family,
    outcomes: Outcomes,
    area: Normal,
    level: float,
    random: np.random.Generator,
) -> Columns:
    link, size = family.link, family.sizes(outcomes)
    bounds = np.empty((2, len(size)))
    for block in blocks(len(size), len(_QUANTILES)):
        t = area.mean[block, None] + area.sd[block, None] * _QUANTILES
        bounds[:, block] = family.prediction_interval(size[block], t, level, random)
    return {
        "predicted": link.inverse(area.mean + link.shift(area.mean, area.variance))
        * family.exposure(size),
        "pred_lo": bounds[0],
        "pred_hi": bounds[1],
        "log_score": -log_predictive_density(likelihood_of(family, outcomes), area),
    }
