"""The mixture over the integration points, reduced to one normal by matching its moments."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..distributions import MultivariateNormal, Normal
from ..likelihoods.likelihood import ExpectedLogLikelihood
from ..model.components.area_effect import ERROR
from ..model.components.spatial_field import SPATIAL
from ..model.predictive_process import PredictiveProcess
from ..progress import advance
from .aggregation import Aggregation
from .hyperparameters import IntegrationPoint
from .laplace import Laplace, LinearModel, find_mode
from .periods import SeriesMixture
from .posterior import AreaPeriod, AreaPosterior, Estimates, Levels
from .temporal import TemporalDesign


@dataclass(frozen=True)
class _AtRange:
    model: LinearModel
    shrinkage: Array  # the mean over the SDs, which change it too little for more to matter
    covariance: Array  # weighted: of its own coefficients with those at the estimated range


class Mixture:
    """Gathers the points one at a time, as each holds large matrices."""

    def __init__(self, method: Aggregation, range_: float, temporal: TemporalDesign | None) -> None:
        self._method, self._design, self._field = method, method.design, method.design.field(range_)
        self._temporal = temporal
        self._series: SeriesMixture | None = None
        self._ranges: list[_AtRange] = []
        self._covariance: Array | float = 0.0  # the mean of the points' own
        self._weights: list[float] = []
        self._means: list[Array] = []
        self._levels: list[Normal] = []
        self._left_out: list[Normal] = []
        self._log_sds: list[Array] = []
        self._within: list[float] = []

    def add(
        self,
        weight: float,
        mode: IntegrationPoint,
        points: Iterable[tuple[float, IntegrationPoint]],
    ) -> None:
        """The points of the method's current range, around their `mode`.

        All take the shift to the variational mean that is found at the mode.
        """
        self._variances, at_mode = mode.variances, mode.laplace
        method, width = self._method, self._design.width
        convert = self._conversion(method.basis.field, width)
        if self._temporal:  # It has only one range.
            self._series = SeriesMixture(self._temporal, mode, method.information, method.link)
        mean, spatial = variational_mean(at_mode), mode.variances.index(SPATIAL)
        shift = mean.state.moved(at_mode.state, -1)
        within = np.mean(mode.variances.sources[spatial].field_within)
        covariance, shrinkage = np.zeros(convert.shape), np.zeros(at_mode.shrinkage.shape)
        for done, (share, point) in enumerate(points):
            advance(done / (2 * len(mode.log_sds) + 1))
            fit = point.laplace
            covariance += share * fit.covariance[:width, :width]
            shrinkage += share * fit.shrinkage
            self._weights.append(weight * share)
            coefficients = fit.state.coefficients + shift.coefficients
            self._means.append(convert @ coefficients[:width])
            self._levels.append(
                Normal(fit.levels + mean.levels - at_mode.levels, fit.level_variance)
            )
            self._left_out.append(fit.left_out)
            self._log_sds.append(point.log_sds)
            self._within.append(np.exp(2 * point.log_sds[spatial]) * within)
            if self._series:
                self._series.add(weight * share, point, coefficients, self._levels[-1].mean)
        converted = weight * covariance @ convert.T
        self._covariance += convert @ converted
        self._ranges.append(_AtRange(at_mode.model, shrinkage, converted))

    def reduced(self) -> AreaPosterior:
        """Covariances are the mean of the points' own, plus the covariance of their means."""
        weights, width = np.array(self._weights), self._design.width
        mean = weights @ self._means
        apart = weights[:, None] * (self._means - mean)
        covariance = self._covariance + (self._means - mean).T @ apart
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        levels, left_out = (
            Normal.mix(self._weights, each) for each in (self._levels, self._left_out)
        )
        if self._series:
            periods, change = self._series.reduced(levels, left_out, width)
        else:
            loading = self._loading(levels, factor, apart)
            periods, change = (AreaPeriod(Levels(levels, loading), left_out),), None

        log_sds, unit = np.array(self._log_sds), self._method.link.unit
        spatial, error = (log_sds[:, self._variances.index(name)] for name in (SPATIAL, ERROR))
        log_within = np.log(np.maximum(self._within, 1e-300))
        log_within -= weights @ log_within
        return AreaPosterior(
            MultivariateNormal(mean, factor),
            periods,
            Estimates(
                self._field.range, *(float(np.exp(weights @ s) * unit) for s in (spatial, error))
            ),
            error_variance=float(weights @ np.exp(2 * error)),
            field_variance=float(weights @ np.exp(log_within + 2 * weights @ spatial)),
            field_within=float(weights @ self._within),
            log_variance=float(weights @ log_within**2),
            change=change,
        )

    def _loading(self, levels: Normal, factor: Array, apart: Array) -> Array:
        """Of one period. `apart` has each point's weighted departure from the mean coefficients."""
        # A covariance with the coefficients, times this, is a loading on the normals.
        whiten = linalg.lapack.dtrtri(factor, lower=1)[0].T
        loading = np.array([each.mean - levels.mean for each in self._levels]).T @ (apart @ whiten)
        for each in self._ranges:
            loading += each.model.sensitivity(each.shrinkage, each.covariance @ whiten)
        return loading.astype("f4")

    def _conversion(self, field: PredictiveProcess, width: int) -> Array:
        """To the coefficients that give the same values at the knots, at the estimated range."""
        by_knot, convert = self._design.by_knot, np.eye(width)
        if field.range != self._field.range:
            # The intercept takes a longer range's common level, which would sag between the knots.
            # Its share is our heuristic.
            share = max(1 - self._field.range / field.range, 0)
            convert[0, by_knot] = field.factor.mean(axis=0) * share
            convert[by_knot, by_knot] = self._field.whiten((field.factor - convert[0, by_knot]).T).T
        return convert


def variational_mean(mode: Laplace) -> Laplace:
    """The normal of this covariance that maximises the evidence lower bound.

    With few cases the posterior is skewed, and a normal at its mode would expect too many (van
    Niekerk and Rue 2024).
    """
    expected = ExpectedLogLikelihood(mode.model.likelihood, mode.marginals.sd)
    return find_mode(replace(mode.model, likelihood=expected), mode.prior, mode.state, 1e-3)
