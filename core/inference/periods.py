"""From the integration points of a series to each period's levels, its forecasts and its change.

Means and variances are those of the mixture. Correlations are those at the mode of the SDs.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..arrays import Array, row_dots
from ..distributions import Normal
from ..likelihoods.links import Link
from ..model.component import Space
from ..model.components.season import COMMON_SEASON
from ..model.processes import Process
from ..threads import in_threads
from .blocks import BlockLaplace
from .hyperparameters import IntegrationPoint
from .laplace import Laplace
from .posterior import AreaChange, AreaPeriod, Levels, TemporalPart
from .temporal import TemporalDesign

# Beyond the time-invariant normals, a period keeps those that move this many weighted sums of its
# areas: the total, and the field's leading patterns. The rest is independent between areas.
_SUMS = 32


def _of_series(fit: Laplace) -> BlockLaplace:
    if not isinstance(fit, BlockLaplace):
        raise TypeError("the fit is not one over time")
    return fit


class SeriesMixture:
    """What `Mixture` gathers beyond the levels' marginals."""

    def __init__(
        self, design: TemporalDesign, mode: IntegrationPoint, information: Array, link: Link
    ) -> None:
        self._design, self._mode, self._link = design, _of_series(mode.laplace), link
        self._information, self._sds = information, mode.variances.sds
        # A year's rate is the mean of its periods', so in a change the peak counts for most.
        size = information @ link.slope(self._mode.model.by_area(self._mode.levels))
        self._compared = np.zeros(len(size))
        for sign, periods in zip((-1, 1), design.time.compared):
            self._compared[periods] += sign * size[periods] / size[periods].sum()
        self._weights: list[float] = []
        self._log_sds: list[Array] = []
        self._changes: list[Normal] = []
        self._coefficients: Array = np.zeros(design.layout.width)

    def add(
        self, weight: float, point: IntegrationPoint, coefficients: Array, levels: Array
    ) -> None:
        fit = _of_series(point.laplace)
        self._weights.append(weight)
        self._log_sds.append(point.log_sds)
        self._coefficients += weight * coefficients
        change = fit.model.by_area(levels) @ self._compared
        self._changes.append(Normal(change, fit.sum_variance(self._compared)))

    def reduced(
        self, levels: Normal, left_out: Normal, width: int
    ) -> tuple[tuple[AreaPeriod, ...], AreaChange]:
        """From the marginals of all areas and periods. `width` coefficients are time-invariant."""
        mode, count, log_sds = self._mode, len(self._compared), np.array(self._log_sds)
        weights, within = np.vstack([np.eye(count), self._compared]), self._design.field.within
        variances = (
            self._summed(space, lambda process: process.variance(weights))
            for space in (Space.FIELD, Space.OWN)
        )
        parts = [
            TemporalPart(field, of_field * within, float(error))
            for field, of_field, error in zip(self._fields(weights), *variances)
        ]
        new = {space: self._summed(space, lambda process: process.innovation) for space in Space}

        factor = linalg.cholesky(mode.covariance, lower=True, check_finite=False)
        root = np.vstack(mode.model.layout.spread(factor))
        invariant, others = root[:, :width].copy(), root[:, width:].copy()
        patterns = self._design.field.patterns[:, : _SUMS - 1]
        sums = self._information * np.vstack([np.ones(len(patterns)), patterns.T])
        at_mode = mode.level_variance

        def of_period(period: int) -> AreaPeriod:
            own, rows = slice(period, None, count), mode.rows(weights[period])
            directions = linalg.qr((sums @ rows @ others).T, mode="economic")[0]
            loading = np.hstack([rows @ invariant, rows @ (others @ directions)])
            found = _rescaled(levels.of(own), loading, at_mode[own])
            if period < self._design.time.observed:
                return AreaPeriod(found, left_out.of(own), parts[period])
            found = self._with_innovations(found, *(new[space][period] for space in Space))
            return AreaPeriod(found, found.marginal, parts[period])

        periods = in_threads(of_period, range(count))
        change = _rescaled(
            Normal.mix(self._weights, self._changes),
            mode.rows(self._compared) @ root,
            mode.sum_variance(self._compared),
        )
        geometric = dict(zip(self._sds, np.exp(self._weights @ log_sds) * self._link.unit))
        sds = {each.term.sd.name: float(geometric[each.term.sd]) for each in self._design.placed}
        return tuple(periods), AreaChange(change, self._compared, parts[-1], sds, self._season())

    def _summed(self, space: Space, of: Callable[[Process], Array]) -> Array:
        """Over the terms of that space, each times the posterior mean of its SD's square."""
        squares = dict(zip(self._sds, self._weights @ np.exp(2 * np.array(self._log_sds))))
        terms = [each.term for each in self._design.placed if each.term.space is space]
        return np.sum([squares[term.sd] * of(term.process) for term in terms], axis=0)

    def _fields(self, weights: Array) -> Array:
        """Their mean in the cells, for each row of weights on the periods."""
        field = self._design.field
        amplitudes = np.zeros((field.patterns.shape[1], len(weights)))
        for each in self._design.placed:
            if each.term.space is Space.FIELD:
                in_time = (weights @ each.term.process.modes).T[each.mode]
                np.add.at(
                    amplitudes, each.pattern, self._coefficients[each.coefficients, None] * in_time
                )
        return np.ascontiguousarray(field.in_cells(amplitudes).T, np.float32)

    def _with_innovations(self, levels: Levels, common: float, field: float, own: float) -> Levels:
        """The slow processes' in a forecast, given their variances."""
        patterns = self._design.field.patterns[:, :_SUMS]
        beyond = self._design.field.beyond(np.array(patterns.shape[1]))
        new = np.column_stack([np.full(len(beyond), common**0.5), field**0.5 * patterns])
        variance = levels.marginal.variance + row_dots(new, new) + field * beyond + own
        loading = np.hstack([levels.loading, new.astype("f4")])
        return Levels(Normal(levels.marginal.mean, variance), loading)

    def _season(self) -> Normal | None:
        for each in self._design.placed:
            if each.term.sd == COMMON_SEASON:
                modes, own = each.term.process.modes, each.coefficients
                variance = row_dots(modes @ self._mode.covariance[own, own], modes)
                return Normal(modes @ self._coefficients[own], variance)
        return None


def _rescaled(marginal: Normal, loading: Array, variance: Array) -> Levels:
    """With the correlations that the loading has at that variance."""
    return Levels(marginal, (loading * np.sqrt(marginal.variance / variance)[:, None]).astype("f4"))
