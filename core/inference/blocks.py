"""The algebra of `laplace` for a series, where each area has a block of effects.

In area i, with U_i of shape (periods, modes) and g = common @ theta, the levels are

    offset + g + U_i (J_i theta + e_i) + x_i + noise_i

The modes are few: a constant, which alone takes the slope; slow changes; harmonics of the year;
and what covariates have changed. Each column of J lies in one mode. `chains` eliminates x and the
noise, and then e_i is eliminated as a small dense block. That leaves theta, as in one period.

An area's effects are e_i, then the innovations of x, then the noise. Effects and levels are flat
wherever the solver sees them, area by area. Forecasts are periods with no information.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..arrays import Array, blocks, diagonal, matvec, transpose, vecmat
from ..distributions import Normal
from ..progress import checkpoint
from ..threads import in_threads
from .chains import Chains, accumulate
from .laplace import Laplace, LinearModel, Prior, State

# In the levels' variances, so many eigenvectors of the covariance of g are exact: as many as this
# many values allow, but no fewer than the least. Of the others, only the diagonal counts.
_EXACT_VALUES, _LEAST_EXACT = 1_000_000, 24
_WORTH_THREADS = 5_000  # levels


@dataclass(frozen=True)
class Layout:
    """Where the coefficients and the effects act. A coefficient may have several columns."""

    modes: Array  # (modes, areas, periods): U
    persistence: Array  # (periods,), of x
    mode: Array  # of each column of J, ascending
    coefficient: Array  # of each column of J
    common: Array  # (periods, the last coefficients)

    @property
    def size(self) -> int:
        """How many effects an area has."""
        return len(self.modes) + 2 * len(self.persistence)

    def split(self, flat: Array) -> list[Array]:
        """Effects or sums, each with a row for an area: in the modes, innovations and noise."""
        by_area = flat.reshape(-1, self.size)
        return np.hsplit(by_area, [len(self.modes), len(self.modes) + len(self.persistence)])

    @cached_property
    def of_mode(self) -> list[slice]:
        ends = np.searchsorted(self.mode, np.arange(len(self.modes) + 1))
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def _gathering(self) -> sparse.csr_matrix:
        count = len(self.mode)
        return sparse.csr_matrix((np.ones(count), (self.coefficient, np.arange(count))))

    @property
    def width(self) -> int:
        return int(self._gathering.shape[0] + self.common.shape[1])

    def spread(self, coefficients: Array) -> tuple[Array, Array]:
        """From a row for each coefficient to one for each column of J, and for each period of g."""
        return coefficients[self.coefficient], self.common @ coefficients[-self.common.shape[1] :]

    def gather(self, by_column: Array, by_period: Array) -> Array:
        """The transpose of `spread`."""
        return np.concatenate([self._gathering @ by_column, self.common.T @ by_period])


@dataclass(frozen=True)
class BlockModel(LinearModel):
    """`jacobian` has a row for each area, and `slope` a value. The sums have g with the noise."""

    layout: Layout = None  # type: ignore[assignment]  # It follows fields with defaults.

    def by_area(self, levels: Array) -> Array:
        return levels.reshape(len(self.jacobian), -1)

    @cached_property
    def modes(self) -> Array:
        if np.all(self.slope == 1):
            return self.layout.modes
        modes = self.layout.modes.copy()
        modes[0] *= np.reshape(self.slope, (-1, 1))
        return modes

    def zeros(self) -> State:
        return State(np.zeros(self.layout.width), np.zeros(len(self.jacobian) * self.layout.size))

    def in_modes(self, by_column: Array) -> Array:
        """J times them, of shape (modes, areas, ...)."""
        return np.array([self.jacobian[:, own] @ by_column[own] for own in self.layout.of_mode])

    def from_modes(self, by_mode: Array) -> Array:
        """The transpose of `in_modes`."""
        spans = zip(self.layout.of_mode, by_mode)
        return np.concatenate([self.jacobian[:, own].T @ values for own, values in spans])

    def times(self, coefficients: Array) -> Array:
        by_column, common = self.layout.spread(coefficients)
        sums = np.zeros((len(self.jacobian), self.layout.size, *coefficients.shape[1:]))
        sums[:, : len(self.modes)] = self.in_modes(by_column).swapaxes(0, 1)
        sums[:, -len(common) :] = common
        return sums.reshape(-1, *coefficients.shape[1:])

    def to_levels(self, sums: Array) -> Array:
        amplitudes, innovations, noise = self.layout.split(sums)
        own = accumulate(self.layout.persistence, innovations) + noise
        return (vecmat(amplitudes, _stacked(self.modes)) + own).ravel()

    def laplace(self, prior: Prior, state: State) -> BlockLaplace:
        return BlockLaplace(self, prior, state)

    def with_columns(self, columns: Array, slope: Array | None = None) -> BlockModel:
        jacobian = np.hstack([columns, self.jacobian[:, columns.shape[1] :]])
        return replace(self, jacobian=jacobian, slope=self.slope if slope is None else slope)

    def invariant_effects(self, state: State) -> Array:
        return state.effects[:: self.layout.size]

    def effects_for(self, levels: Array, state: State) -> Array:
        missing = self.by_area(levels - self.to_levels(self.sums(state))).mean(axis=1)
        return state.effects + self.as_sums(missing / self.slope)

    def as_sums(self, by_area: Array) -> Array:
        return np.outer(by_area, np.arange(self.layout.size) == 0).ravel()

    def with_changes(self, by_area: Array, state: State) -> Array:
        sums = self.sums(state)
        sums[:: self.layout.size] = 0
        return (by_area[:, None] + self.by_area(self.to_levels(sums))).ravel()


def _stacked(by_mode: Array) -> Array:
    """From shape (modes, areas, periods) to a matrix for each area."""
    return by_mode.swapaxes(0, 1)


class BlockLaplace(Laplace):
    """With R and W those of `chains`, and s = J_i theta, the amplitudes s + e_i given theta are

        normal, of mean S s - D Y' g and covariance D,

    where Y = W U, D = (diag(1 / d) + U' Y)^-1, and the shrinkage S = D diag(1 / d). `shrinkage`
    and `weights`, which is S' U' Y, have shape (areas, modes, modes).
    """

    model: BlockModel

    def _eliminate_effects(self) -> Array:
        model, layout = self.model, self.model.layout
        variances, *of_chains = layout.split(self.prior.effect_variance)
        information = model.by_area(self._information)
        self._chains = Chains(information, layout.persistence, *of_chains)
        self._responses = self._chains.response(model.modes)
        self._weighted = _stacked(information * self._responses)
        self._of_sums = self._weighted @ transpose(_stacked(model.modes))

        self._sd = sd = np.sqrt(variances)
        factor = np.linalg.cholesky(
            np.eye(sd.shape[1]) + sd[..., None] * self._of_sums * sd[:, None]
        )
        self._log_shrinkage = self._chains.log_shrinkage - 2 * np.log(diagonal(factor)).sum()
        inverse = np.linalg.inv(factor)
        root = inverse * sd[:, None]
        self._conditional = transpose(root) @ root
        self.shrinkage = transpose(root) @ inverse / sd[:, None]
        self.weights = transpose(self.shrinkage) @ self._of_sums

        def of_common() -> Array:
            absorbed = (root @ self._weighted).reshape(-1, information.shape[1])
            return self._chains.total_weights() - absorbed.T @ absorbed

        def of_both() -> Array:
            return model.from_modes(_stacked(transpose(self.shrinkage) @ self._weighted))

        common, columns, between = self._together(of_common, self._of_columns, of_both)
        halves = layout.gather(columns, between.T), layout.gather(between, common)
        return layout.gather(halves[0].T, halves[1].T)

    def _of_columns(self) -> Array:
        """The sum over the areas of J' weights J."""
        layout, jacobian = self.model.layout, self.model.jacobian
        total = np.empty((len(layout.mode), len(layout.mode)))
        for mode, own in enumerate(layout.of_mode):
            checkpoint()
            # Later modes have few columns, so each is paired with those after it.
            later = slice(own.start, None)
            weighted = self.weights[:, mode].take(layout.mode[later], axis=1)
            weighted *= jacobian[:, later]
            total[own, later] = jacobian[:, own].T @ weighted
            total[later, own] = total[own, later].T
        return total

    def _together(self, *jobs: Callable[[], Array]) -> list[Array]:
        if len(self.levels) < _WORTH_THREADS:
            return [job() for job in jobs]
        return in_threads(lambda job: job(), jobs)

    def _passed_on(self, score: Array) -> tuple[Array, Array]:
        """From a gradient in the levels to one in each area's s, and in its g."""
        in_modes = matvec(_stacked(self._responses), score)
        absorbed = vecmat(matvec(self._conditional, in_modes), self._weighted)
        return vecmat(in_modes, self.shrinkage), self._chains.passed_on(score) - absorbed

    def _in_coefficients(self, in_modes: Array, in_common: Array) -> Array:
        return self.model.layout.gather(self.model.from_modes(in_modes.T), in_common.sum(axis=0))

    def _solve(self, score: Array, at: State) -> State:
        model = self.model
        information = model.by_area(self._information)
        score = model.by_area(score + self._information * model.to_levels(at.effects))
        gradient = self._in_coefficients(*self._passed_on(score))
        gradient -= self.prior.precision * at.coefficients
        theta = linalg.cho_solve((self.factor, True), gradient, check_finite=False)
        by_column, common = model.layout.spread(theta)
        score -= information * (common + vecmat(model.in_modes(by_column).T, _stacked(model.modes)))
        own = matvec(self._conditional, matvec(_stacked(self._responses), score))
        score -= information * vecmat(own, _stacked(model.modes))
        return State(theta, np.hstack([own, *self._chains.effects(score)]).ravel() - at.effects)

    def average_information(self, directions: Array) -> Array:
        levels = np.array([self.model.to_levels(each) for each in directions.T.copy()])
        passed = [self._passed_on(self.model.by_area(self._information * v)) for v in levels]
        half = self.inverse_factor @ np.array([self._in_coefficients(*p) for p in passed]).T
        return levels @ np.array([weighted.ravel() for _, weighted in passed]).T - half.T @ half

    # The posterior's variances

    @cached_property
    def _covariances(self) -> tuple[Array, Array, Array]:
        """Among the columns' coefficients, between them and g, and of g."""
        layout = self.model.layout
        by_column, by_period = layout.spread(self.covariance)
        return *layout.spread(by_column.T), layout.spread(by_period.T)[1]

    @cached_property
    def regression_variance(self) -> Array:
        """Of s, of shape (areas, modes, modes)."""
        layout, jacobian = self.model.layout, self.model.jacobian
        variance = np.empty(self.weights.shape)
        member = np.eye(len(layout.modes))[layout.mode]
        for mode, own in enumerate(layout.of_mode):
            checkpoint()
            later = slice(own.start, None)
            products = (jacobian[:, own] @ self._covariances[0][own, later]) * jacobian[:, later]
            variance[:, mode, mode:] = variance[:, mode:, mode] = products @ member[later, mode:]
        return variance

    @cached_property
    def _variances(self) -> tuple[Array, Array]:
        """Of the levels, and of e_i over its prior variance. y is Y' g, and c a covariance."""
        _, between, c_gg = self._covariances
        weighted, shrinkage, conditional = self._weighted, self.shrinkage, self._conditional
        responses = self._responses
        c_yg, from_common, c_ss = self._together(
            lambda: (_stacked(weighted).reshape(-1, len(c_gg)) @ c_gg).reshape(responses.shape),
            lambda: self._from_common(c_gg),
            lambda: self.regression_variance,
        )
        c_sg, c_yg = _stacked(self.model.in_modes(between.T)), _stacked(c_yg)
        c_sy, c_yy = c_sg @ transpose(weighted), c_yg @ transpose(weighted)

        def variance_of(of_s: Array, of_y: Array) -> Array:
            cross = of_s @ c_sy @ transpose(of_y)
            both = of_s @ c_ss @ transpose(of_s) + of_y @ c_yy @ transpose(of_y)
            return conditional + both + cross + transpose(cross)

        of_effects = diagonal(variance_of(conditional @ self._of_sums, conditional)) / self._sd**2
        with_levels: Array = variance_of(shrinkage, -conditional) @ _stacked(self._responses)
        with_common = np.ascontiguousarray(_stacked(shrinkage @ c_sg - conditional @ c_yg))
        with_levels += 2 * _stacked(self._chains.response(with_common))
        of_levels = np.einsum("imt,mit->it", with_levels, self._responses)
        return (of_levels + self._chains.level_variance + from_common).ravel(), of_effects

    def _from_common(self, covariance: Array) -> Array:
        """The diagonal of R covariance R'."""
        sizes, vectors = np.linalg.eigh(covariance)
        roots = (vectors * np.sqrt(np.maximum(sizes, 0))).T[::-1]
        exact, others = np.split(roots, [max(_EXACT_VALUES // len(self.levels), _LEAST_EXACT)])
        variance = self._chains.response_variance((others**2).sum(axis=0))
        for block in blocks(len(exact), len(self.levels)):
            moved = self._chains.response(np.ascontiguousarray(exact[block, None]))
            variance += np.einsum("kit,kit->it", moved, moved)
        return variance

    @property
    def level_variance(self) -> Array:
        return self._variances[0]

    @property
    def left_out(self) -> Normal:
        kept = np.maximum(1 - self._information * self.level_variance, 1e-12)
        variance = self.level_variance / kept
        return Normal(self.levels - self._score * variance, variance)

    def _score_variance(self) -> Array:
        """Times d, it is an effect's degrees of freedom: 1 less its posterior variance over d.

        With the coefficients' they add up to the sum of I var(level), which gives those of the
        innovations together. They are shared evenly, as one SD scales all innovations.
        """
        _, innovation, noise = self.model.layout.split(self.prior.effect_variance)
        leverage = self._information * self.level_variance
        of_modes = 1 - self._variances[1]
        of_noise = noise * self.model.by_area(self._information * (1 - leverage))
        of_coefficients = 1 - self.prior.precision * np.diag(self.covariance)
        left = leverage.sum() - of_modes.sum() - of_noise.sum() - of_coefficients.sum()
        of_innovations = np.full(innovation.shape, left / innovation.size)
        return np.hstack([of_modes, of_innovations, of_noise]).ravel() / self.prior.effect_variance

    def rows(self, weights: Array) -> Array:
        """For each area's sum of its levels with these weights on the periods: its derivative, as
        the effects follow, in the columns' coefficients and then in g. Of shape (areas, both)."""
        in_modes, in_common = self._passed_on(np.tile(weights, (len(self._sd), 1)))
        return np.hstack([self.model.jacobian * in_modes[:, self.model.layout.mode], in_common])

    def sum_variance(self, weights: Array) -> Array:
        """Of those sums."""
        rows, (of_columns, between, of_common) = self.rows(weights), self._covariances
        shared = rows @ np.block([[of_columns, between.T], [between, of_common]]) * rows
        in_modes = (self._responses @ weights).T
        own = (in_modes * matvec(self._conditional, in_modes)).sum(axis=1)
        return shared.sum(axis=1) + own + self._chains.sum_variance(weights)
