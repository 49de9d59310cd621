"""The algebra of `laplace` where each area has a block of effects, one for each mode of time.

The sums J theta + e have shape (areas, modes), and each column of J lies in one mode. An area's
levels, of shape (periods,), are offset + U sums, with U the modes. Only the constant mode, which
is the first, takes the slope. Both arrays are flat wherever the solver sees them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..arrays import Array, diagonal, matvec, row_dots, transpose
from ..distributions import Normal
from ..progress import checkpoint
from .laplace import Laplace, LinearModel, Prior, State


@dataclass(frozen=True)
class ModeColumns:
    """Where the Jacobian's columns belong. A coefficient may have one in each of several modes."""

    modes: Array  # (periods, modes)
    mode: Array  # of each column, ascending, and with none left out
    coefficient: Array  # of each column
    invariant: int  # how many come first, and are time-invariant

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
class Functional:
    """In each area, the sum of its columns' terms and its effects with these weights."""

    of_columns: Array  # (columns,)
    of_effects: Array  # (areas, modes), or (modes,) for all alike


@dataclass(frozen=True)
class BlockModel(LinearModel):
    """`jacobian` has a row for each area, and `slope` a value."""

    columns: ModeColumns = ModeColumns(np.ones((1, 1)), np.zeros(1, int), np.zeros(1, int), 1)

    def by_area(self, flat: Array) -> Array:
        return flat.reshape(len(self.jacobian), len(self.columns.modes), *flat.shape[1:])

    @cached_property
    def slopes(self) -> Array:
        """Of shape (areas, modes)."""
        slopes = np.ones((len(self.jacobian), len(self.columns.modes)))
        slopes[:, 0] = self.slope
        return slopes

    @property
    def _constant(self) -> float:
        """The first mode's value in every period."""
        return float(self.columns.modes[0, 0])

    def zeros(self) -> State:
        return State(np.zeros(self.columns.coefficient.max() + 1), np.zeros(self.slopes.size))

    def times(self, coefficients: Array) -> Array:
        spread = coefficients[self.columns.coefficient]
        by_mode = [self.jacobian[:, own] @ spread[own] for own in self.columns.of_mode]
        return np.stack(by_mode, axis=1).reshape(-1, *coefficients.shape[1:])

    def transpose_times(self, by_mode: Array) -> Array:
        """J' times an array of shape (areas, modes, ...)."""
        spans = enumerate(self.columns.of_mode)
        products = [self.jacobian[:, own].T @ by_mode[:, mode] for mode, own in spans]
        return self.columns.gather(np.concatenate(products))

    def to_levels(self, sums: Array) -> Array:
        return (self.slopes * self.by_area(sums) @ self.columns.modes.T).ravel()

    def to_sums(self, levels: Array) -> Array:
        return (self.by_area(levels) @ self.columns.modes / self.slopes).ravel()

    def score_of_sums(self, score: Array) -> Array:
        return (self.by_area(score) @ self.columns.modes * self.slopes).ravel()

    def laplace(self, prior: Prior, state: State) -> BlockLaplace:
        return BlockLaplace(self, prior, state)

    def with_columns(self, columns: Array, slope: Array | None = None) -> BlockModel:
        jacobian = np.hstack([columns / self._constant, self.jacobian[:, columns.shape[1] :]])
        return replace(self, jacobian=jacobian, slope=self.slope if slope is None else slope)

    def invariant_effects(self, state: State) -> Array:
        others = slice(self.columns.invariant, self.columns.of_mode[0].stop)
        terms = self.jacobian[:, others] @ state.coefficients[self.columns.coefficient[others]]
        return self._constant * (terms + self.by_area(state.effects)[:, 0])

    def as_sums(self, by_area: Array) -> Array:
        return np.outer(by_area / self._constant, np.arange(len(self.columns.modes)) == 0).ravel()

    def with_changes(self, by_area: Array, state: State) -> Array:
        changes = self.by_area(self.sums(state))[:, 1:] @ self.columns.modes[:, 1:].T
        return (by_area[:, None] + changes).ravel()

    def sensitivity(self, shrinkage: Array, period: int, matrix: Array) -> Array:
        return self.rows(self.functional(self.columns.modes[period]), shrinkage) @ matrix

    def functional(self, of_modes: Array) -> Functional:
        """The weighted sum of the modes, such as a period's level less the offset."""
        return Functional(of_modes[self.columns.mode], of_modes)

    def evaluate(self, functional: Functional, state: State) -> Array:
        terms = self._weighted_columns(functional) @ state.coefficients[self.columns.coefficient]
        return terms + row_dots(self.slopes * functional.of_effects, self.by_area(state.effects))

    def rows(self, functional: Functional, shrinkage: Array) -> Array:
        """Its derivative in theta, of shape (areas, width), as the effects follow theta."""
        of_effects = self.slopes * functional.of_effects
        absorbed: Array = of_effects - matvec(transpose(shrinkage), of_effects)
        rows: Array = (
            self._weighted_columns(functional) - self.jacobian * absorbed[:, self.columns.mode]
        )
        return self.columns.gather(rows.T).T

    def _weighted_columns(self, functional: Functional) -> Array:
        return self.jacobian * self.slopes[:, self.columns.mode] * functional.of_columns


class BlockLaplace(Laplace):
    """`shrinkage`, `weights` and `regression_variance` have shape (areas, modes, modes)."""

    model: BlockModel

    def _eliminate_effects(self) -> Array:
        model, columns = self.model, self.model.columns
        modes, jacobian = columns.modes, model.jacobian
        self._sd = np.sqrt(model.by_area(self.prior.effect_variance))
        scaled = modes * (model.slopes * self._sd)[:, None]
        scaled *= np.sqrt(model.by_area(self._information))[..., None]
        # Of the standardised effects, given theta.
        precision = transpose(scaled) @ scaled + np.eye(len(modes))
        self._log_shrinkage = -np.linalg.slogdet(precision)[1].sum()
        self._standard_covariance = covariance = np.linalg.inv(precision)
        self.shrinkage = covariance * (self._sd[..., None] / self._sd[:, None])
        self.weights = (np.eye(len(modes)) - covariance) / self._both_sds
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

    def conditional_variance(self, functional: Functional) -> Array:
        """Given theta, in each area."""
        weights = self.model.slopes * functional.of_effects * self._sd
        return row_dots(weights, matvec(self._standard_covariance, weights))

    @cached_property
    def regression_variance(self) -> Array:
        columns, jacobian = self.model.columns, self.model.jacobian
        covariance = self.covariance[columns.coefficient][:, columns.coefficient]
        variance = np.empty(self.weights.shape)
        for mode, own in enumerate(columns.of_mode):
            checkpoint()
            later = slice(own.start, None)
            products = (jacobian[:, own] @ covariance[own, later]) * jacobian[:, later]
            sums = np.add.reduceat(products, columns.starts[mode:] - own.start, axis=1)
            variance[:, mode, mode:] = variance[:, mode:, mode] = sums
        return variance

    @cached_property
    def level_variance(self) -> Array:
        modes, slopes = self.model.columns.modes, self.model.slopes
        of_sums = self.shrinkage @ self.regression_variance @ transpose(self.shrinkage)
        of_sums += self._standard_covariance * self._both_sds
        of_sums[:, 0] *= slopes[:, :1]
        of_sums[:, :, 0] *= slopes[:, :1]
        return np.einsum("itr,tr->it", modes @ of_sums, modes).ravel()

    @property
    def left_out(self) -> Normal:
        kept = np.maximum(1 - self._information * self.level_variance, 1e-12)
        variance = self.level_variance / kept
        return Normal(self.levels - self._score * variance, variance)

    def _score_variance(self) -> Array:
        explained = row_dots(self.weights @ self.regression_variance, self.weights)
        return (diagonal(self.weights) - explained).ravel()

    def average_information(self, directions: Array) -> Array:
        weighted = self.weights @ self.model.by_area(directions)
        half = self.inverse_factor @ self.model.transpose_times(weighted)
        return directions.T @ weighted.reshape(directions.shape) - half.T @ half

    def _solve(self, score: Array, at: State) -> State:
        model = self.model
        effects, score = model.by_area(at.effects), model.by_area(model.score_of_sums(score))
        reduced = matvec(transpose(self.shrinkage), score) + matvec(self.weights, effects)
        gradient: Array = model.transpose_times(reduced) - self.prior.precision * at.coefficients
        theta = linalg.cho_solve((self.factor, True), gradient, check_finite=False)
        moved = model.by_area(model.times(theta))
        own = matvec(self.shrinkage, self._sd**2 * score - effects + moved) - moved
        return State(theta, own.ravel())
