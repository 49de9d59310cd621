"""From the integration points of the hyperparameters to one Gaussian posterior between areas."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..arrays import Array, by_rows, times_lower
from ..model.design import Design
from ..model.distributions import Hyperparameters, Joint, Normal
from ..model.field import Field
from ..model.likelihoods import Blurred
from .conditional import Point
from .laplace import Laplace, find_mode
from .scales import ERROR, FIELD


@dataclass(frozen=True)
class Levels:
    """All that the areas' totals say. The knots' coefficients are for the estimated range."""

    joint: Joint
    hyperparameters: Hyperparameters
    left_out: Normal
    error_variance: float
    field_variance: float  # at the estimated range
    field_within: float  # its variance around an area's mean
    doubt: float  # the posterior variance of the logarithm of that

    @property
    def area(self) -> Normal:
        return self.joint.area


class Mixture:
    """Gathers the mean and covariance over all points, one range at a time."""

    def __init__(self, design: Design, range_: float) -> None:
        self._design, self._field = design, design.field(range_)
        self._covariance = np.zeros((design.width, design.width))
        self._cross = np.zeros((design.pieces.area_count, design.width))
        self._weights: list[float] = []
        self._means: list[Array] = []
        self._areas: list[Normal] = []
        self._left_out: list[Normal] = []
        self._log_sds: list[Array] = []
        self._within: list[float] = []

    def add(
        self, weight: float, points: list[tuple[float, Point]], field: Field, within: float
    ) -> None:
        """The first point is the centre."""
        convert, centre = self._conversion(field), points[0][1].laplace
        mean = variational_mean(centre)
        move = mean.state.coefficients - centre.state.coefficients
        covariance = sum(share * point.laplace.covariance for share, point in points)
        converted = weight * covariance @ convert.T
        self._covariance += convert @ converted
        # The SDs change what an area passes on too little for it to matter which goes with which.
        passed = centre.model.slope * np.sum([s * point.laplace.passed for s, point in points], 0)
        jacobian, cross = centre.model.jacobian, self._cross
        by_rows(lambda at: cross[at] + passed[at, None] * (jacobian[at] @ converted), cross)
        for share, point in points:
            fit = point.laplace
            self._weights.append(weight * share)
            self._means.append(convert @ (fit.state.coefficients + move))
            self._areas.append(replace(fit.area, mean=fit.values + mean.values - centre.values))
            self._left_out.append(fit.left_out)
            self._log_sds.append(point.log_sds)
            self._within.append(np.exp(2 * point.log_sds[FIELD]) * within)

    def levels(self, unit: float) -> Levels:
        weights, area = np.array(self._weights), Normal.mix(self._weights, self._areas)
        mean = weights @ self._means
        apart = weights[:, None] * (self._means - mean)
        covariance = self._covariance + (self._means - mean).T @ apart
        cross = self._cross
        cross += np.array([part.mean - area.mean for part in self._areas]).T @ apart
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        inverse, loading = linalg.lapack.dtrtri(factor, lower=1)[0], np.empty_like(cross, "f4")
        by_rows(lambda areas: times_lower(cross[areas], inverse), loading)
        log_sds = np.array(self._log_sds)
        sds = np.exp(weights @ log_sds) * unit
        typical = np.log(np.maximum(self._within, 1e-300))
        return Levels(
            Joint(mean, factor, area, loading),
            Hyperparameters(self._field.range, float(sds[FIELD]), float(sds[ERROR])),
            Normal.mix(self._weights, self._left_out),
            error_variance=float(weights @ np.exp(2 * log_sds[:, ERROR])),
            field_variance=float(
                weights @ np.exp(typical - weights @ typical + 2 * weights @ log_sds[:, FIELD])
            ),
            field_within=float(weights @ self._within),
            doubt=float(weights @ (typical - weights @ typical) ** 2),
        )

    def _conversion(self, field: Field) -> Array:
        """To the coefficients that give the same values at the knots, at the estimated range."""
        by_knot, convert = self._design.by_knot, np.eye(self._design.width)
        if field.range != self._field.range:
            # The intercept takes a longer range's common level, which would sag between the knots.
            convert[0, by_knot] = field.factor.mean(axis=0) * max(
                1 - self._field.range / field.range, 0
            )
            convert[by_knot, by_knot] = self._field.whiten((field.factor - convert[0, by_knot]).T).T
        return convert


def variational_mean(mode: Laplace) -> Laplace:
    """With few cases the posterior is skewed, and a normal at its mode would expect too many."""
    blurred = Blurred(mode.model.likelihood, mode.area.sd)
    return find_mode(replace(mode.model, likelihood=blurred), mode.prior, mode.state, 1e-3)
