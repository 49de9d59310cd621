"""The posterior of the log SDs at one range: its mode, and a few points that integrate over it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.optimize import minimize

from ..arrays import Array
from .aggregation import Aggregation
from .laplace import Laplace, LinearModel, State, find_mode, line_search
from .variances import VarianceComponents

_MODE_TOLERANCE = 0.005
_EXACT_TOLERANCE = 1e-3
_LAST_STEP = 1.0  # the gain in log density up to which it keeps its linearisation
_LONGEST_STEP = 3.0
ROUGH = 0.3  # a tolerance from which a Hessian is kept until the information has drifted this far:
_DRIFT = 0.05
PRECISE = 0.08  # the posterior SD of a log SD that is not worth integrating over


@dataclass(frozen=True)
class HyperparameterPosterior:
    """The Laplace approximation of the marginal likelihood, times the SDs' priors.

    A `tolerance` is the gain in its log that is not worth another step.
    """

    variances: VarianceComponents
    free: Array  # which SDs are estimated

    def evaluate(
        self, model: LinearModel, log_sds: Array, state: State, tolerance: float = 1
    ) -> IntegrationPoint:
        prior, drift = self.variances.prior(log_sds), _DRIFT * (tolerance >= ROUGH)
        laplace = find_mode(model, prior, state, min(tolerance / 10, _MODE_TOLERANCE), drift)
        return IntegrationPoint(self, log_sds, laplace)

    def evaluate_near(
        self, known: IntegrationPoint, log_sds: Array, tolerance: float = 1
    ) -> IntegrationPoint:
        """A first step with the Hessian of `known` often spares making another."""
        model, state = known.laplace.model, known.laplace.state
        prior = self.variances.prior(log_sds)
        step = known.laplace.step_under(prior)
        better = line_search(lambda at: model.log_joint(at, prior), state, step)
        return self.evaluate(model, log_sds, better or state, tolerance)

    def optimise(
        self, method: Aggregation, log_sds: Array, state: State, tolerance: float
    ) -> IntegrationPoint:
        """Optimises on the linear model and linearises anew, until the mode stays put."""
        point = self.evaluate(method.model, log_sds, state, tolerance)
        of_mode = max(_EXACT_TOLERANCE, tolerance / 10)
        size = max(len(method.information) / 500, 1)  # A step is spread over all the areas.
        for _ in range(6):
            point = self.optimise_linear(point, tolerance)
            laplace = method.refine(point.laplace, size * of_mode, size * _LAST_STEP)
            if laplace is point.laplace:
                break
            point = IntegrationPoint(self, point.log_sds, laplace)
            if point.decrement < 2 * tolerance:
                break
            point = self.evaluate(laplace.model, point.log_sds, laplace.state, tolerance)
        return point

    def optimise_linear(self, start: IntegrationPoint, tolerance: float) -> IntegrationPoint:
        """By the dogleg trust-region method, with the linear model held."""
        if start.decrement < tolerance:
            return start
        # In these coordinates the posterior is roughly a standard normal.
        axes = start.axes
        origin = np.zeros(axes.shape[1])
        held, last = {"best": start, "last": start}, origin.copy()
        first_log_sds, newton = start.log_sds, start.gradient @ axes
        # The first step may be Newton's, as far as a factor of e in any SD.
        radius = np.linalg.norm(newton) / np.abs(axes @ newton).max()

        def point_at(z: Array) -> IntegrationPoint:
            if not np.array_equal(z, last):
                best, last[:] = held["best"], z
                log_sds = np.clip(first_log_sds + axes @ z, -12, 8)
                held["last"] = self.evaluate_near(best, log_sds, tolerance)
                held["best"] = max(best, held["last"], key=lambda point: point.log_density)
            return held["last"]

        minimize(
            lambda z: -point_at(z).log_density,
            origin,
            jac=lambda z: -point_at(z).gradient @ axes,
            hess=lambda z: axes.T @ point_at(z).curvature @ axes,
            method="dogleg",
            options={
                "gtol": np.sqrt(2 * tolerance),
                "initial_trust_radius": min(radius, 1e5),
                "max_trust_radius": 1e6,
                "maxiter": 30,
            },
        )
        # The optimiser's reference cycles would keep each point's large matrices alive.
        held.pop("last")
        return held.pop("best")

    def integration_points(
        self, mode: IntegrationPoint, lengths: Array | None = None
    ) -> Iterator[tuple[float, IntegrationPoint]]:
        """Weights and points: the mode first, and then two on each of the k axes.

        They are 2k + 1 sigma points (Julier and Uhlmann 1997), at the radius sqrt(k + 1) at which a
        normal gets its variance. Each side of an axis is scaled: our own partial adjustment for
        skewness. `lengths` has two guesses for each axis, and is left with what was found.
        """
        count = int(self.free.sum())
        radius = np.sqrt(count + 1)
        lengths = np.full((count, 2), np.nan) if lengths is None else lengths
        is_wide = np.abs(mode.axes).max(axis=0, initial=0) > PRECISE
        yield 1 - is_wide.sum() / (count + 1), mode
        for axis, pair in compress(zip(mode.axes.T, lengths), is_wide):
            sides = zip((axis, -axis), pair)
            pair[:], points = zip(*(self._axial_point(mode, a, radius, g) for a, g in sides))
            yield from zip(pair / pair.sum() / (count + 1), points)

    def _axial_point(
        self, mode: IntegrationPoint, axis: Array, radius: float, guess: float
    ) -> tuple[float, IntegrationPoint]:
        """How far along `axis` the log density has fallen by radius^2 / 2, and the point there."""
        longest, point = _LONGEST_STEP / np.abs(axis).max(), mode
        length, power = min(radius, longest / 2) if np.isnan(guess) else min(guess, longest), 2.0
        before = None
        for _ in range(3):
            point, reached = self.evaluate_near(point, mode.log_sds + length * axis), length
            shortfall = np.log(radius**2 / 2 / max(mode.log_density - point.log_density, 1e-2))
            if abs(shortfall) < 0.2 or (shortfall > 0 and length >= longest):
                break
            if before is not None:
                # The fall grows as a power of the length, which two points reveal.
                power = np.clip((before[1] - shortfall) / np.log(length / before[0]), 1, 6)
            before = length, shortfall
            length = min(length * np.clip(np.exp(shortfall / power), 0.3, 3), longest)
        return reached, point


@dataclass(frozen=True)
class IntegrationPoint:
    """A value of the log SDs, with the Laplace approximation that it gives."""

    posterior: HyperparameterPosterior
    log_sds: Array
    laplace: Laplace

    @property
    def variances(self) -> VarianceComponents:
        return self.posterior.variances

    @cached_property
    def log_density(self) -> float:
        return self.laplace.log_marginal + self.variances.log_hyperprior(self.log_sds)

    @cached_property
    def _marginal_gradient(self) -> Array:
        return self.variances.gradient(self.laplace, self.log_sds, moving_mode=True)

    @property
    def gradient(self) -> Array:
        return self._marginal_gradient + self.variances.hyperprior_gradient(self.log_sds)

    @cached_property
    def curvature(self) -> Array:
        """Minus the Hessian, roughly. The last term is what taking logs adds below the mode."""
        information = self.variances.average_information(self.laplace, self.log_sds)
        from_logs = np.diag(np.maximum(-2 * self._marginal_gradient, 0) + 1e-3)
        return information + self.variances.hyperprior_curvature(self.log_sds) + from_logs

    @cached_property
    def axes(self) -> Array:
        """Columns that span the free log SDs, each about one posterior SD long."""
        free = self.posterior.free
        axes = np.zeros((len(free), free.sum()))
        if free.any():
            sizes, directions = np.linalg.eigh(self.curvature[np.ix_(free, free)])
            # The symmetric root, as eigenvectors alone turn freely when two sizes are alike.
            axes[free] = directions / np.sqrt(np.maximum(sizes, 1e-3)) @ directions.T
        return axes

    @property
    def decrement(self) -> float:
        """Half the squared Newton decrement: what a Newton step would gain in log density."""
        return float(((self.gradient @ self.axes) ** 2).sum()) / 2

    @property
    def mode(self) -> Array:
        """The log SDs after that step."""
        return self.log_sds + np.clip(self.axes @ (self.gradient @ self.axes), -1, 1)

    @property
    def log_integral(self) -> float:
        """Of the density over the log SDs, by Laplace's method, up to a constant."""
        volume = np.linalg.slogdet(self.axes[self.posterior.free])[1]
        return self.log_density + self.decrement + float(volume)
