"""From the integration points of the SDs to one Gaussian posterior of all polygons and periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Array, row_dots
from ..inference.conditional import Point
from ..inference.levels import Levels, variational_mean
from ..inference.scales import ERROR, FIELD
from ..model.distributions import Hyperparameters, Joint, Normal
from ..progress import advance
from .blocks import BlockLaplace
from .fit import OverTime
from .terms import FIELD_SHOCK, FIELD_WALK, LINE, OWN_SHOCK, OWN_WALK, SHOCKS, WALKS, SeriesScales


@dataclass(frozen=True)
class PeriodLevels:
    """Of every polygon in one period, whether or not it has a count there."""

    area: Normal
    loading: Array  # on the normals of all coefficients, the lasting ones first
    left_out: Normal
    field: Array  # h, as whitened coefficients
    field_variance: float  # this and the next, of h and e under the prior
    own_variance: float


class SeriesPosterior:
    """A mixture over the SDs, of which it keeps the means and covariances that are asked for."""

    def __init__(self, method: OverTime, centre: Point, within: float, pairs: Array) -> None:
        """`pairs` has polygons of the first period in one row, and of the last in the other."""
        self._method, self._within, self._pairs = method, within, pairs
        self._changes, self._centre = method.changes, _fit_of(centre)
        self._columns, self._modes = self._centre.model.columns, method.changes.walk.modes
        skewed = variational_mean(centre.laplace)
        self._lean = skewed.values - centre.laplace.values
        self._persisting = _persisting(centre)
        # Each polygon's share in the overall rate, as a matrix of one row.
        values = self._centre.model.in_modes(self._centre.values).mean(axis=1)
        cases = method.design.study.population * method.link.slope(values)
        cases *= np.isin(np.arange(len(cases)), method.series.polygons[-1])
        self._shares = cases[None] / cases.sum()

        weights, log_sds, means, parts = [], [], [], []
        covariance = np.zeros(self._centre.factor.shape)
        for done, (weight, point) in enumerate(centre.given.integration_points(centre)):
            advance(done / (2 * len(centre.log_sds) + 1))
            covariance += weight * point.laplace.covariance
            weights.append(weight)
            log_sds.append(point.log_sds)
            means.append(point.laplace.state.coefficients)
            parts.append(self._summarise(point))
        self._weights, self._log_sds = np.array(weights), np.array(log_sds)
        apart = means - self._weights @ means
        covariance += apart.T @ (self._weights[:, None] * apart)
        self._factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        moved = skewed.state.coefficients - centre.laplace.state.coefficients
        self._mean = self._weights @ means + moved
        mixed = [Normal.mix(weights, each) for each in zip(*parts)]
        self._levels, self.left_out, self._persists = mixed[:3]
        self.change, self.overall_change, self.against_trend = mixed[3:]
        self._variances = self._weights @ np.exp(2 * self._log_sds)

    def _summarise(self, point: Point) -> tuple[Normal, ...]:
        fit, columns = _fit_of(point), self._columns
        # What lasts is no part of a change, even where two polygons differ in it.
        changing = np.arange(len(columns.mode)) >= self._method.design.width
        ends = [
            (end[columns.mode] * changing, np.append(0, end[1:])) for end in self._modes[[0, -1]]
        ]
        first, last = (fit.combination(c, self._for_all(e)) for c, e in ends)
        of_columns, of_effects = (ends[1][k] - ends[0][k] for k in (0, 1))
        before, after = self._pairs
        relative = fit.combination(of_columns, self._for_all(of_effects))
        own = np.where(before == after, relative[2][after], first[2][before] + last[2][after])
        change = last[0][after] - first[0][before], last[1][after] - first[1][before], own

        mode, rows, own = relative
        overall = self._shares @ mode, self._shares @ rows, self._shares**2 @ own
        against = mode - overall[0], rows - overall[1], own
        persists = fit.combination(*self._forward(*_persisting(point)))
        offset = fit.model.in_modes(fit.model.offset + 0 * fit.values)[:, -1]
        persists = persists[0] + offset, *persists[1:]
        normals = (
            Normal(mean, row_dots(rows @ fit.covariance, rows) + own)
            for mean, rows, own in (persists, change, overall, against)
        )
        return (fit.area, fit.left_out, *normals)

    def _for_all(self, of_modes: Array) -> Array:
        return np.tile(of_modes, (len(self._centre.model.jacobian), 1))

    def _forward(self, of_coefficients: Array, of_effects: Array) -> tuple[Array, Array]:
        """Weights that give the last period's level less its shocks."""
        columns, last = self._columns, self._modes[-1]
        of_columns = last[columns.mode] * of_coefficients[columns.coefficient]
        return of_columns, last * self._centre.model.in_modes(of_effects)

    def _loading(self, of_columns: Array, of_effects: Array) -> Array:
        rows = self._centre.combination(of_columns, of_effects)[1]
        return rows.astype(np.float32) @ self._factor.astype(np.float32)

    def _of_period(self, flat: Normal, period: int) -> Normal:
        in_periods = self._centre.model.in_modes
        return Normal(in_periods(flat.mean)[:, period], in_periods(flat.variance)[:, period])

    def field(self, period: int) -> Array:
        """h, as whitened coefficients."""
        return self._changes.field(self._mean[self._method.design.width :])[:, period]

    def lasting(self) -> Levels:
        """The mean level over all periods, known as well as in a typical one with the polygon."""
        method, weights, width = self._method, self._weights, self._method.design.width
        in_periods = self._centre.model.in_modes
        shares = np.zeros(in_periods(self._lean).shape)
        for period, polygon in enumerate(method.series.polygons):
            shares[polygon, period] = 1
        shares /= shares.sum(axis=1, keepdims=True)
        area = Normal(
            in_periods(self._levels.mean + self._lean).mean(axis=1),
            row_dots(in_periods(self._levels.variance), shares),
        )
        of_modes = shares @ self._modes
        loading = self._loading(of_modes[:, self._columns.mode], of_modes)
        joint = Joint(
            self._mean[:width],
            self._factor[:width, :width],
            area,
            _held(loading, area.variance)[:, :width],
        )
        sds = np.exp(weights @ self._log_sds) * method.link.unit
        spread = 2 * (self._log_sds[:, FIELD] - weights @ self._log_sds[:, FIELD])
        return Levels(
            joint,
            Hyperparameters(method.basis.field.range, float(sds[FIELD]), float(sds[ERROR])),
            area,
            error_variance=float(self._variances[ERROR]),
            field_variance=float(self._variances[FIELD]),
            field_within=float(self._variances[FIELD] * self._within),
            doubt=float(weights @ spread**2),
        )

    def period(self, period: int) -> PeriodLevels:
        modes, variances = self._modes[period], self._variances
        area = self._of_period(
            Normal(self._levels.mean + self._lean, self._levels.variance), period
        )
        loading = self._loading(modes[self._columns.mode], self._for_all(modes))
        walked = modes**2 @ self._changes.walk.variances
        return PeriodLevels(
            area,
            _held(loading, area.variance),
            self._of_period(self.left_out, period),
            self.field(period),
            float(variances[FIELD_WALK] * walked + variances[FIELD_SHOCK]),
            float(variances[OWN_WALK] * walked + variances[OWN_SHOCK]),
        )

    def forecast(self, distance: float) -> PeriodLevels:
        """`distance` is the time after the last period, as a share of the observed span."""
        changes, width, last = self._changes, self._method.design.width, self.period(-1)
        walks, shocks = (np.exp(2 * self._log_sds[:, these, None]) for these in (WALKS, SHOCKS))
        by_mode = walks * changes.walk.variances
        # The last period does not show how much of its departure was a shock.
        unclear = (by_mode * shocks / (by_mode + shocks)) @ self._modes[-1] ** 2
        # Nor does the lasting level show how much of it is the mean of the shocks so far.
        new = walks * distance + shocks * (1 + 1 / len(self._modes))
        common, field, own = self._weights @ (unclear + new[..., 0])
        fresh = np.column_stack(
            [np.full(len(changes.means), common**0.5), field**0.5 * changes.means]
        )
        variance = row_dots(fresh, fresh) + field * changes.missed + own
        so_far = _held(self._loading(*self._forward(*self._persisting)), self._persists.variance)
        # The straight line, whose coefficient is the last, carries on.
        known = so_far + (distance * self._factor[-1]).astype(np.float32)
        variance += self._persists.variance + row_dots(known, known) - row_dots(so_far, so_far)
        lean = self._centre.model.in_modes(self._lean)[:, -1]
        area = Normal(self._persists.mean + lean + distance * self._mean[-1], variance)
        return PeriodLevels(
            area,
            np.hstack([known, fresh.astype(np.float32)]),
            area,
            changes.field((self._mean * self._persisting[0])[width:])[:, -1],
            last.field_variance + float(self._variances[FIELD_WALK] * distance),
            last.own_variance + float(self._variances[OWN_WALK] * distance),
        )

    def change_variances(self) -> tuple[float, float]:
        """Of h and of e from the first period to the last, under the prior."""
        variances = self._variances
        return (
            float(variances[FIELD_WALK] + 2 * variances[FIELD_SHOCK]),
            float(variances[OWN_WALK] + 2 * variances[OWN_SHOCK]),
        )

    @property
    def sds(self) -> Array:
        """Of the changes, in the order of `priors.RATES` and the unit of the link."""
        return np.exp(self._weights @ self._log_sds)[LINE:] * self._method.link.unit


def _fit_of(point: Point) -> BlockLaplace:
    if not isinstance(point.laplace, BlockLaplace):
        raise TypeError("the fit is not one over time")
    return point.laplace


def _persisting(point: Point) -> tuple[Array, Array]:
    scales = point.given.scales
    if not isinstance(scales, SeriesScales):
        raise TypeError("the scales are not those over time")
    return scales.persisting(point.log_sds)


def _held(loading: Array, variance: Array) -> Array:
    """The loading is the centre's and the variance the mixture's, which it must not pass."""
    share = variance / np.maximum(row_dots(loading, loading), variance)
    return loading * np.sqrt(share, dtype=np.float32)[:, None]
