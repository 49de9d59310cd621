"""Pieces: the part of a cell that lies in an area."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import CACHE_SIZED, Array, blocks, chosen_runs
from ..progress import checkpoint
from .edges import cut_edges
from .grid import Grid, snap
from .outlines import Outlines

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Pieces:
    """Sorted by area, then by cell. Every area has at least one.

    Small areas *split* cells: `cells` then lists a cell once for each small area in it. The model
    takes each entry as a cell of its own, and only what needs the grid merges them.
    """

    starts: Array  # (areas + 1,)
    cell: Array  # an index into `cells`
    fraction: Array  # of the cell
    cells: Array  # flat grid indices of the cells that any area touches, ascending

    @property
    def area_count(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def area(self) -> Array:
        return self.spread(np.arange(self.area_count, dtype=np.int32))

    def spread(self, by_area: Array) -> Array:
        return np.repeat(by_area, self.sizes, axis=0)

    def area_sums(self, values: Array) -> Array:
        checkpoint()
        return np.add.reduceat(values, self.starts[:-1], axis=0)

    def cell_sums(self, values: Array) -> Array:
        checkpoint()
        return np.bincount(self.cell, values, len(self.cells))

    def cell_means(self, values: Array) -> Array:
        """A cell of the grid takes the mean of its pieces, by covered fraction."""
        sums = self.grid_sums(self.cell_sums(values * self.fraction))
        return sums / self.grid_sums(self.cell_sums(self.fraction))

    @cached_property
    def is_split(self) -> bool:
        return bool((self.cells[1:] == self.cells[:-1]).any())

    @cached_property
    def grid_cell(self) -> Array:
        """For each of `cells`, its place among the different ones."""
        return np.cumsum(np.diff(self.cells, prepend=-1) > 0, dtype=np.int32) - 1

    @property
    def grid_cell_count(self) -> int:
        return int(self.grid_cell[-1]) + 1 if self.is_split else len(self.cells)

    def grid_sums(self, by_cell: Array) -> Array:
        """For each of `cells`, the sum over all entries of its cell."""
        return np.bincount(self.grid_cell, by_cell)[self.grid_cell] if self.is_split else by_cell

    @cached_property
    def merged_starts(self) -> Array:
        """Where the pieces of one area and one cell of the grid start, and where the last end."""
        is_new = np.diff(self.cells[self.cell], prepend=-1, append=-1) != 0
        is_new[self.starts] = True
        return np.flatnonzero(is_new)

    def merged(self) -> Pieces:
        """With no cell split."""
        if not self.is_split:
            return self
        firsts = self.merged_starts
        return Pieces(
            np.searchsorted(firsts, self.starts).astype(np.int32),
            self.grid_cell[self.cell[firsts[:-1]]],
            np.add.reduceat(self.fraction, firsts[:-1]),
            np.unique(self.cells),
        )

    def shares(self, amounts: Array) -> Array:
        """Each piece's share of its area's amount, or of its surface where the amount is 0."""
        totals = self.area_sums(amounts)
        if not np.all(totals > 0):
            amounts = np.where(self.spread(totals > 0), amounts, self.fraction)
            totals = self.area_sums(amounts)
        return amounts / self.spread(totals)

    def of_areas(self, areas: Array) -> tuple[Pieces, Array]:
        """Those of some areas, on the same cells; and their places among all."""
        piece, starts = chosen_runs(self.starts, areas)
        return Pieces(starts, self.cell[piece], self.fraction[piece], self.cells), piece

    def of_range(self, areas: slice) -> tuple[Pieces, slice]:
        """Likewise, with no copy."""
        starts = self.starts[areas.start : areas.stop + 1]
        own = slice(starts[0], starts[-1])
        return Pieces(starts - starts[0], self.cell[own], self.fraction[own], self.cells), own

    def area_blocks(self) -> Iterator[slice]:
        """Ranges of areas whose pieces stay in the processor's cache."""
        return blocks(self.area_count, len(self.cell) // self.area_count, CACHE_SIZED)

    def subset(self, areas: Array) -> Pieces:
        """Those of some areas, on their own cells."""
        some = self.of_areas(areas)[0]
        cell, index = np.unique(some.cell, return_inverse=True)
        starts = some.starts.astype(np.int32)
        return Pieces(starts, index.astype(np.int32), some.fraction, self.cells[cell])

    def holding(self, parts: Pieces, area_of: Array, grid: Grid) -> Array:
        """For each piece of a part of an area, the area's piece in the same cell. None is split."""
        size, area = grid.rows * grid.columns, parts.spread(area_of).astype(np.int64)
        keys = self.area.astype(np.int64) * size + self.cells[self.cell]
        found = np.searchsorted(keys, area * size + parts.cells[parts.cell])
        # Rounding can put a crumb of a part in a cell that its area does not touch.
        return np.clip(found, self.starts[area], self.starts[area + 1] - 1)

    def matrix(self, values: Array) -> sparse.csr_matrix:
        """`values` as a matrix of areas by cells."""
        return sparse.csr_matrix(
            (values, self.cell, self.starts), (self.area_count, len(self.cells))
        )


def cut_into_pieces(outlines: Outlines, grid: Grid) -> Pieces:
    """The exact fraction of each cell that each shape covers. The grid must hold the shapes."""
    in_pixels = outlines.moved(grid.to_pixels)
    start, end, owner = in_pixels.edges()
    start, end, sizes = snap(start), snap(end), in_pixels.areas()
    anchors = np.clip(in_pixels.points[in_pixels.shape_starts()], 0, np.array(grid.shape[::-1]) - 1)
    anchor_cells = anchors[:, 1].astype(np.int64) * grid.columns + anchors[:, 0].astype(np.int64)

    counts, cells, fractions = [], [], []
    for batch in blocks(len(outlines), int(sizes.mean() + len(owner) / len(outlines)), 1 << 20):
        these = slice(*np.searchsorted(owner, [batch.start, batch.stop]))
        shape, cell, length, fraction = _runs(start[these], end[these], owner[these], grid)
        count = np.bincount(shape - batch.start, length, batch.stop - batch.start).astype(np.int64)
        # A speck below rounding error still needs a cell, or its cases would be lost.
        specks = batch.start + np.flatnonzero(count == 0)
        places = np.searchsorted(shape, specks)
        cell, length = np.insert(cell, places, anchor_cells[specks]), np.insert(length, places, 1)
        fraction = np.insert(fraction, places, np.maximum(sizes[specks], 1e-30))
        behind = (cell - (np.cumsum(length) - length)).astype(np.int32)
        cells.append(np.repeat(behind, length) + np.arange(length.sum(), dtype=np.int32))
        fractions.append(np.repeat(fraction, length))
        counts.append(np.maximum(count, 1))

    checkpoint()
    cell = np.concatenate(cells)
    touched = np.zeros(grid.rows * grid.columns, dtype=bool)
    touched[cell] = True
    return Pieces(
        starts=np.concatenate([[0], np.cumsum(np.concatenate(counts))]).astype(np.int32),
        cell=np.cumsum(touched, dtype=np.int32)[cell] - 1,
        fraction=np.concatenate(fractions),
        cells=np.flatnonzero(touched).astype(np.int32),
    )


def _runs(start: Array, end: Array, owner: Array, grid: Grid) -> tuple[Array, ...]:
    """Runs of cells that a shape covers alike, by accumulating signed area along rows.

    Returns each run's shape, first flat cell index, length and covered fraction.
    """
    segments = cut_edges(start, end, grid.rows, grid.columns)
    width = grid.columns + 2
    # On Windows, numpy 1 makes integers of 32 bits unless it is told otherwise.
    line = owner[segments.edge].astype(np.int64) * grid.rows + segments.row
    keys = line * width + segments.column + 1
    keys, group = np.unique(keys, return_inverse=True)
    # An edge covers its own cell to the right of itself, and all later cells of the row in full.
    beyond = -np.cumsum(np.bincount(group, segments.height))
    own = beyond + np.bincount(group, segments.height * segments.middle)

    gap = np.diff(keys, append=keys[-1:]) - 1
    same_row = np.diff(keys // width, append=-1) == 0
    line, column = np.divmod(keys, width)
    shape, row = np.divmod(line, grid.rows)
    cell, inside = row * grid.columns + column - 1, (column > 0) & (column <= grid.columns)
    # Each edge's own cell, and then the cells up to the next edge's.
    pairs = (shape, shape), (cell, cell + 1), (inside, gap * same_row), (own, beyond)
    shape, cell, length, fraction = (np.column_stack(pair).ravel() for pair in pairs)
    kept = (length > 0) & (fraction > _NEGLIGIBLE)
    return shape[kept], cell[kept], length[kept], np.minimum(fraction[kept], 1)
