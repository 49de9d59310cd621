"""The Laplace approximation where each polygon has a block of effects, one for each period.

Time is turned to an orthonormal basis of `modes` in which all priors are independent. So effects
have shape (polygons, modes), and each column of the Jacobian lies in one mode. Values have shape
(polygons, periods). Both are flat wherever the solver sees them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..arrays import Array, row_dots
from ..inference.laplace import Laplace, LinearModel, Prior, State
from ..model.distributions import Normal
from ..progress import checkpoint


@dataclass(frozen=True)
class Columns:
    """Where the Jacobian's columns belong. A covariate that changes has one in every mode."""

    modes: Array  # (periods, modes)
    mode: Array  # of each column, ascending, and with none left out
    coefficient: Array  # of each column

    @cached_property
    def starts(self) -> Array:
        return np.searchsorted(self.mode, np.arange(len(self.modes)))

    @cached_property
    def of_mode(self) -> list[slice]:
        return [slice(*ends) for ends in zip(self.starts, [*self.starts[1:], len(self.mode)])]

    @cached_property
    def _gathering(self) -> sparse.csr_matrix:
        count = len(self.mode)
        return sparse.csr_matrix((np.ones(count), (self.coefficient, np.arange(count))))

    def gather(self, by_column: Array) -> Array:
        """Adds up the rows of each coefficient's columns."""
        return self._gathering @ by_column


@dataclass(frozen=True)
class BlockModel(LinearModel):
    """`jacobian` has a row for each polygon. The slope is 1."""

    columns: Columns = Columns(np.ones((1, 1)), np.zeros(1, int), np.zeros(1, int))

    def times(self, coefficients: Array) -> Array:
        spread = coefficients[self.columns.coefficient]
        by_mode = [self.jacobian[:, own] @ spread[own] for own in self.columns.of_mode]
        return np.stack(by_mode, axis=1).reshape(-1, *coefficients.shape[1:])

    def back(self, by_mode: Array) -> Array:
        """J' times an array of shape (polygons, modes, ...)."""
        spans = enumerate(self.columns.of_mode)
        products = [self.jacobian[:, own].T @ by_mode[:, mode] for mode, own in spans]
        return self.columns.gather(np.concatenate(products))

    def in_modes(self, flat: Array) -> Array:
        return flat.reshape(len(self.jacobian), len(self.columns.modes), *flat.shape[1:])

    def sums(self, state: State) -> Array:
        return (self.in_modes(super().sums(state)) @ self.columns.modes.T).ravel()

    def laplace(self, prior: Prior, state: State) -> BlockLaplace:
        return BlockLaplace(self, prior, state)


def _apply(blocks: Array, vectors: Array) -> Array:
    return np.einsum("irs,is->ir", blocks, vectors)


class BlockLaplace(Laplace):
    """`passed`, `weights` and `leverage` are blocks of shape (polygons, modes, modes)."""

    model: BlockModel

    def _eliminate_effects(self) -> Array:
        model, columns = self.model, self.model.columns
        modes, jacobian = columns.modes, model.jacobian
        self._sd = np.sqrt(model.in_modes(self.prior.effect_variance))
        scaled = modes * self._sd[:, None] * np.sqrt(model.in_modes(self._information))[..., None]
        precision = scaled.swapaxes(1, 2) @ scaled + np.eye(len(modes))
        self._log_passed = -np.linalg.slogdet(precision)[1].sum()
        self._narrowed = np.linalg.inv(precision)
        self.passed = self._narrowed * (self._sd[..., None] / self._sd[:, None])
        self.weights = (np.eye(len(modes)) - self._narrowed) / self._both_sds

        schur = np.empty((len(columns.mode), len(columns.mode)))
        for mode, own in enumerate(columns.of_mode):
            checkpoint()
            # Later modes have few columns, so each is paired with those after it.
            later = slice(own.start, None)
            weighted = jacobian[:, later] * self.weights[:, mode, columns.mode[later]]
            schur[own, later] = jacobian[:, own].T @ weighted
            schur[later, own] = schur[own, later].T
        return columns.gather(columns.gather(schur).T).T

    @property
    def _both_sds(self) -> Array:
        return self._sd[..., None] * self._sd[:, None]

    @property
    def own_covariance(self) -> Array:
        """Of the effects, given theta."""
        return self._narrowed * self._both_sds

    @cached_property
    def leverage(self) -> Array:
        columns, jacobian = self.model.columns, self.model.jacobian
        covariance = self.covariance[columns.coefficient][:, columns.coefficient]
        leverage = np.empty(self.weights.shape)
        for mode, own in enumerate(columns.of_mode):
            checkpoint()
            later = slice(own.start, None)
            products = (jacobian[:, own] @ covariance[own, later]) * jacobian[:, later]
            sums = np.add.reduceat(products, columns.starts[mode:] - own.start, axis=1)
            leverage[:, mode, mode:] = leverage[:, mode:, mode] = sums
        return leverage

    @cached_property
    def sum_variance(self) -> Array:
        modes = self.model.columns.modes
        in_modes = self.passed @ self.leverage @ self.passed.swapaxes(1, 2) + self.own_covariance
        return np.einsum("itr,tr->it", modes @ in_modes, modes).ravel()

    @property
    def left_out(self) -> Normal:
        variance = self.sum_variance / np.maximum(1 - self._information * self.sum_variance, 1e-12)
        return Normal(self.values - self._score * variance, variance)

    def _pull_variance(self) -> Array:
        taken = np.einsum("irs,irs->ir", self.weights @ self.leverage, self.weights)
        return (np.einsum("irr->ir", self.weights) - taken).ravel()

    def average_information(self, directions: Array) -> Array:
        weighted = self.weights @ self.model.in_modes(directions)
        half = self.inverse_factor @ self.model.back(weighted)
        return directions.T @ weighted.reshape(directions.shape) - half.T @ half

    def _solve(self, score: Array, at: State) -> State:
        model = self.model
        effects = model.in_modes(at.effects)
        score = model.in_modes(score) @ model.columns.modes
        pull = _apply(self.passed.swapaxes(1, 2), score) + _apply(self.weights, effects)
        gradient: Array = model.back(pull) - self.prior.precision * at.coefficients
        theta = linalg.cho_solve((self.factor, True), gradient, check_finite=False)
        moved = model.in_modes(model.times(theta))
        own = _apply(self.passed, self._sd**2 * score - effects + moved) - moved
        return State(theta, own.ravel())

    def combination(self, of_columns: Array, of_effects: Array) -> tuple[Array, Array, Array]:
        """Each polygon's weighted sum of the Jacobian's terms and its own effects.

        Gives the mode, the rows that multiply a change in theta, and the variance given theta.
        """
        model, columns = self.model, self.model.columns
        weighted = model.jacobian * of_columns
        mode = weighted @ self.state.coefficients[columns.coefficient]
        mode += row_dots(of_effects, model.in_modes(self.state.effects))
        taken_back = of_effects - _apply(self.passed.swapaxes(1, 2), of_effects)
        rows = columns.gather((weighted - model.jacobian * taken_back[:, columns.mode]).T).T
        return mode, rows, row_dots(of_effects, _apply(self.own_covariance, of_effects))
