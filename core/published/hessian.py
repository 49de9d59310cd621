"""The exact method's observed information, which the paper uses in place of the expected."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..arrays import Array, blocks
from ..inference.aggregation import Aggregation, Exact
from ..inference.laplace import Laplace, LinearModel
from ..model.basis import Basis


def with_observed_hessian(method: Aggregation, laplace: Laplace) -> LinearModel:
    """Under the log link, it is the Fisher information less sum_i (y_i - mu_i) Cov_i(x).

    Cov_i is the covariance of the columns within area i, weighted by expected cases.
    """
    if not isinstance(method, Exact):
        return laplace.model
    design, model, basis = method.design, laplace.model, method.basis
    lattice, by_cell, by_knot = design.lattice, design.by_cell, design.by_knot
    residuals = method.likelihood.derivatives(laplace.levels)[0]
    weights = design.pieces.cell_sums(method.weights * design.pieces.spread(residuals))
    moment = np.zeros((design.width, design.width))
    cross = np.zeros((len(lattice.nodes), by_cell.stop))
    for block, columns in design.cell_blocks():
        weighted = weights[block, None] * columns
        moment[by_cell, by_cell] += columns.T @ weighted
        cross += lattice.interpolation[block].T @ weighted
    whiten = basis.field.whiten
    moment[by_knot, by_knot] = whiten(whiten(_second_moment(basis, weights)).T)
    for block in blocks(*basis.shape):
        moment[by_cell, by_knot] += whiten(cross[block].T @ basis.at(block))
    moment[by_knot, by_cell] = moment[by_cell, by_knot].T
    curvature = model.jacobian.T @ (residuals[:, None] * model.jacobian) - moment
    curvature[design.by_area] = curvature[:, design.by_area] = 0
    return replace(model, curvature=curvature)


def _second_moment(basis: Basis, weights: Array) -> Array:
    """The sum over cells of `weights` times the outer product of the basis."""
    lattice, moment = basis.design.lattice, np.zeros((basis.shape[1], basis.shape[1]))
    if not lattice.is_exact:
        pairs = (lattice.interpolation.T @ sparse.diags(weights) @ lattice.interpolation).tocsr()
        for block in blocks(*basis.shape):
            moment += basis.at(block).T @ basis.weighted_sums(pairs[block])
        return moment
    # A symmetric product for each sign takes half the time of one general product.
    for sign in (1, -1):
        cells = np.flatnonzero(sign * weights > 0)
        for block in blocks(len(cells), len(moment)):
            rows = basis.at(cells[block])
            rows *= np.sqrt(sign * weights[cells[block], None])
            moment += sign * (rows.T @ rows)
    return moment
