"""Small areas in a study, where each has an entry of its own in every cell that it touches."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array
from ...grid.outlines import Outlines
from ...grid.pieces import Pieces


@dataclass(frozen=True)
class SmallAreas:
    """Those that lie in some area. Ground that is in none of them is *empty*."""

    outlines: Outlines  # in the grid's CRS. A point is a tiny square
    feature: Array  # of each: its index in the user's layer
    feature_count: int  # of that layer
    population: Array | None  # of each, by the field. NaN where that is empty
    of_cell: Array  # for each of `Pieces.cells`: its small area, or -1 for empty ground
    pixels: Array  # (cells, 2): where in its cell that lies
    share: Array  # of each piece: how much of its small area it is
    earlier_variance: Array | None = None  # of each: that of its log rate by the earlier counts

    def __len__(self) -> int:
        return len(self.feature)

    def of_piece(self, pieces: Pieces) -> Array:
        return self.of_cell[pieces.cell]

    def sums(self, pieces: Pieces, values: Array) -> Array:
        """Of the pieces' values, for each small area."""
        return np.bincount(self.of_piece(pieces) + 1, values, len(self) + 1)[1:]

    def in_pieces(self, pieces: Pieces, values: Array) -> Array:
        """From a value for each small area, with 0 on empty ground."""
        return np.append(values, 0)[self.of_piece(pieces)]

    def in_cells(self, values: Array) -> Array:
        """From a value for each small area. Empty ground takes that of the nearest."""
        return values[self._nearest]

    @cached_property
    def _nearest(self) -> Array:
        nearest, is_empty = self.of_cell.copy(), self.of_cell < 0
        if is_empty.any():
            found = cKDTree(self.pixels[~is_empty]).query(self.pixels[is_empty])[1]
            nearest[is_empty] = self.of_cell[~is_empty][found]
        return nearest

    def of_areas(self, pieces: Pieces, areas: Array) -> SmallAreas:
        """To go with `pieces.subset(areas)`."""
        piece = pieces.of_areas(areas)[1]
        cell = np.unique(pieces.cell[piece])
        return replace(
            self, of_cell=self.of_cell[cell], pixels=self.pixels[cell], share=self.share[piece]
        )
