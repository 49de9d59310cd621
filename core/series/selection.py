"""One period's share of the polygons of all periods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, chosen_runs
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces


def some_outlines(outlines: Outlines, shapes: Array) -> Outlines:
    first_rings = np.searchsorted(outlines.ring_shape, range(len(outlines) + 1))
    rings, firsts = chosen_runs(first_rings, shapes)
    points, starts = chosen_runs(outlines.ring_starts, rings)
    shape = np.repeat(np.arange(len(shapes)), np.diff(firsts))
    return Outlines(outlines.points[points], starts, shape, outlines.ring_is_hole[rings])


def joined_outlines(parts: Sequence[Outlines]) -> Outlines:
    firsts = np.cumsum([0, *map(len, parts)])
    return Outlines(
        np.concatenate([part.points for part in parts]),
        np.cumsum(np.concatenate([[0], *(np.diff(part.ring_starts) for part in parts)])),
        np.concatenate([part.ring_shape + first for part, first in zip(parts, firsts)]),
        np.concatenate([part.ring_is_hole for part in parts]),
    )


@dataclass(frozen=True)
class Selection:
    polygon: Array  # this and the next two index those of all periods
    piece: Array
    cell: Array
    pieces: Pieces
    outlines: Outlines

    @classmethod
    def of(cls, pieces: Pieces, outlines: Outlines, polygon: Array) -> Selection:
        some, piece = pieces.of_areas(polygon)
        cell, index = np.unique(some.cell, return_inverse=True)
        starts = some.starts.astype(np.int32)
        own = Pieces(starts, index.astype(np.int32), some.fraction, pieces.cells[cell])
        return cls(polygon, piece, cell, own, some_outlines(outlines, polygon))

    def in_cells(self, values: Array) -> Array:
        """The same array where all cells are selected, so that periods share it."""
        return values if len(values) == len(self.cell) else values[self.cell]
