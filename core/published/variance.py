"""The posterior variance of the predictor in each piece."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, blocks, row_dots
from ..model.basis import Basis
from .posterior import AtRange

_NEAR = 1.7  # lattice steps


def piece_variances(basis: Basis, at_range: AtRange) -> Array:
    """The variance of cell terms + area terms + area effect, plus what none of them resolves."""
    design, pieces = basis.design, basis.design.pieces
    at_nodes = _node_terms(basis, at_range.covariance)
    variances, of_area, area_with_columns = _area_terms(basis, at_range)
    of_columns = at_range.covariance[design.by_cell, design.by_cell]
    for block in blocks(len(variances), design.by_cell.stop, 1 << 18):
        cell, area = pieces.cell[block], pieces.area[block]
        columns, here = design.cell_columns(cell), design.lattice.at_cells(at_nodes, cell)
        with_columns = columns @ of_columns + 2 * (here[:, :-2] + area_with_columns[area])
        residual = at_range.residual[area] + at_range.per_field_residual[area] * here[:, -1]
        variances[block] += row_dots(columns, with_columns) + here[:, -2] + of_area[area] + residual
    return np.maximum(variances, 1e-12, out=variances)


def polish_near_knots(basis: Basis, at_range: AtRange, variances: Array) -> Array:
    """Evaluate in full the pieces near a knot, where the lattice blunts the basis's cusp."""
    design, pieces, lattice = basis.design, basis.design.pieces, basis.design.lattice
    if lattice.is_exact:
        return variances
    distances = lattice.in_cells(cKDTree(basis.field.knots).query(lattice.nodes)[0])
    near = np.flatnonzero(
        (distances < _NEAR * design.spatial_field.stride * design.cell_size)[pieces.cell]
    )
    for block in blocks(len(near), design.width):
        cell, area = pieces.cell[near[block]], pieces.area[near[block]]
        whitened = basis.field.whiten(basis.field.basis(design.centres[cell]))
        rows = np.hstack([design.cell_columns(cell), design.area_columns[area], whitened])
        rows += at_range.loading[area]
        beyond = at_range.residual[area] + at_range.per_field_residual[area] * (
            1 - row_dots(whitened, whitened)
        )
        resolved = row_dots(rows @ at_range.covariance, rows) + at_range.effect.variance[area]
        variances[near[block]] = np.maximum(resolved + beyond, 1e-12)
    return variances


def _node_terms(basis: Basis, covariance: Array) -> Array:
    """At each node: the field's covariances with the cell columns, its variance, what it misses."""
    by_cell, by_knot = basis.design.by_cell, basis.design.by_knot
    terms = np.empty((basis.shape[0], by_cell.stop + 2))
    for block in blocks(*basis.shape):
        whitened = basis.field.whiten(basis.at(block))
        product = whitened @ covariance[by_knot]
        terms[block, :-2] = product[:, by_cell]
        terms[block, -2] = row_dots(product[:, by_knot], whitened)
        terms[block, -1] = 1 - row_dots(whitened, whitened)
    return terms


def _area_terms(basis: Basis, at_range: AtRange) -> tuple[Array, Array, Array]:
    """Of an area's effect and field terms together: twice their covariance with the field in
    each piece, their variance, and their covariances with the cell columns' coefficients.
    """
    design, pieces, lattice = basis.design, basis.design.pieces, basis.design.lattice
    with_field, variance = np.zeros(len(pieces.cell)), at_range.effect.variance.copy()
    with_columns = np.zeros((pieces.area_count, design.by_cell.stop))
    if not (at_range.loading.any() or design.area_columns.size):
        return with_field, variance, with_columns
    touched = lattice.at_nodes(pieces.matrix(pieces.fraction))
    at_nodes = np.zeros(len(lattice.nodes))
    for areas in blocks(pieces.area_count, design.width):
        loading = at_range.loading[areas].astype(float)
        loading[:, design.by_area] += design.area_columns[areas]
        rows = loading @ at_range.covariance
        variance[areas] += row_dots(rows, loading)
        with_columns[areas] = rows[:, design.by_cell]
        plain = np.ascontiguousarray(basis.field.unwhiten(2 * rows[:, design.by_knot].T).T)
        for area, row in enumerate(plain, areas.start):
            nodes = touched.indices[touched.indptr[area] : touched.indptr[area + 1]]
            for block in blocks(len(nodes), len(row)):
                at_nodes[nodes[block]] = basis.at(nodes[block]) @ row
            own = slice(pieces.starts[area], pieces.starts[area + 1])
            with_field[own] = lattice.at_cells(at_nodes, pieces.cell[own])
    return with_field, variance, with_columns
