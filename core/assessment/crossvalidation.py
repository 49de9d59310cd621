"""Cross-validation by areas, beside two simple rivals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..account import Account
from ..arrays import Array, blocks
from ..errors import InputError
from ..inference.aggregation import Aggregation
from ..inference.carry import carry_within
from ..inference.fit import build_design, build_method, fit_areas
from ..inference.laplace import LinearModel, Prior, State, find_mode
from ..inference.levels import Levels
from ..inference.located import add_located
from ..inputs.areas.observations import Observations, too_little
from ..inputs.areas.pools import Members
from ..inputs.study import Study
from ..model.design import TREND
from ..model.distributions import Normal
from ..model.families import Family, family_for
from ..model.knots import equal_shares
from ..model.likelihoods import likelihood_of
from ..model.priors import PRECISIONS, within
from ..prediction.intervals import count_interval
from ..prediction.tables import Columns, by_feature
from ..progress import stage
from ..settings import FOLD_TYPES, ModelSettings, check_choice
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

    def scores(self, rival: str) -> Scores:
        """A suppressed count has a log score, but no deviance or coverage."""
        columns, observations = self.predictions[rival], self.study.observations
        known = observations.used & ~observations.censored
        log_score = float(np.nanmean(columns["log_score"]))
        if not known.any():
            return Scores(log_score, np.nan, np.nan)
        y, family = observations.low[known], family_for(self.settings.likelihood, observations)
        deviance = family.deviance(y, observations.size[known], columns["predicted"][known]).sum()
        inside = (columns["pred_lo"][known] <= y) & (y <= columns["pred_hi"][known])
        return Scores(log_score, float(deviance), float(inside.mean()))

    def table(self) -> Columns:
        """A pool's features have its fold and log score, and their people's share of its counts."""
        study, observations = self.study, self.study.observations
        observed = np.where(observations.censored, np.nan, observations.low)
        columns = {"fold": self.fold, "observed": observed, **self.predictions["model"]}
        members = study.members or Members.alone(study.feature)
        share = members.share if family_for(self.settings.likelihood, observations).counts else 1
        columns = {
            name: column[members.area] * (share if name in _COUNTS else 1)
            for name, column in columns.items()
        }
        return by_feature(columns, members.feature, study.feature_count)


def unscored_ranges(observations: Observations) -> str:
    """What the deviance and the coverage leave out, if anything."""
    ranges, used = int(observations.censored.sum()), int(observations.used.sum())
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
    observations, used = study.observations, study.observations.used
    if not 2 <= folds <= used.sum():
        raise InputError(
            f"{folds} folds were asked for, of {used.sum()} areas. Give 2 to {used.sum()}."
        )
    fold = np.full(len(used), np.nan)
    fold[used] = 1 + assign_folds(study.area_centres()[used], folds, fold_type, settings.seed)
    for number in range(1, folds + 1):
        if problem := too_little(observations.without(fold == number), settings.likelihood):
            raise InputError(f"Without fold {number}, {problem}. Use more folds, or random ones.")

    design, random = build_design(study, settings), np.random.default_rng(settings.seed)
    predictions: dict[str, Columns] = {rival: {} for rival in RIVALS}
    for number in range(1, folds + 1):
        with stage((number - 1) / folds, number / folds, f"Fold {number} of {folds}"):
            held_out, said = fold == number, Account()
            family = family_for(settings.likelihood, observations.without(held_out))
            method = build_method(design, family, settings.method, held_out)
            covariates = np.delete(np.arange(design.by_area.stop), TREND)
            rivals = {
                "glm": _glm(method, family, covariates),
                "constant": _glm(method, family, covariates[:1]),
            }
            rivals["model"] = _refit(method, settings, held_out, said)
        design.study.account.warnings.extend(
            f"Fold {number}: {warning}" for warning in said.warnings
        )
        for rival, area in rivals.items():
            prediction = Normal(area.mean[held_out], area.variance[held_out])
            for name, values in _predict(
                family, observations.of(held_out), prediction, level, random
            ).items():
                predictions[rival].setdefault(name, np.full(len(used), np.nan))[held_out] = values
    if unscored := unscored_ranges(observations):
        design.study.account.notes.append(unscored)
    return CrossValidation(design.study, settings, fold_type, level, fold, predictions)


def _refit(method: Aggregation, settings: ModelSettings, held_out: Array, said: Account) -> Normal:
    """The held-out areas' located cases are held out with them."""
    design, located = method.design, method.design.study.located
    between = fit_areas(method, settings, said)
    if located is None or not isinstance(between, Levels):
        return between.area
    prior = within(settings.detail)
    posterior = carry_within(design, between, prior)
    pattern = design.pattern(posterior.pattern, between.hyperparameters.range)
    kept = located * design.pieces.spread(~held_out)
    return add_located(design, posterior, pattern, kept, prior, said).area


def _glm(method: Aggregation, family: Family, columns: Array) -> Normal:
    """A GLM on area-averaged columns. Only averages get a residual variance, which they need."""
    model = LinearModel(method.likelihood, method.averaging.columns[:, columns])
    areas, roles = len(model.jacobian), method.design.roles[columns]
    precision = np.array([PRECISIONS.get(role, 1.0) for role in roles])
    prior = Prior(precision, np.full(areas, 1e-12 if family.counts else 1.0))
    state = State(np.zeros(len(columns)), np.zeros(areas))
    state.coefficients[0] = method.level
    laplace = find_mode(model, prior, state)
    for _ in range(0 if family.counts else 20):
        seen = laplace.weights > 0
        moment = laplace.state.effects**2 + laplace.passed * prior.effect_variance
        moment += (1 - laplace.passed) ** 2 * laplace.leverage
        prior = replace(prior, effect_variance=np.full(areas, max(moment[seen].mean(), 1e-10)))
        laplace = find_mode(model, prior, laplace.state)
    return laplace.area


def _predict(
    family: Family,
    observations: Observations,
    area: Normal,
    level: float,
    random: np.random.Generator,
) -> Columns:
    link, size = family.link, family.sizes(observations)
    bounds = np.empty((2, len(size)))
    for block in blocks(len(size), len(_QUANTILES)):
        t = area.mean[block, None] + area.sd[block, None] * _QUANTILES
        bounds[:, block] = count_interval(family, size[block], t, level, random)
    return {
        "predicted": link.inverse(area.mean + link.shift(area.mean, area.variance))
        * family.exposure(size),
        "pred_lo": bounds[0],
        "pred_hi": bounds[1],
        "log_score": -log_predictive_density(likelihood_of(family, observations), area),
    }
