"""The nodes at which the spatial basis is evaluated, and how cells are interpolated from them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, blocks, task_blocks
from ..grid.grid import Mesh
from ..threads import in_threads

# Nodes for each knot, and in all. The default variant takes only means over areas from them.
_LEAST_NODES = {"published": (100, 25_000), "calibrated": (25, 5_000)}


def automatic_stride(cells: int, knots: int, variant: str) -> int:
    per_knot, in_all = _LEAST_NODES[variant]
    return max(math.floor(math.sqrt(cells / max(per_knot * knots, in_all))), 1)


@dataclass(frozen=True)
class Lattice:
    nodes: Array  # (nodes, 2), on the ground
    interpolation: sparse.csr_matrix  # cells by nodes, with the same number of entries in each row

    @classmethod
    def of(cls, ground: Mesh, cells: Array, stride: int) -> Lattice:
        """Every `stride`-th cell centre that the cells need; with a stride of 1, the cells."""
        if stride == 1:
            return cls(ground.centres(cells), sparse.identity(len(cells), format="csr"))
        row_nodes, row_before, row_part = _axis(ground.rows, stride)
        column_nodes, column_before, column_part = _axis(ground.columns, stride)
        width = len(column_nodes)
        corners, weights = np.empty((len(cells), 4), np.int32), np.empty((len(cells), 4))
        needed = np.zeros(len(row_nodes) * width, dtype=bool)
        for block in blocks(len(cells), 4):
            row, column = np.divmod(cells[block], ground.columns)
            first = row_before[row] * width + column_before[column]
            corners[block] = first[:, None] + [0, 1, width, width + 1]
            down, across = row_part[row], column_part[column]
            up, back = 1 - down, 1 - across
            weights[block] = np.column_stack([up * back, up * across, down * back, down * across])
            needed[corners[block]] = True
        number = np.cumsum(needed, dtype=np.int32) - 1
        for block in blocks(len(cells), 4):
            corners[block] = number[corners[block]]
        row, column = np.divmod(np.flatnonzero(needed), width)
        starts = np.arange(0, corners.size + 1, 4, dtype=np.int32)
        return cls(
            ground.at(column_nodes[column] + 0.5, row_nodes[row] + 0.5),
            sparse.csr_matrix((weights.ravel(), corners.ravel(), starts), (len(cells), len(row))),
        )

    @property
    def is_exact(self) -> bool:
        return bool(self.interpolation.nnz == self.interpolation.shape[0])

    def at_nodes(self, weights: sparse.csr_matrix) -> sparse.csr_matrix:
        """Rows of weights on the cells, passed on to the nodes."""
        if self.is_exact:
            return weights
        rows = task_blocks(weights.shape[0], weights.nnz // weights.shape[0])
        return sparse.vstack(in_threads(lambda at: weights[at] @ self.interpolation, rows), "csr")

    def at_cells(self, values: Array, cells: Array | slice) -> Array:
        """Values at the nodes, of shape (nodes,) or (nodes, k), interpolated to some cells."""
        if self.is_exact:
            return values[cells]
        weights = self.interpolation.data.reshape(-1, 4)[cells]
        corners = self.interpolation.indices.reshape(-1, 4)[cells]
        if values.ndim == 1:
            return np.einsum("ij,ij->i", weights, values[corners])
        starts = np.arange(0, corners.size + 1, 4, dtype=np.int32)
        entries = weights.ravel().astype(values.dtype, copy=False), corners.ravel(), starts
        return sparse.csr_matrix(entries, (len(corners), len(self.nodes))) @ values


def _axis(length: int, stride: int) -> tuple[Array, Array, Array]:
    """Node positions; and for each cell, the node before it and how far it is towards the next."""
    nodes = np.append(np.arange(0, max(length - 1, 1), stride), max(length - 1, 1))
    before = np.minimum(np.arange(length) // stride, len(nodes) - 2)
    return nodes, before, (np.arange(length) - nodes[before]) / np.diff(nodes)[before]
