"""The posterior of the SDs at one range: its optimum, and a few points that integrate over it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from ..arrays import Array
from .aggregation import Aggregation
from .hyperpriors import SdPrior
from .laplace import Laplace, LinearModel, State, find_mode, line_search
from .scales import Scales

_MODE_TOLERANCE = 0.005
_EXACT_TOLERANCE = 1e-3
_LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Conditional:
    scales: Scales
    prior: SdPrior
    free: Array

    def at(self, model: LinearModel, log_sds: Array, state: State, precision: float = 1) -> Point:
        tolerance = min(precision / 10, _MODE_TOLERANCE)
        return Point(self, log_sds, find_mode(model, self.scales.prior(log_sds), state, tolerance))

    def near(self, known: Point, log_sds: Array, precision: float = 1) -> Point:
        """A first step with the Hessian of `known` often spares making another."""
        model, state = known.laplace.model, known.laplace.state
        prior = self.scales.prior(log_sds)
        step = known.laplace.towards(prior)
        better = line_search(lambda at: model.log_joint(at, prior), state, step)
        return self.at(model, log_sds, better or state, precision)

    def settle(self, method: Aggregation, log_sds: Array, state: State, precision: float) -> Point:
        """Optimise on the linear model and linearise anew, until the optimum stays put.

        `precision` is the gain in log posterior that is not worth another round.
        """
        point = self.at(method.model, log_sds, state, precision)
        for _ in range(6):
            point = self.optimise(point, precision)
            laplace = method.refine(point.laplace, max(_EXACT_TOLERANCE, precision / 10))
            if laplace is point.laplace:
                break
            point = Point(self, point.log_sds, laplace)
            if point.promise < 2 * precision:
                break
            point = self.at(laplace.model, point.log_sds, laplace.state, precision)
        return point

    def optimise(self, start: Point, precision: float) -> Point:
        if start.promise < precision:
            return start
        # In these coordinates the posterior is roughly a standard normal.
        axes = start.axes
        origin = np.zeros(axes.shape[1])
        held, last = {"best": start, "last": start}, origin.copy()
        first_log_sds, newton = start.log_sds, start.gradient @ axes
        # The first step may be Newton's, as far as a factor of e in any SD.
        radius = np.linalg.norm(newton) / np.abs(axes @ newton).max()

        def point_at(z: Array) -> Point:
            if not np.array_equal(z, last):
                best, last[:] = held["best"], z
                log_sds = np.clip(first_log_sds + axes @ z, -12, 8)
                held["last"] = self.near(best, log_sds, precision)
                held["best"] = max(best, held["last"], key=lambda point: point.value)
            return held["last"]

        minimize(
            lambda z: -point_at(z).value,
            origin,
            jac=lambda z: -point_at(z).gradient @ axes,
            hess=lambda z: axes.T @ point_at(z).curvature @ axes,
            method="dogleg",
            options={
                "gtol": np.sqrt(2 * precision),
                "initial_trust_radius": min(radius, 1e5),
                "max_trust_radius": 1e6,
                "maxiter": 30,
            },
        )
        # The optimiser's reference cycles would keep each point's large matrices alive.
        held.pop("last")
        return held.pop("best")

    def integration_points(
        self, centre: Point, lengths: Array | None = None
    ) -> Iterator[tuple[float, Point]]:
        """Weights and points: the centre, and two on each axis, stretched to follow the skew.

        `lengths` has two guesses for each axis, and is left with what was found.
        """
        count = int(self.free.sum())
        radius = np.sqrt(count + 1)
        lengths = np.full((count, 2), np.nan) if lengths is None else lengths
        yield 1 / (count + 1), centre
        for axis, pair in zip(centre.axes.T, lengths):
            pair[:], points = zip(
                *(self._fallen(centre, s * axis, radius, guess) for s, guess in zip((1, -1), pair))
            )
            yield from zip(pair / pair.sum() / (count + 1), points)

    def _fallen(
        self, centre: Point, axis: Array, radius: float, guess: float
    ) -> tuple[float, Point]:
        """The point along `axis` whose density has fallen as a normal's does at `radius`."""
        longest, point = _LONGEST_STEP / np.abs(axis).max(), centre
        length, power = min(radius, longest / 2) if np.isnan(guess) else min(guess, longest), 2.0
        before = None
        for _ in range(3):
            point, reached = self.near(point, centre.log_sds + length * axis), length
            short = np.log(radius**2 / 2 / max(centre.value - point.value, 1e-2))
            if abs(short) < 0.2 or (short > 0 and length >= longest):
                break
            if before is not None:
                # The fall grows as a power of the length, which two points reveal.
                power = np.clip((before[1] - short) / np.log(length / before[0]), 1, 6)
            before = length, short
            length = min(length * np.clip(np.exp(short / power), 0.3, 3), longest)
        return reached, point


@dataclass(frozen=True)
class Point:
    """A value of the log SDs, with the mode that it gives."""

    given: Conditional
    log_sds: Array
    laplace: Laplace

    @cached_property
    def value(self) -> float:
        return self.laplace.log_marginal + self.given.prior.log_density(self.log_sds)

    @cached_property
    def _marginal_gradient(self) -> Array:
        return self.given.scales.gradient(self.laplace, self.log_sds, moving_mode=True)

    @property
    def gradient(self) -> Array:
        return self._marginal_gradient + self.given.prior.gradient(self.log_sds)

    @cached_property
    def curvature(self) -> Array:
        """Minus the Hessian, roughly. The last term is what taking logs adds below the optimum."""
        information = self.given.scales.average_information(self.laplace, self.log_sds)
        from_logs = np.diag(np.maximum(-2 * self._marginal_gradient, 0) + 1e-3)
        return information + self.given.prior.curvature(self.log_sds) + from_logs

    @cached_property
    def axes(self) -> Array:
        """Columns that span the free log SDs, each about one posterior SD long."""
        free = self.given.free
        axes = np.zeros((len(free), free.sum()))
        if free.any():
            sizes, directions = np.linalg.eigh(self.curvature[np.ix_(free, free)])
            # The symmetric root, as eigenvectors alone turn freely when two sizes are alike.
            axes[free] = directions / np.sqrt(np.maximum(sizes, 1e-3)) @ directions.T
        return axes

    @property
    def promise(self) -> float:
        """What a Newton step would gain."""
        return float(((self.gradient @ self.axes) ** 2).sum()) / 2

    @property
    def log_mass(self) -> float:
        """The log posterior of this range, with the SDs integrated out."""
        volume = np.linalg.slogdet(self.axes[self.given.free])[1]
        return self.value + self.promise + float(volume)
