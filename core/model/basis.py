"""A design at one range: the field's basis at the lattice's nodes, and all columns' area means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, blocks, by_rows, times_lower
from .design import Design

# Enough for any automatic number of knots. A larger basis is evaluated anew whenever it is used.
_MOST_KEPT_VALUES = 200_000_000


class Basis:
    def __init__(self, design: Design, range_: float) -> None:
        self.design, self.field = design, design.field(range_)
        self.shape = len(design.lattice.nodes), design.spatial_field.size
        fits = self.shape[0] * self.shape[1] <= _MOST_KEPT_VALUES
        self._kept = self.field.basis(design.lattice.nodes) if fits else None

    def at(self, nodes: Array | slice) -> Array:
        if self._kept is None:
            return self.field.basis(self.design.lattice.nodes[nodes])
        return self._kept[nodes]

    def weighted_sums(self, weights: sparse.csr_matrix) -> Array:
        """`weights`, with a column for each node, times the basis."""
        if self._kept is not None:
            return weights @ self._kept
        used, columns = np.unique(weights.indices), weights.tocsc()
        total = np.zeros((weights.shape[0], self.shape[1]))
        for block in blocks(len(used), self.shape[1], 1 << 23):
            total += columns[:, used[block]] @ self.at(used[block])
        return total

    def node_field(self, coefficients: Array) -> Array:
        plain = self.field.unwhiten(coefficients[self.design.by_knot])
        return np.concatenate([self.at(block) @ plain for block in blocks(*self.shape, 1 << 23)])

    def in_cells(self, coefficients: Array) -> Array:
        """The additive predictor, without what belongs to areas."""
        by_cell = self.design.cell_part(coefficients)
        by_cell += self.design.lattice.in_cells(self.node_field(coefficients))
        return by_cell

    def predictor(self, coefficients: Array, area_effects: Array) -> Array:
        """The additive predictor in each piece."""
        pieces, by_area = self.design.pieces, self.design.area_part(coefficients) + area_effects
        return self.in_cells(coefficients)[pieces.cell] + pieces.spread(by_area)

    def average(self, weights: Averaging) -> Array:
        """All columns averaged over each area, with shape (areas, width)."""
        averages = np.empty((len(weights.columns), self.design.width))
        averages[:, : self.design.by_knot.start] = weights.columns
        inverse = self.field.inverse_factor
        by_rows(
            lambda areas: times_lower(self.weighted_sums(weights.of_nodes[areas]), inverse),
            averages[:, self.design.by_knot],
        )
        return averages


@dataclass(frozen=True)
class Averaging:
    """The part of averaging over areas that is the same at every range."""

    columns: Array
    of_nodes: sparse.csr_matrix  # areas by nodes

    @classmethod
    def of(cls, design: Design, weights: Array) -> Averaging:
        matrix = design.pieces.matrix(weights)
        return cls(design.average_columns(matrix), design.lattice.at_nodes(matrix))
