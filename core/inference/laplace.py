"""The Laplace approximation for levels that are linear in the coefficients.

    t = offset + slope * (J theta + e),    theta ~ N(0, diag(1 / q)),    e ~ N(0, diag(d))

J has shape (areas, width). With I the likelihood's information about J theta + e, minus the Hessian
of the log joint density is

    [ J' I J + diag(q)    J' I      ]
    [ I J                 I + 1 / d ]

Its second block is diagonal, so e is eliminated. The Schur complement S = J' W J + diag(q) is the
posterior precision of theta, where W = I / (1 + I d). See Rasmussen and Williams (2006), chapters 3
and 5, for the mode, the marginal likelihood and its gradient.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import Array, by_rows, gram, row_dots, times_lower
from ..distributions import Normal
from ..likelihoods.likelihood import Likelihood
from ..progress import checkpoint

TOLERANCE = 1e-7
_MOST_STEPS = 100
_MOST_CANCELLED = 1e3  # the factor by which rounding in single precision may be magnified


@dataclass(frozen=True)
class State:
    coefficients: Array  # theta
    effects: Array  # e

    def moved(self, step: State, length: float = 1.0) -> State:
        return State(
            self.coefficients + length * step.coefficients, self.effects + length * step.effects
        )


@dataclass(frozen=True)
class Prior:
    precision: Array  # q
    effect_variance: Array  # d

    def penalty(self, state: State) -> float:
        """(theta' diag(q) theta + e' diag(1 / d) e) / 2."""
        on_effects = state.effects @ (state.effects / self.effect_variance)
        return float(state.coefficients @ (self.precision * state.coefficients) + on_effects) / 2


@dataclass(frozen=True)
class LinearModel:
    """Of one period. The *sums* are J theta + e."""

    likelihood: Likelihood
    jacobian: Array
    offset: Array | float = 0.0
    slope: Array | float = 1.0
    curvature: Array | None = None  # what the observed Hessian has beyond the Fisher information
    precision: type = float  # of the products of areas by columns squared, where it is enough

    def zeros(self) -> State:
        return State(np.zeros(self.jacobian.shape[1]), np.zeros(len(self.jacobian)))

    def times(self, coefficients: Array) -> Array:
        """J theta, with a row for each effect."""
        return self.jacobian @ coefficients

    def sums(self, state: State) -> Array:
        return self.times(state.coefficients) + state.effects

    def to_levels(self, sums: Array) -> Array:
        """The change in the levels that a change in the sums makes."""
        return self.slope * sums

    def levels(self, state: State) -> Array:
        return self.offset + self.to_levels(self.sums(state))

    def log_joint(self, state: State, prior: Prior) -> float:
        return float(self.likelihood.log_density(self.levels(state)).sum()) - prior.penalty(state)

    def laplace(self, prior: Prior, state: State) -> Laplace:
        return Laplace(self, prior, state)

    # What is time-invariant, which in one period is everything.

    def with_columns(self, columns: Array, slope: Array | None = None) -> LinearModel:
        """With other time-invariant columns, and perhaps another slope, of each area."""
        return replace(self, jacobian=columns, slope=self.slope if slope is None else slope)

    def invariant_effects(self, state: State) -> Array:
        """What each area has in every period, beyond its time-invariant columns."""
        return state.effects

    def effects_for(self, levels: Array, state: State) -> Array:
        """The state's, with the time-invariant ones moved to give these levels less the offset."""
        return levels / self.slope - self.times(state.coefficients)

    def as_sums(self, by_area: Array) -> Array:
        """Of something that each area has in every period."""
        return by_area

    def with_changes(self, by_area: Array, state: State) -> Array:
        """The levels, from their time-invariant part."""
        return by_area

    def sensitivity(self, shrinkage: Array, matrix: Array) -> Array:
        """R times `matrix`, where R is the derivative of the levels in theta.

        The effects follow theta to their conditional mode.
        """
        scale, out = self.slope * shrinkage, np.empty((len(shrinkage), matrix.shape[1]))
        return by_rows(lambda at: scale[at, None] * (self.jacobian[at] @ matrix), out)


class Laplace:
    """The Gaussian approximation at `state`, which need not be the mode."""

    drift = 0.0  # the root mean square of the information's relative change since the Hessian

    def __init__(self, model: LinearModel, prior: Prior, state: State) -> None:
        self.model, self.prior, self.state = model, prior, state
        self.levels = model.levels(state)
        self._score, self._information = model.likelihood.derivatives(self.levels)
        schur = self._eliminate_effects()
        schur[np.diag_indices_from(schur)] += prior.precision
        if model.curvature is not None:
            schur += model.curvature
        self.factor = linalg.cholesky(schur, lower=True, overwrite_a=True, check_finite=False)

    def _eliminate_effects(self) -> Array:
        """J' W J, in the lower triangle at least."""
        self._of_sums = self.model.slope**2 * self._information
        # The shrinkage factor 1 / (1 + I d): how far an area is drawn to its prior mean J theta.
        self.shrinkage = 1 / (1 + self._of_sums * self.prior.effect_variance)
        self.weights = self._of_sums * self.shrinkage
        self._log_shrinkage = np.log(self.shrinkage).sum()
        jacobian = self.model.jacobian
        total = gram(jacobian, self.weights, self.model.precision).T
        if self.model.precision is not float:
            # In these columns, the rounding would be felt beside the prior's precision.
            vague = np.diag(total) > _MOST_CANCELLED * self.prior.precision
            total[vague] = (jacobian[:, vague].T * self.weights) @ jacobian
            total[:, vague] = total[vague].T
        return total

    def newton_step(self) -> tuple[State, float]:
        """The step H^-1 g, and half the squared Newton decrement g' H^-1 g / 2.

        The second estimates the distance in log density to the mode.
        """
        step = self._solve(self._score, self.state)
        change = self.model.to_levels(self.model.sums(step))
        return step, self.prior.penalty(step) + float(change @ (self._information * change)) / 2

    def step_under(self, prior: Prior) -> State:
        """A step to the mode under another prior, with this Hessian."""
        state, own = self.state, self.prior
        rescaled = State(
            state.coefficients * prior.precision / own.precision,
            state.effects * own.effect_variance / prior.effect_variance,
        )
        return self._solve(self._score, rescaled)

    def stepped(self, step: State) -> Laplace:
        """After a step that changes the levels, and so the Hessian, next to nothing."""
        after = copy(self)
        after.state = self.state.moved(step)
        after.levels = self.model.levels(after.state)
        after._score, information = self.model.likelihood.derivatives(after.levels)
        both = information + self._information
        changes = 2 * (information - self._information)[both > 0] / both[both > 0]
        after.drift = float(np.sqrt(np.mean(changes**2)))
        return after

    @cached_property
    def log_marginal(self) -> float:
        """log p(y | t) - penalty + (sum log q - sum log(1 + I d) - log det S) / 2."""
        determinants = np.log(self.prior.precision).sum() + self._log_shrinkage
        joint = self.model.log_joint(self.state, self.prior)
        return float(joint + determinants / 2 - np.log(np.diag(self.factor)).sum())

    @cached_property
    def inverse_factor(self) -> Array:
        return linalg.lapack.dtrtri(self.factor, lower=1)[0]

    @cached_property
    def covariance(self) -> Array:
        """S^-1, of theta."""
        lower = linalg.lapack.dlauum(self.inverse_factor, lower=1)[0]
        return lower + np.tril(lower, -1).T

    @cached_property
    def regression_variance(self) -> Array:
        """Of J theta: the diagonal of J S^-1 J'."""
        jacobian = self.model.jacobian
        rounded: Array = self.inverse_factor.astype(self.model.precision, copy=False)

        def of(areas: slice | Array, inverse: Array = rounded) -> Array:
            half = times_lower(jacobian[areas], inverse)
            return row_dots(half, half)

        variance = by_rows(of, np.empty(len(jacobian)), len(rounded))
        # An area's leverage is taken from 1, when it is left out.
        near_1 = np.flatnonzero(self.weights * variance > 1 - 10 / _MOST_CANCELLED)
        variance[near_1] = of(near_1, self.inverse_factor)
        return variance

    @property
    def level_variance(self) -> Array:
        of_sums = self.shrinkage * self.regression_variance + self.prior.effect_variance
        return self.model.slope**2 * self.shrinkage * of_sums

    @property
    def marginals(self) -> Normal:
        """Of the levels."""
        return Normal(self.levels, self.level_variance)

    @property
    def left_out(self) -> Normal:
        """The cavity distributions: each level with its own likelihood divided out."""
        slope, effects, variance = self.model.slope, self.state.effects, self.regression_variance
        inflated = variance / np.maximum(1 - self.weights * variance, 1e-12)
        score = self.shrinkage * (slope * self._score + self._of_sums * effects)
        mean = self.levels - slope * (effects + score * inflated)
        return Normal(mean, slope**2 * (inflated + self.prior.effect_variance))

    def gradient(self, *, moving_mode: bool) -> tuple[Array, Array]:
        """Of the log marginal: in each log q, and in each d.

        With `moving_mode` it has the implicit part too: the mode moves with the prior, and the
        Hessian's determinant with the mode.
        """
        theta, precision = self.state.coefficients, self.prior.precision
        score = self.state.effects / self.prior.effect_variance
        variances = row_dots(self.inverse_factor.T, self.inverse_factor.T)
        in_precision = (1 - precision * (theta**2 + variances)) / 2
        in_variance = (score**2 - self._score_variance()) / 2
        if moving_mode:
            third = self.model.likelihood.information_slope(self.levels)
            response = self._solve(-self.level_variance * third / 2, State(0 * theta, 0 * score))
            in_precision -= response.coefficients * precision * theta
            in_variance += response.effects * score / self.prior.effect_variance
        return in_precision, in_variance

    def _score_variance(self) -> Array:
        """Of e / d at the mode, over repeated data: the diagonal of W - W J S^-1 J' W."""
        return self.weights - self.weights**2 * self.regression_variance

    def average_information(self, directions: Array) -> Array:
        """R' (W - W J S^-1 J' W) R, for `directions` R of shape (effects, k)."""
        weighted = self.weights[:, None] * directions
        half = self.inverse_factor @ (self.model.jacobian.T @ weighted)
        return directions.T @ weighted - half.T @ half

    def _solve(self, score: Array, at: State) -> State:
        """H^-1 g, where g is the gradient that the levels' `score` and the prior give at `at`."""
        jacobian, variance = self.model.jacobian, self.prior.effect_variance
        score = self.model.slope * score
        gradient = jacobian.T @ (self.shrinkage * (score + self._of_sums * at.effects))
        gradient -= self.prior.precision * at.coefficients
        theta = linalg.cho_solve((self.factor, True), gradient, check_finite=False)
        own = variance * (score - self._of_sums * (jacobian @ theta)) - at.effects
        return State(theta, self.shrinkage * own)


def line_search(objective: Callable[[State], float], state: State, step: State) -> State | None:
    """The longest halving of `step` that goes uphill; None if there is none."""
    here = objective(state)
    for halvings in range(30):
        checkpoint()
        candidate = state.moved(step, 0.5**halvings)
        if objective(candidate) > here:
            return candidate
    return None


def find_mode(
    model: LinearModel, prior: Prior, state: State, tolerance: float = TOLERANCE, drift: float = 0
) -> Laplace:
    """By Newton's method with step halving.

    The last step keeps the Hessian of the one before, if the levels move by less than `tolerance`
    in log density, or their information by less than the share `drift`.
    """
    for _ in range(_MOST_STEPS):
        laplace = model.laplace(prior, state)
        step, decrement = laplace.newton_step()
        if decrement < min(tolerance, TOLERANCE):
            break
        if decrement - prior.penalty(step) < tolerance:
            return laplace.stepped(step)
        if drift and (after := laplace.stepped(step)).drift < drift:
            return after
        better = line_search(lambda at: model.log_joint(at, prior), state, step)
        if better is None:
            break
        state = better
    return laplace
