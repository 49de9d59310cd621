"""The Laplace approximation for areas whose values are linear in the coefficients.

An area's value is t = offset + slope * (J theta + e). The prior makes theta and e independent
normals, so the e block of the Hessian is diagonal and is eliminated by a Schur complement.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import Array, by_rows, gram, row_dots, times_lower
from ..model.distributions import Normal
from ..model.likelihoods import Likelihood
from ..progress import checkpoint

TOLERANCE = 1e-7
_MOST_STEPS = 100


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
    precision: Array  # of theta
    effect_variance: Array  # d

    def penalty(self, state: State) -> float:
        on_effects = state.effects @ (state.effects / self.effect_variance)
        return float(state.coefficients @ (self.precision * state.coefficients) + on_effects) / 2


@dataclass(frozen=True)
class LinearModel:
    likelihood: Likelihood
    jacobian: Array  # J, (areas, width)
    offset: Array | float = 0.0
    slope: Array | float = 1.0
    curvature: Array | None = None  # what the observed Hessian has beyond the Fisher information

    def times(self, coefficients: Array) -> Array:
        """J theta, with a row for each effect."""
        return self.jacobian @ coefficients

    def sums(self, state: State) -> Array:
        return self.times(state.coefficients) + state.effects

    def values(self, state: State) -> Array:
        return self.offset + self.slope * self.sums(state)

    def log_joint(self, state: State, prior: Prior) -> float:
        return float(self.likelihood.log_density(self.values(state)).sum()) - prior.penalty(state)

    def laplace(self, prior: Prior, state: State) -> Laplace:
        return Laplace(self, prior, state)


class Laplace:
    """The Gaussian approximation at `state`, which need not be the mode."""

    def __init__(self, model: LinearModel, prior: Prior, state: State) -> None:
        self.model, self.prior, self.state = model, prior, state
        self.values = model.values(state)
        score, information = model.likelihood.derivatives(self.values)
        self._score, self._information = model.slope * score, model.slope**2 * information
        schur = self._eliminate_effects()
        schur[np.diag_indices_from(schur)] += prior.precision
        if model.curvature is not None:
            schur += model.curvature
        self.factor = linalg.cholesky(schur, lower=True, overwrite_a=True, check_finite=False)

    def _eliminate_effects(self) -> Array:
        """What the data say of theta: J' W J, in the lower triangle at least."""
        # The share of a change in J theta that the area's own effect does not take back.
        self.passed = 1 / (1 + self._information * self.prior.effect_variance)
        self.weights = self._information * self.passed
        self._log_passed = np.log(self.passed).sum()
        return gram(self.model.jacobian, self.weights).T

    def newton_step(self) -> tuple[State, float]:
        """The step, and the gain that it promises."""
        step = self._solve(self._score, self.state)
        change = self.model.sums(step)
        return step, self.prior.penalty(step) + float(change @ (self._information * change)) / 2

    def towards(self, prior: Prior) -> State:
        """A step to the mode under another prior, with this Hessian."""
        state, own = self.state, self.prior
        pulled = State(
            state.coefficients * prior.precision / own.precision,
            state.effects * own.effect_variance / prior.effect_variance,
        )
        return self._solve(self._score, pulled)

    def stepped(self, step: State) -> Laplace:
        """After a step that changes the values, and so the Hessian, next to nothing."""
        after = copy(self)
        after.state = self.state.moved(step)
        after.values = self.model.values(after.state)
        after._score = self.model.slope * self.model.likelihood.derivatives(after.values)[0]
        return after

    @cached_property
    def log_marginal(self) -> float:
        determinants = np.log(self.prior.precision).sum() + self._log_passed
        joint = self.model.log_joint(self.state, self.prior)
        return float(joint + determinants / 2 - np.log(np.diag(self.factor)).sum())

    @cached_property
    def inverse_factor(self) -> Array:
        return linalg.lapack.dtrtri(self.factor, lower=1)[0]

    @cached_property
    def covariance(self) -> Array:
        """Of theta."""
        lower = linalg.lapack.dlauum(self.inverse_factor, lower=1)[0]
        return lower + np.tril(lower, -1).T

    @cached_property
    def leverage(self) -> Array:
        """The variance of J theta."""
        inverse, jacobian = self.inverse_factor, self.model.jacobian

        def of(areas: slice) -> Array:
            half = times_lower(jacobian[areas], inverse)
            return row_dots(half, half)

        return by_rows(of, np.empty(len(jacobian)), len(inverse))

    @property
    def sum_variance(self) -> Array:
        """Of J theta + e."""
        return self.passed * (self.passed * self.leverage + self.prior.effect_variance)

    @property
    def area(self) -> Normal:
        return Normal(self.values, self.model.slope**2 * self.sum_variance)

    @property
    def left_out(self) -> Normal:
        """Each area's value with its own likelihood divided out of the approximation."""
        kept = np.maximum(1 - self.weights * self.leverage, 1e-12)
        variance = self.leverage / kept + self.prior.effect_variance
        pull = self.passed * (self._score + self._information * self.state.effects)
        mean = self.values - self.model.slope * (self.state.effects + pull * self.leverage / kept)
        return Normal(mean, self.model.slope**2 * variance)

    def gradient(self, *, moving_mode: bool) -> tuple[Array, Array]:
        """Of the log marginal: in each log precision of theta, and in each effect variance."""
        theta, precision = self.state.coefficients, self.prior.precision
        pull = self.state.effects / self.prior.effect_variance
        variances = row_dots(self.inverse_factor.T, self.inverse_factor.T)
        in_precision = (1 - precision * (theta**2 + variances)) / 2
        in_variance = (pull**2 - self._pull_variance()) / 2
        if moving_mode:
            # The mode moves with the prior, and the Hessian's determinant with the mode.
            third = self.model.slope**3 * self.model.likelihood.information_slope(self.values)
            response = self._solve(-self.sum_variance * third / 2, State(0 * theta, 0 * pull))
            in_precision -= response.coefficients * precision * theta
            in_variance += response.effects * pull / self.prior.effect_variance
        return in_precision, in_variance

    def _pull_variance(self) -> Array:
        """Over repeated data, of each effect's mode divided by its prior variance."""
        return self.weights - self.weights**2 * self.leverage

    def average_information(self, directions: Array) -> Array:
        """R' V^-1 R, with V the marginal covariance of the linearised data and R `directions`."""
        weighted = self.weights[:, None] * directions
        half = self.inverse_factor @ (self.model.jacobian.T @ weighted)
        return directions.T @ weighted - half.T @ half

    def _solve(self, score: Array, at: State) -> State:
        """The inverse Hessian times the gradient that these scores and the prior give at `at`."""
        jacobian, variance = self.model.jacobian, self.prior.effect_variance
        gradient = jacobian.T @ (self.passed * (score + self._information * at.effects))
        gradient -= self.prior.precision * at.coefficients
        theta = linalg.cho_solve((self.factor, True), gradient, check_finite=False)
        own = variance * (score - self._information * (jacobian @ theta)) - at.effects
        return State(theta, self.passed * own)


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
    model: LinearModel, prior: Prior, state: State, tolerance: float = TOLERANCE
) -> Laplace:
    for _ in range(_MOST_STEPS):
        laplace = model.laplace(prior, state)
        step, gain = laplace.newton_step()
        if gain < min(tolerance, TOLERANCE):
            break
        if gain - prior.penalty(step) < tolerance:
            return laplace.stepped(step)
        better = line_search(lambda at: model.log_joint(at, prior), state, step)
        if better is None:
            break
        state = better
    return laplace
