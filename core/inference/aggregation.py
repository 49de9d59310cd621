"""How an area's level follows from its pieces: the paper's exact method, or an approximate one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..inputs.populated_areas import PopulatedAreas
from ..inputs.study import Observations
from ..likelihoods import Family
from ..likelihoods.likelihood import overall_value
from ..likelihoods.links import Aggregate
from ..model.basis import Averaging, Basis
from ..model.design import Design
from ..progress import checkpoint
from ..threads import in_threads
from .laplace import Laplace, LinearModel, Prior, State, find_mode, line_search

_MOST_LINEARISATIONS = 60


def method_shares(areas: PopulatedAreas, method: str, people: Array | None = None) -> Array:
    """v: each piece's weight in its area."""
    people = areas.people if people is None else people
    return areas.pieces.shares(areas.pieces.fraction if method == "unweighted" else people)


class Aggregation(ABC):
    """Holds the current linear model, and the basis of the range that is being tried."""

    basis: Basis
    columns: Array  # (areas, width): the design's columns, averaged with `weights`

    def __init__(
        self, design: Design, family: Family, observations: Observations, shares: Array
    ) -> None:
        self.design, self.link, self.shares = design, family.link, shares
        self.weights = shares
        self.averaging = Averaging.of(design, shares)
        self.converged = True
        areas, periods, outcomes = (
            len(design.pieces.sizes),
            len(design.study.sections),
            observations.outcomes,
        )
        # Suppressed counts start at the top of their range.
        overall = overall_value(family, outcomes, observations.population, 0 * outcomes.low)
        self.overall_level = float(self.link.apply(np.array(overall)))
        self.likelihood = observations.likelihood(family, periods)
        score, information = self.likelihood.derivatives(
            np.full(areas * periods, self.overall_level)
        )
        # A moment estimate of the variance among the levels, which bounds where the SDs start.
        seen = information > 0
        excess = (score[seen] ** 2 / information[seen] - 1).sum() / information.sum()
        self.overdispersion = float(np.log1p(max(excess, 0.02)))
        self.information = information.reshape(areas, periods).sum(axis=1)
        self.model = LinearModel(self.likelihood, np.empty((areas, 0)))

    @staticmethod
    def of(
        design: Design, family: Family, method: str, observations: Observations | None = None
    ) -> Aggregation:
        """Of the study's observations, or of some of them."""
        study, kind = design.study, Exact if method == "exact" else Approximate
        return kind(
            design, family, observations or study.observations, method_shares(study, method)
        )

    def move_to(self, range_: float, state: State | None) -> State:
        """Changes the range. Returns a start at which every area keeps its level."""
        sums = None if state is None else self.model.sums(state)
        vars(self).pop("basis", None)  # Two at once would double the peak memory.
        self.basis = Basis(self.design, range_)
        self.columns = self.basis.average(self.averaging)
        self.model = self.model.with_columns(self.columns)
        if state is None:
            state = self.model.zeros()
            state.coefficients[0] = self.overall_level
            return state
        return State(state.coefficients, sums - self.model.times(state.coefficients))

    def aggregate(self, state: State) -> Aggregate:
        """The levels as the model states them, and the gradient of their time-invariant part."""
        pieces, by_cell = self.design.pieces, self.basis.in_cells(state.coefficients)
        by_area = self.design.area_part(state.coefficients) + self.model.invariant_effects(state)
        (value, slope), weights = np.empty((2, len(by_area))), np.empty(len(self.shares))

        def fill(areas: slice) -> None:
            own, piece = pieces.of_range(areas)
            eta = by_cell[own.cell] + own.spread(by_area[areas])
            found = self.link.aggregate_areas(eta, self.shares[piece], own)
            value[areas], weights[piece], slope[areas] = found.value, found.weights, found.slope

        in_threads(fill, pieces.area_blocks())
        return Aggregate(self.model.with_changes(value, state), weights, slope)

    @abstractmethod
    def refine(self, laplace: Laplace, tolerance: float, last_step: float = 0) -> Laplace:
        """From the mode of the current linear model to the method's own mode.

        A last step that gains less than `last_step` in log density keeps its linearisation.
        """


class Approximate(Aggregation):
    """The level is sum v eta, so the model is linear as it stands."""

    def refine(self, laplace: Laplace, tolerance: float, last_step: float = 0) -> Laplace:
        self.converged = laplace.newton_step()[1] < 1e-3
        return laplace


class Exact(Aggregation):
    """The level is g(sum v g^-1(eta)), and its mode is found by Fisher scoring.

    Each linearisation is the approximate method, with weights tilted by the current surface. So
    the Laplace approximation is a Gauss-Newton one.
    """

    def refine(self, laplace: Laplace, tolerance: float, last_step: float = 0) -> Laplace:
        prior, state = laplace.prior, laplace.state
        objective = _Objective(self, prior)
        for _ in range(_MOST_LINEARISATIONS):
            self._linearise(state, objective.aggregate(state))
            laplace = self.model.laplace(prior, state)
            step, decrement = laplace.newton_step()
            if decrement < tolerance:
                break
            if decrement > 1:
                mode = find_mode(self.model, prior, state.moved(step, 0.5), 1e-2).state
                step = mode.moved(state, -1)
            before, better = objective(state), line_search(objective, state, step)
            if better is None:
                break
            # Of a step that gains g where d was expected, about (g - d)^2 / d is left to gain.
            left = (objective(better) - before - decrement) ** 2 / decrement
            if decrement < last_step and left < tolerance:
                laplace, decrement = laplace.stepped(better.moved(state, -1)), left
                break
            state = better
        self.converged = decrement < max(tolerance, 0.05)
        return laplace

    def _linearise(self, state: State, aggregate: Aggregate) -> None:
        checkpoint()
        self.weights = aggregate.weights
        self.averaging = Averaging.of(self.design, aggregate.weights)
        self.columns = self.basis.average(self.averaging)
        model = self.model.with_columns(self.columns, aggregate.slope)
        self.model = replace(model, offset=aggregate.value - model.to_levels(model.sums(state)))


class _Objective:
    """The exact log joint density. Remembers its last state, which the next step starts from."""

    def __init__(self, method: Aggregation, prior: Prior) -> None:
        self._method, self._prior = method, prior
        self._last: tuple[State, Aggregate] | None = None

    def aggregate(self, state: State) -> Aggregate:
        if self._last is None or self._last[0] is not state:
            self._last = None
            self._last = state, self._method.aggregate(state)
        return self._last[1]

    def __call__(self, state: State) -> float:
        density = self._method.likelihood.log_density(self.aggregate(state).value)
        return float(density.sum()) - self._prior.penalty(state)
