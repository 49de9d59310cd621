"""The posterior variance of the predictor in each piece."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array, blocks, row_dots
from ...model.basis import Basis
from ...model.plain_posterior import Component

_NEAR = 1.7  # lattice steps


def piece_variances(basis: Basis, component: Component) -> Array:
    """The variance of cell terms + area terms + area effect, plus what none of them resolves."""
    design, pieces = basis.design, basis.design.pieces
    at_nodes = _node_terms(basis, component.covariance)
    variances, of_area, area_with_columns = _area_terms(basis, component)
    of_columns = component.covariance[design.by_cell, design.by_cell]
    for block in blocks(len(variances), design.by_cell.stop, 1 << 18):
        cell, area = pieces.cell[block], pieces.area[block]
        columns, here = design.cell_columns(cell), design.lattice.at_cells(at_nodes, cell)
        with_columns = columns @ of_columns + 2 * (here[:, :-2] + area_with_columns[area])
        unresolved = component.unresolved[area] + component.per_missed[area] * here[:, -1]
        variances[block] += (
            row_dots(columns, with_columns) + here[:, -2] + of_area[area] + unresolved
        )
    return np.maximum(variances, 1e-12, out=variances)


def polish_near_knots(basis: Basis, component: Component, variances: Array) -> Array:
    """Evaluate in full the pieces near a knot, where the lattice blunts the basis's cusp."""
    design, pieces, lattice = basis.design, basis.design.pieces, basis.design.lattice
    if lattice.is_exact:
        return variances
    distances = lattice.interpolation @ cKDTree(basis.field.knots).query(lattice.nodes)[0]
    near = np.flatnonzero(
        (distances < _NEAR * design.structure.stride * design.cell_size)[pieces.cell]
    )
    for block in blocks(len(near), design.width):
        cell, area = pieces.cell[near[block]], pieces.area[near[block]]
        white = basis.field.whiten(basis.field.basis(design.centres[cell]))
        rows = np.hstack([design.cell_columns(cell), design.area_columns[area], white])
        rows += component.loading[area]
        beyond = component.unresolved[area] + component.per_missed[area] * (
            1 - row_dots(white, white)
        )
        resolved = row_dots(rows @ component.covariance, rows) + component.effect.variance[area]
        variances[near[block]] = np.maximum(resolved + beyond, 1e-12)
    return variances


def _node_terms(basis: Basis, covariance: Array) -> Array:
    """At each node: the field's covariances with the cell columns, its variance, what it misses."""
    by_cell, by_knot = basis.design.by_cell, basis.design.by_knot
    terms = np.empty((basis.shape[0], by_cell.stop + 2))
    for block in blocks(*basis.shape):
        white = basis.field.whiten(basis.at(block))
        product = white @ covariance[by_knot]
        terms[block, :-2] = product[:, by_cell]
        terms[block, -2] = row_dots(product[:, by_knot], white)
        terms[block, -1] = 1 - row_dots(white, white)
    return terms


def _area_terms(basis: Basis, component: Component) -> tuple[Array, Array, Array]:
    """Of an area's effect and field terms together: twice their covariance with the field in
    each piece, their variance, and their covariances with the cell columns' coefficients.
    """
    design, pieces, lattice = basis.design, basis.design.pieces, basis.design.lattice
    with_field, variance = np.zeros(len(pieces.cell)), component.effect.variance.copy()
    with_columns = np.zeros((pieces.area_count, design.by_cell.stop))
    if not (component.loading.any() or design.area_columns.size):
        return with_field, variance, with_columns
    touched = lattice.at_nodes(pieces.matrix(pieces.fraction))
    at_nodes = np.zeros(len(lattice.nodes))
    for areas in blocks(pieces.area_count, design.width):
        loading = component.loading[areas].astype(float)
        loading[:, design.by_area] += design.area_columns[areas]
        rows = loading @ component.covariance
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
