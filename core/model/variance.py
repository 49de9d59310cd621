"""The posterior variance of the predictor in each piece."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, blocks, row_dots
from .design import Basis, Design
from .posterior import Component


def piece_variances(basis: Basis, component: Component, point_factor: float) -> Array:
    """The variance of cell terms + area terms + area effect, plus what none of them resolves."""
    design, pieces = basis.design, basis.design.pieces
    covariance, by_cell, by_knot = component.covariance, design.by_cell, design.by_knot

    # At each node: the field's covariance with the cell columns, its variance, and what it misses.
    at_nodes = np.empty((len(basis.at_nodes), by_cell.stop + 2))
    for block in blocks(*basis.at_nodes.shape):
        white = basis.field.whiten(basis.at_nodes[block])
        product = white @ covariance[by_knot]
        at_nodes[block, :-2] = product[:, by_cell]
        at_nodes[block, -2] = row_dots(product[:, by_knot], white)
        at_nodes[block, -1] = 1 - row_dots(white, white)
    resolved, missed = np.empty((2, design.cell_count))
    for block, columns in design.cell_blocks():
        here = design.lattice.at_cells(at_nodes, block)
        with_columns = columns @ covariance[by_cell, by_cell] + 2 * here[:, :-2]
        resolved[block], missed[block] = row_dots(columns, with_columns) + here[:, -2], here[:, -1]

    loading = component.loading.astype(float)
    loading[:, design.by_area] += design.area_columns
    with_area = loading @ covariance
    by_area = row_dots(with_area, loading) + component.effect.variance
    variances = resolved[pieces.cell] + pieces.spread(by_area)
    if loading.any():
        _add_cross_terms(variances, design, basis, 2 * with_area)
    unresolved = (component.field_variance * missed)[pieces.cell]
    unresolved += pieces.spread(point_factor * component.local_variance - component.in_effect)
    variances += np.maximum(unresolved, 0, out=unresolved)
    return np.maximum(variances, 1e-12, out=variances)


def _add_cross_terms(variances: Array, design: Design, basis: Basis, rows: Array) -> None:
    """Add to each piece its cell's columns times its area's row."""
    pieces, lattice = design.pieces, design.lattice
    for block in blocks(len(variances), design.by_cell.stop, 1 << 19):
        columns = design.cell_columns(pieces.cell[block])
        variances[block] += row_dots(columns, rows[:, design.by_cell][pieces.area[block]])

    plain = np.ascontiguousarray(basis.field.unwhiten(rows[:, design.by_knot].T).T)
    touched = pieces.matrix(pieces.fraction) @ lattice.interpolation
    at_nodes = np.zeros(len(lattice.nodes))
    for area in range(pieces.area_count):
        nodes = touched.indices[touched.indptr[area] : touched.indptr[area + 1]]
        for block in blocks(len(nodes), plain.shape[1]):
            at_nodes[nodes[block]] = basis.at_nodes[nodes[block]] @ plain[area]
        own = slice(pieces.starts[area], pieces.starts[area + 1])
        variances[own] += lattice.at_cells(at_nodes, pieces.cell[own])
