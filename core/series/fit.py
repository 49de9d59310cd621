"""The solver's aggregation and search, extended over the periods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..inference.aggregation import Aggregation, Approximate, Exact
from ..inference.calibrated import Search, likely_ranges
from ..inference.conditional import Conditional, Point
from ..inference.fit import method_shares
from ..inference.hyperpriors import SdPrior
from ..inference.laplace import Laplace, State
from ..model.basis import Averaging, Basis
from ..model.design import Design
from ..model.families import Family
from ..model.likelihoods import likelihood_of, overall_value
from ..model.links import Aggregate
from ..model.sketch import AreaMeans
from ..progress import advance
from ..settings import ModelSettings
from . import priors
from .blocks import BlockModel, Columns
from .study import SeriesStudy
from .terms import Changes


class OverTime(Aggregation):
    """The lasting pattern is aggregated once for each polygon, and the changes are added to it."""

    model: BlockModel
    changes: Changes

    def __init__(self, design: Design, series: SeriesStudy, family: Family, method: str) -> None:
        self.series, seen = series, series.observations
        level = overall_value(family, seen, seen.size, np.zeros(len(seen.low)))
        super().__init__(
            design,
            family.link,
            likelihood_of(family, seen),
            method_shares(design.study, method),
            float(family.link.apply(np.array(level))),
        )
        self._method, self._slope = method, np.ones(design.pieces.area_count)

    def _information_at(self, level: float) -> Array:
        levels = np.full((self.design.pieces.area_count, len(self.series.studies)), level)
        return self.likelihood.derivatives(levels.ravel())[1].reshape(levels.shape).sum(axis=1)

    def start(self, changes: Changes) -> State:
        """Lays out the columns, the lasting ones first."""
        design, modes = self.design, changes.walk.modes
        width = design.width + len(changes.mode) + 1
        varying, departures = self._departures()
        # The straight line is as a covariate that changes alike everywhere.
        line = np.tile(changes.walk.line, (len(self._slope), 1))
        varying, in_modes = np.append(varying, width - 1), [*(departures @ modes), line]
        mode = np.concatenate(
            [np.zeros(design.width, int), changes.mode, np.tile(range(len(modes)), len(varying))]
        )
        coefficient = np.append(np.arange(width - 1), np.repeat(varying, len(modes)))
        jacobian = np.hstack(
            [np.zeros((len(self._slope), design.width)), changes.jacobian, *in_modes]
        )
        order = np.argsort(mode, kind="stable")
        columns = Columns(modes, mode[order], coefficient[order])
        self.changes = changes
        self.model = BlockModel(self.likelihood, jacobian[:, order], columns=columns)
        state = State(np.zeros(width), np.zeros(len(jacobian) * len(modes)))
        state.coefficients[0] = self.level
        return state

    def _departures(self) -> tuple[Array, Array]:
        """The columns that change, and how far their means are from the lasting ones.

        With shape (columns, polygons, periods).
        """
        design, series = self.design, self.series
        spans = [design.place[name] for name in series.varying if name in design.place]
        varying = np.array([k for span in spans for k in range(span.start, span.stop)], int)
        departures = np.zeros((len(varying), len(self._slope), len(series.studies)))
        for period, (study, polygon) in enumerate(zip(series.studies, series.polygons)):
            if len(varying):
                weights = study.pieces.matrix(method_shares(study, self._method))
                means = Design(design.structure, study).average_columns(weights)
                departures[:, polygon, period] = (means - self.averaging.columns[polygon]).T[
                    varying
                ]
        return varying, departures

    def move_to(self, range_: float, state: State | None) -> State:
        if state is None:
            raise ValueError("`start` gives the first state")
        first, before = not hasattr(self, "basis"), self.model.times(state.coefficients)
        self.basis = Basis(self.design, range_)
        self._average()
        if first:
            return state
        return replace(state, effects=state.effects + before - self.model.times(state.coefficients))

    def _average(self) -> None:
        jacobian, scale = self.model.jacobian.copy(), np.sqrt(len(self.series.studies))
        averages = self.basis.average(self.averaging)
        jacobian[:, : self.design.width] = scale * self._slope[:, None] * averages
        self.model = replace(self.model, jacobian=jacobian)

    def aggregate(self, state: State) -> Aggregate:
        model, width = self.model, self.design.width
        theta = state.coefficients[:width]
        lasting = super().aggregate(State(theta, np.zeros(len(self._slope))))
        linear = model.jacobian[:, :width] @ theta / np.sqrt(len(self.series.studies))
        values = model.in_modes(model.sums(state)) + (lasting.value - linear)[:, None]
        return replace(lasting, value=values.ravel())


class _Approximate(OverTime, Approximate):
    pass


class _Exact(OverTime, Exact):
    def _linearise(self, state: State, aggregate: Aggregate) -> None:
        self.weights, self._slope = aggregate.weights, aggregate.slope
        self.averaging = Averaging.of(self.design, aggregate.weights)
        self._average()
        self.model = replace(self.model, offset=aggregate.value - self.model.sums(state))


def method_over_time(design: Design, series: SeriesStudy, family: Family, method: str) -> OverTime:
    return (_Exact if method == "exact" else _Approximate)(design, series, family, method)


class _Search(Search):
    method: OverTime

    def __init__(self, method: OverTime, settings: ModelSettings) -> None:
        super().__init__(method, settings)
        own = SdPrior(np.ones(len(priors.RATES)), np.array(list(priors.RATES.values())))
        self.prior = SdPrior(
            np.append(self.prior.shapes, own.shapes), np.append(self.prior.rates, own.rates)
        )
        self.free = np.append(self.free, np.ones(len(own.rates), bool))
        self.start = np.append(self.start, own.start())
        times = np.array([period.time for period in method.series.observed])
        self.state = method.start(
            Changes.of(method.design, self._sketch, times, method.information)
        )

    def _given(self, log_range: float) -> tuple[Conditional, AreaMeans]:
        given, means = super()._given(log_range)
        return replace(given, scales=self.method.changes.scales(given.scales)), means

    def visit(self, log_range: float, guess: Array, precision: float) -> tuple[Point, float]:
        given, means = self._given(log_range)
        state = self.method.move_to(float(np.exp(log_range)), self.state)
        point = given.settle(self.method, guess, state, precision)
        self.state = point.laplace.state
        return point, float(means.within.mean())

    def glance(self, log_range: float, guess: Array, before: Laplace) -> Point:
        """With the weights of the last visit."""
        given, self.method.model = self._given(log_range)[0], before.model  # type: ignore[assignment]
        state = self.method.move_to(float(np.exp(log_range)), before.state)
        point = given.optimise(given.at(self.method.model, guess, state), 0.1)
        self.state = point.laplace.state
        return point


def fit_centre(method: OverTime, settings: ModelSettings) -> tuple[Point, float]:
    """The likeliest SDs at the estimated range, and the field's variance within areas there."""
    search = _Search(method, settings)
    log_ranges, weights, guesses = likely_ranges(search, settings, method.design.study.account)
    advance(0.7)
    return search.visit(float(weights @ log_ranges), weights @ guesses, 1e-2)
