"""How an area's value follows from its cells: the exact method, or an approximate one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..arrays import Array, blocks, task_blocks
from ..model.basis import Averaging, Basis
from ..model.design import Design
from ..model.likelihoods import Likelihood
from ..model.links import Aggregate, Link
from ..progress import checkpoint
from ..threads import in_threads
from .laplace import Laplace, LinearModel, Prior, State, find_mode, line_search

_MOST_LINEARISATIONS = 60


class Aggregation(ABC):
    """Holds the current linear model, and the basis of the range that is being tried."""

    basis: Basis
    model: LinearModel

    def __init__(
        self, design: Design, link: Link, likelihood: Likelihood, shares: Array, level: float
    ) -> None:
        self.design, self.link, self.likelihood, self.shares = design, link, likelihood, shares
        self.weights = shares
        self.averaging = Averaging.of(design, shares)
        self.converged = True
        self.level = level
        self.information = self._information_at(level)

    def _information_at(self, level: float) -> Array:
        return self.likelihood.derivatives(np.full(self.design.pieces.area_count, level))[1]

    def move_to(self, range_: float, state: State | None) -> State:
        """Change the range. Returns a start at which every area keeps its value."""
        if state is None:
            state = State(np.zeros(self.design.width), np.zeros(self.design.pieces.area_count))
            state.coefficients[0] = self.level
        if not hasattr(self, "model"):
            self.basis = Basis(self.design, range_)
            self.model = LinearModel(self.likelihood, self.basis.average(self.averaging))
            return state
        sums = self.model.sums(state)
        del self.basis  # two at once would double the peak memory
        self.basis = Basis(self.design, range_)
        self.model = replace(self.model, jacobian=self.basis.average(self.averaging))
        return State(state.coefficients, sums - self.model.jacobian @ state.coefficients)

    def aggregate(self, state: State) -> Aggregate:
        """What the cells of each area really add up to."""
        pieces, by_cell = self.design.pieces, self.basis.in_cells(state.coefficients)
        by_area = self.design.area_part(state.coefficients) + state.effects
        (value, slope), weights = np.empty((2, len(by_area))), np.empty(len(self.shares))

        def fill(areas: slice) -> None:
            own, piece = pieces.of_areas(np.arange(areas.start, areas.stop))
            eta = by_cell[own.cell] + own.spread(by_area[areas])
            found = self.link.aggregate(eta, self.shares[piece], own)
            value[areas], weights[piece], slope[areas] = found.value, found.weights, found.slope

        in_threads(fill, task_blocks(len(by_area), len(weights) // len(by_area)))
        return Aggregate(value, weights, slope)

    @abstractmethod
    def refine(self, laplace: Laplace, tolerance: float) -> Laplace:
        """From the mode of the current linear model to the method's own mode."""

    def observed(self, laplace: Laplace) -> LinearModel:
        """The linear model, with the observed Hessian in place of the Fisher information."""
        return laplace.model


class Approximate(Aggregation):
    """The mean is taken on the additive scale, so the model is linear as it stands."""

    def refine(self, laplace: Laplace, tolerance: float) -> Laplace:
        self.converged = laplace.newton_step()[1] < 1e-3
        return laplace


class Exact(Aggregation):
    """Fisher scoring: the approximate method, with weights tilted by the current surface."""

    def refine(self, laplace: Laplace, tolerance: float) -> Laplace:
        prior, state = laplace.prior, laplace.state
        objective = _Objective(self, prior)
        for _ in range(_MOST_LINEARISATIONS):
            self._linearise(state, objective.aggregate(state))
            laplace = self.model.laplace(prior, state)
            step, gain = laplace.newton_step()
            if gain < tolerance:
                break
            if gain > 1:
                mode = find_mode(self.model, prior, state.moved(step, 0.5), 1e-2).state
                step = mode.moved(state, -1)
            better = line_search(objective, state, step)
            if better is None:
                break
            state = better
        self.converged = gain < max(tolerance, 0.05)
        return laplace

    def observed(self, laplace: Laplace) -> LinearModel:
        # For the log link: less each residual times the columns' covariance within its area.
        design, model, lattice = self.design, laplace.model, self.design.lattice
        residuals = self.likelihood.derivatives(laplace.values)[0]
        by_cell = design.pieces.cell_sums(self.weights * design.pieces.spread(residuals))
        moment = np.zeros((design.width, design.width))
        cross = np.zeros((len(lattice.nodes), design.by_cell.stop))
        for block, columns in design.cell_blocks():
            weighted = by_cell[block, None] * columns
            moment[design.by_cell, design.by_cell] += columns.T @ weighted
            cross += lattice.interpolation[block].T @ weighted
        whiten = self.basis.field.whiten
        moment[design.by_knot, design.by_knot] = whiten(whiten(self._basis_moment(by_cell)).T)
        for block in blocks(*self.basis.shape):
            moment[design.by_cell, design.by_knot] += whiten(cross[block].T @ self.basis.at(block))
        moment[design.by_knot, design.by_cell] = moment[design.by_cell, design.by_knot].T
        curvature = model.jacobian.T @ (residuals[:, None] * model.jacobian) - moment
        curvature[design.by_area] = curvature[:, design.by_area] = 0
        return replace(model, curvature=curvature)

    def _basis_moment(self, by_cell: Array) -> Array:
        """The sum over cells of `by_cell` times the outer product of the basis."""
        basis, lattice = self.basis, self.design.lattice
        moment = np.zeros((basis.shape[1], basis.shape[1]))
        if not lattice.is_exact:
            pairs = (
                lattice.interpolation.T @ sparse.diags(by_cell) @ lattice.interpolation
            ).tocsr()
            for block in blocks(*basis.shape):
                moment += basis.at(block).T @ basis.weighted_sums(pairs[block])
            return moment
        # A symmetric product for each sign takes half the time of one general product.
        for sign in (1, -1):
            cells = np.flatnonzero(sign * by_cell > 0)
            for block in blocks(len(cells), len(moment)):
                rows = basis.at(cells[block])
                rows *= np.sqrt(sign * by_cell[cells[block], None])
                moment += sign * (rows.T @ rows)
        return moment

    def _linearise(self, state: State, aggregate: Aggregate) -> None:
        checkpoint()
        self.weights = aggregate.weights
        self.averaging = Averaging.of(self.design, aggregate.weights)
        model = LinearModel(
            self.likelihood, self.basis.average(self.averaging), 0.0, aggregate.slope
        )
        self.model = replace(model, offset=aggregate.value - model.values(state))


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
