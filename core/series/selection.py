"""One period's share of the polygons of all periods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ranks_within
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces


def _runs(starts: Array, chosen: Array) -> tuple[Array, Array]:
    """The items of some runs, and where each of those runs then starts."""
    sizes = np.diff(starts)[chosen]
    return np.repeat(starts[chosen], sizes) + ranks_within(sizes), np.append(0, np.cumsum(sizes))


def some_outlines(outlines: Outlines, shapes: Array) -> Outlines:
    rings, firsts = _runs(np.searchsorted(outlines.ring_shape, range(len(outlines) + 1)), shapes)
    points, starts = _runs(outlines.ring_starts, rings)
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
        piece, starts = _runs(pieces.starts, polygon)
        cell, index = np.unique(pieces.cell[piece], return_inverse=True)
        own = Pieces(
            starts.astype(np.int32),
            index.astype(np.int32),
            pieces.fraction[piece],
            pieces.cells[cell],
        )
        return cls(polygon, piece, cell, own, some_outlines(outlines, polygon))

    def in_cells(self, values: Array) -> Array:
        """The same array where all cells are selected, so that periods share it."""
        return values if len(values) == len(self.cell) else values[self.cell]
