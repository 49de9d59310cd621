"""The temporal components as the solver's columns; and from its points, forecasts and the change.

A forecast is the simple kriging in time of every coefficient and effect. Each is a sum of
independent processes, so its weight is their regressions' mean by variance.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array, row_dots
from ..distributions import Normal
from ..likelihoods.likelihood import Likelihood
from ..model.component import Context, Expansion, Sd, Temporal, Variance
from ..model.processes import TimeBasis
from .aggregation import method_shares
from .blocks import BlockLaplace, BlockModel, Functional, ModeColumns
from .hyperparameters import IntegrationPoint
from .laplace import State
from .posterior import AreaChange, AreaPeriod, AreaPosterior, Levels, TemporalPart
from .variances import VarianceComponents


@dataclass(frozen=True)
class TemporalDesign:
    """Its coefficients follow the design's, in the order of the components."""

    time: TimeBasis
    expansions: tuple[tuple[slice, Expansion], ...]  # each with the place of its coefficients
    jacobian: Array  # (areas, columns), with room for the time-invariant ones first
    columns: ModeColumns
    cells: int

    @classmethod
    def of(cls, context: Context) -> TemporalDesign | None:
        """None where no component changes with time."""
        design, study = context.design, context.design.study
        if not (components := design.components(Temporal)):
            return None
        time = TimeBasis.at(
            np.array([period.time for period in study.periods]), len(study.observed)
        )
        width, expansions = design.width, []
        parts = [
            (np.zeros((len(context.information), width)), np.zeros(width, int), np.arange(width))
        ]
        for expansion in (component.expand(context, time) for component in components):
            columns = expansion.scale * expansion.patterns[:, expansion.pattern]
            parts.append((columns, expansion.mode, width + expansion.coefficient))
            expansions.append((slice(width, width + expansion.size), expansion))
            width += expansion.size
        parts += _changing_covariates(context, time)
        jacobian, mode, coefficient = (np.concatenate(each, axis=-1) for each in zip(*parts))
        order = np.argsort(mode, kind="stable")
        columns = ModeColumns(time.modes, mode[order], coefficient[order], design.width)
        return cls(time, tuple(expansions), jacobian[:, order], columns, design.cell_count)

    @property
    def variances(self) -> list[tuple[slice, Variance]]:
        return [(place, each) for place, part in self.expansions for each in part.variances]

    def linear_model(self, likelihood: Likelihood) -> BlockModel:
        return BlockModel(likelihood, self.jacobian, columns=self.columns)

    def kriging(
        self, variances: VarianceComponents, log_sds: Array, period: int
    ) -> tuple[Functional, Array, Array]:
        """A period's level less its innovations, given all coefficients and effects.

        Also gives what is left unknown about how each splits into its processes: a variance for
        each column, and one for each area.
        """
        constant, columns = self.time.constant(), self.columns
        regressions = np.array(
            [(v.process or constant).regression[period] for v in variances.sources]
        )
        squares = np.exp(2 * log_sds)[:, None]
        of_columns = (squares * variances.of_coefficients)[:, columns.coefficient]
        of_effects = (squares * variances.of_effects).reshape(len(squares), -1, self.time.count)
        by_column, by_effect = regressions[:, columns.mode], regressions[:, None]
        fixed = variances.fixed[columns.coefficient]
        column_weights = fixed * constant.regression[period, columns.mode]
        column_weights += (of_columns * by_column).sum(axis=0)
        column_weights /= fixed + of_columns.sum(axis=0)
        effect_weights = (of_effects * by_effect).sum(axis=0) / of_effects.sum(axis=0)
        return (
            Functional(column_weights, effect_weights),
            (of_columns * (by_column - column_weights) ** 2).sum(axis=0),
            (of_effects * (by_effect - effect_weights) ** 2).sum(axis=(0, 2)),
        )


def _changing_covariates(context: Context, time: TimeBasis) -> list[tuple[Array, Array, Array]]:
    """For each of their columns, its area means less the time-invariant ones, in every mode."""
    design, study, method = context.design, context.design.study, context.settings.method
    if not (terms := [term for term in design.terms if term.name in study.changing]):
        return []
    means = design.average_columns(design.pieces.matrix(method_shares(study, method)))
    shares = [method_shares(study, method, own) for own in study.people_by_period[: time.count]]
    parts = []
    for term in terms:
        place = design.place(term)
        by_period = [design.average_term(term, own, period) for period, own in enumerate(shares)]
        in_modes = (np.dstack(by_period) - means[:, place, None]) @ time.modes
        mode = np.tile(np.arange(time.count), term.size)
        coefficient = np.repeat(np.arange(place.start, place.stop), time.count)
        parts.append((in_modes.reshape(len(means), -1), mode, coefficient))
    return parts


@dataclass
class _Moments:
    """Of a functional, over the integration points."""

    means: list[Array] = field(default_factory=list)  # at each point
    of_columns: Array | float = 0.0  # this and the rest are weighted sums
    of_effects: Array | float = 0.0
    column_variance: Array | float = 0.0  # beyond what the coefficients and effects determine
    own_variance: Array | float = 0.0  # likewise, and the effects' own given theta


class TemporalMixture:
    """What `Mixture` gathers beyond the levels of the observed periods."""

    def __init__(self, design: TemporalDesign) -> None:
        self._design, self._time = design, design.time
        self._change = _Moments()
        self._forecasts = {k: _Moments() for k in range(design.time.count, len(design.time.times))}
        self._weights: list[float] = []
        self._log_sds: list[Array] = []

    def add(self, weight: float, point: IntegrationPoint, state: State) -> None:
        fit, modes = point.laplace, self._time.modes
        if not isinstance(fit, BlockLaplace):
            raise TypeError("the fit is not one over time")
        self._model, self._variances = fit.model, point.variances
        self._weights.append(weight)
        self._log_sds.append(point.log_sds)
        found = [
            (self._change, fit.model.functional(modes[-1] - modes[0]), np.zeros(1), np.zeros(1))
        ]
        for period, moments in self._forecasts.items():
            found.append((moments, *self._design.kriging(point.variances, point.log_sds, period)))
        for moments, functional, column_variance, own_variance in found:
            moments.means.append(fit.model.evaluate(functional, state))
            moments.of_columns += weight * functional.of_columns
            moments.of_effects += weight * functional.of_effects
            moments.column_variance += weight * column_variance
            moments.own_variance += weight * (own_variance + fit.conditional_variance(functional))

    def completed(
        self,
        posterior: AreaPosterior,
        mean: Array,
        shrinkage: Array,
        covariance: Array,
        whitened: Array,
        apart: Array,
        unit: float,
    ) -> AreaPosterior:
        """`mean` and `covariance` are of all coefficients, the second the mean of the points' own.

        `whitened` is its loading on the normals, and `apart` that of each point's weighted mean.
        """
        model, modes, weights = self._model, self._time.modes, np.array(self._weights)
        log_sds = np.array(self._log_sds)
        squares: dict[Sd | None, float] = dict(
            zip(self._variances.sds, weights @ np.exp(2 * log_sds))
        )

        def levels_of(moments: _Moments) -> Levels:
            functional = Functional(np.asarray(moments.of_columns), np.asarray(moments.of_effects))
            rows, centre = model.rows(functional, shrinkage), weights @ moments.means
            variance = row_dots(rows @ covariance, rows) + weights @ (moments.means - centre) ** 2
            loading = rows @ whitened + (moments.means - centre).T @ apart
            return Levels(Normal(centre, variance + moments.own_variance), loading.astype("f4"))

        of_columns = [row[self._design.columns.mode] for row in modes]
        of_columns += [np.asarray(each.of_columns) for each in self._forecasts.values()]
        fields = self._fields(mean, np.array(of_columns))
        periods = list(posterior.periods)
        offset = model.by_area(model.offset + np.zeros(model.slopes.size))[:, -1]
        for period, moments in self._forecasts.items():
            known = levels_of(moments)
            shared, own = self._innovations(squares, period)
            shared.append(model.jacobian * np.sqrt(moments.column_variance))
            new = np.hstack(shared).astype("f4")
            new = new[:, np.abs(new).max(axis=0) > 1e-6]
            variance = known.marginal.variance + row_dots(new, new) + own
            marginal = Normal(known.marginal.mean + offset, variance)
            periods.append(AreaPeriod(Levels(marginal, np.hstack([known.loading, new])), marginal))
        periods = [
            replace(each, temporal=self._part(squares, fields[period], period))
            for period, each in enumerate(periods)
        ]
        last, geometric = len(modes) - 1, np.exp(weights @ log_sds) * unit
        sds = zip(self._variances.sources, self._variances.sds, geometric)
        change = AreaChange(
            levels_of(self._change),
            self._part(squares, fields[last] - fields[0], last, since=0),
            {sd.name: float(value) for source, sd, value in sds if source.process},
        )
        return replace(posterior, periods=tuple(periods), change=change)

    def _fields(self, mean: Array, of_columns: Array) -> Array:
        """Of shape (periods, cells), from each period's weights on the columns."""
        columns = self._design.columns
        total = np.zeros((len(of_columns), self._design.cells), np.float32)
        by_coefficient = columns.gather(of_columns.T) * mean[:, None]
        for place, part in self._design.expansions:
            if part.in_cells:
                amplitudes = np.zeros((part.patterns.shape[1], len(of_columns)))
                np.add.at(amplitudes, part.pattern, by_coefficient[place][part.coefficient])
                total += part.in_cells(amplitudes).T
        return total

    def _innovations(
        self, squares: dict[Sd | None, float], period: int
    ) -> tuple[list[Array], Array | float]:
        """What is new in a period: loadings on further normals, and each area's own variance."""
        shared, own = [], np.zeros(1)
        for _, part in self._design.expansions:
            variance = sum(
                squares[v.sd] * v.process.innovation[period] for v in part.variances if v.process
            )
            shared.append(np.sqrt(variance) * part.patterns)
            own = own + variance * part.residual
        return shared, own

    def _part(
        self,
        squares: dict[Sd | None, float],
        in_cells: Array,
        period: int,
        since: int | None = None,
    ) -> TemporalPart:
        field_within, error = np.zeros(len(self._model.jacobian)), 0.0
        for _, source in self._design.variances:
            if source.process:
                variance = squares[source.sd] * source.process.variance(period, since)
                field_within += variance * source.field_within
                error += variance * source.error
        return TemporalPart(in_cells, field_within, float(error))
