"""The nodes at which the spatial basis is evaluated, and how cells are interpolated from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import CACHE_SIZED, Array, blocks, task_blocks
from ..grid.grid import Mesh
from ..threads import in_threads

# Nodes for each knot, and in all. The default variant takes only means over areas from them.
_LEAST_NODES = {"published": (100, 25_000), "calibrated": (25, 5_000)}


def automatic_stride(cells: int, knots: int, variant: str) -> int:
    per_knot, in_all = _LEAST_NODES[variant]
    return max(math.floor(math.sqrt(cells / max(per_knot * knots, in_all))), 1)


@dataclass(frozen=True)
class Lattice:
    """Bilinear interpolation. A *run* is the cells of one row between two columns of nodes.

    The nodes give a value at both ends of a run, and its cells lie on the line between those.
    """

    nodes: Array  # (nodes, 2), on the ground
    ends: tuple[sparse.csr_matrix, ...]  # runs by nodes, with two entries in each row
    run: Array  # of each cell
    across: Array  # how far each cell is along its run, from 0 to 1

    @classmethod
    def of(cls, ground: Mesh, cells: Array, stride: int) -> Lattice:
        """Every `stride`-th cell centre that the cells need; with a stride of 1, the cells."""
        if stride == 1:
            return cls(ground.centres(cells), (), np.empty(0), np.empty(0))
        row_nodes, row_before, row_part = _axis(ground.rows, stride)
        column_nodes, column_before, column_part = _axis(ground.columns, stride)
        width, across = len(column_nodes), np.empty(len(cells), np.float32)
        run = np.empty(len(cells), np.int32)
        for block in blocks(len(cells), elements=CACHE_SIZED):
            row = cells[block] // ground.columns
            column = cells[block] - row * ground.columns
            run[block], across[block] = row * width + column_before[column], column_part[column]
        is_first = np.append(True, run[1:] != run[:-1])
        row, column = np.divmod(run[is_first], width)
        np.cumsum(is_first, out=run)
        run -= 1

        corners = (row_before[row] * width + column)[:, None] + [0, width]
        needed = np.zeros(len(row_nodes) * width, dtype=bool)
        needed[corners] = needed[corners + 1] = True
        number, starts = np.cumsum(needed) - 1, np.arange(0, corners.size + 1, 2)
        down = np.column_stack([1 - row_part[row], row_part[row]]).ravel()
        row, column = np.divmod(np.flatnonzero(needed), width)
        ends = tuple(
            sparse.csr_matrix((down, number[corners.ravel() + k], starts), (len(corners), len(row)))
            for k in (0, 1)
        )
        return cls(ground.at(column_nodes[column] + 0.5, row_nodes[row] + 0.5), ends, run, across)

    @property
    def is_exact(self) -> bool:
        return not self.ends

    def in_cells(self, values: Array) -> Array:
        """From a value at each node to one in each cell."""
        if self.is_exact:
            return values
        first, last = (end @ values for end in self.ends)
        rise, found = last - first, np.empty(len(self.run))
        for block in blocks(len(found), elements=CACHE_SIZED):
            run = self.run[block].astype(np.intp)
            found[block] = first[run] + rise[run] * self.across[block]
        return found

    def at_nodes(self, weights: sparse.csr_matrix) -> sparse.csr_matrix:
        """Rows of weights on the cells, passed on to the nodes. No row may be empty."""
        if self.is_exact:
            return weights

        def of(rows: slice) -> sparse.csr_matrix:
            starts = weights.indptr[rows.start : rows.stop + 1]
            own, starts = slice(starts[0], starts[-1]), starts - starts[0]
            cell, data = weights.indices[own].astype(np.intp), weights.data[own]
            run = self.run[cell]
            is_first = np.append(True, run[1:] != run[:-1])
            is_first[starts[:-1]] = True
            firsts = np.flatnonzero(is_first)
            whole, last = (np.add.reduceat(w, firsts) for w in (data, data * self.across[cell]))
            places, shape = (run[firsts], np.searchsorted(firsts, starts)), self.ends[0].shape
            on_first, on_last = (
                sparse.csr_matrix((sums, *places), (len(starts) - 1, shape[0])) @ end
                for sums, end in zip((whole - last, last), self.ends)
            )
            return on_first + on_last

        rows = task_blocks(weights.shape[0], 4 * weights.nnz // weights.shape[0])
        return sparse.vstack(in_threads(of, rows), "csr")

    @cached_property
    def interpolation(self) -> sparse.csr_matrix:
        """Cells by nodes. It takes six times the memory, which pays where it is used often."""
        if self.is_exact:
            return sparse.identity(len(self.nodes), format="csr")
        across = self.across.astype(float)[:, None]
        data = [
            end.data.reshape(-1, 2)[self.run] * w for end, w in zip(self.ends, (1 - across, across))
        ]
        corners = np.hstack([end.indices.reshape(-1, 2)[self.run] for end in self.ends]).ravel()
        entries = np.hstack(data).ravel(), corners, np.arange(0, len(corners) + 1, 4)
        return sparse.csr_matrix(entries, (len(self.run), len(self.nodes)))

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
