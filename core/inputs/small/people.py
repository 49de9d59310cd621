"""The people of small areas, in their pieces."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...grid.pieces import Pieces
from .areas import SmallAreas


def people_in_small_areas(small: SmallAreas, pieces: Pieces, by_raster: Array | None) -> Array:
    """A field gives each one's people, and a raster places them. With neither, each has one."""
    if small.population is None and by_raster is not None:
        return _off_empty_ground(small, pieces, by_raster)
    share = small.share
    if by_raster is not None:
        placed = share * by_raster / pieces.fraction
        found, inside = (small.in_pieces(pieces, small.sums(pieces, v)) for v in (placed, share))
        share = np.divide(placed * inside, found, out=share.copy(), where=found > 0)
    if small.population is None:
        return share
    return share * small.in_pieces(pieces, np.nan_to_num(small.population))


def _off_empty_ground(small: SmallAreas, pieces: Pieces, people: Array) -> Array:
    """A cell's people live in its small areas, if it has any."""
    starts = pieces.merged_starts
    room = pieces.fraction * (small.of_piece(pieces) >= 0)
    in_cell, all_room = (
        np.repeat(np.add.reduceat(each, starts[:-1]), np.diff(starts)) for each in (people, room)
    )
    return np.divide(in_cell * room, all_room, out=people.copy(), where=all_room > 0)
