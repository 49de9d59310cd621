"""Which pieces hold which points."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, blocks
from .grid import Grid
from .outlines import Outlines
from .pieces import Pieces

_ON_THE_BORDER = 1e-3  # of a cell
_CORNERS = _ON_THE_BORDER * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


def locate(pixels: Array, pieces: Pieces, outlines: Outlines, grid: Grid) -> tuple[Array, Array]:
    """Pairs of a point and a piece, one for each area that the point is in or on the border of.

    The points and the outlines are in pixel coordinates.
    """
    # A point touches an area that holds any corner of a tiny square around it.
    probes = (pixels[:, None] + _CORNERS).reshape(-1, 2)
    with np.errstate(invalid="ignore"):
        on_grid = np.flatnonzero(((probes >= 0) & (probes < grid.shape[::-1])).all(axis=1))
    flat = probes[on_grid].astype(np.int64) @ [1, grid.columns]
    cell = np.minimum(np.searchsorted(pieces.cells, flat), len(pieces.cells) - 1)
    known = pieces.cells[cell] == flat
    pairs = pieces.matrix(np.arange(1, len(pieces.cell) + 1)).T.tocsr()[cell[known]].tocoo()
    order = np.argsort(pairs.data, kind="stable")
    probe, piece = on_grid[known][pairs.row[order]], pairs.data[order] - 1
    piece = piece.astype(np.intp)  # An old scipy gives floats where there are none.

    inside, area = pieces.fraction[piece] > 1 - 1e-9, pieces.area[piece]
    start, end, owner = outlines.edges()
    unsure = np.flatnonzero(~inside)
    for these in np.split(unsure, np.flatnonzero(np.diff(area[unsure])) + 1) if len(unsure) else ():
        edges = slice(*np.searchsorted(owner, [area[these[0]], area[these[0]] + 1]))
        inside[these] = _is_inside(probes[probe[these]], start[edges], end[edges])
    point, piece = probe[inside] // len(_CORNERS), piece[inside]
    first = np.unique(point.astype(np.int64) * pieces.area_count + area[inside], return_index=True)[
        1
    ]
    return point[first], piece[first]


def _is_inside(points: Array, start: Array, end: Array) -> Array:
    """Whether an odd number of edges lie to the right. The points come row by row."""
    inside = np.empty(len(points), bool)
    low, high = np.minimum(start[:, 1], end[:, 1]), np.maximum(start[:, 1], end[:, 1])
    for block in blocks(len(points), elements=256):
        x, y = points[block].T[:, :, None]
        near = (low < high) & (low <= y.max()) & (high > y.min())
        (x0, y0), (x1, y1) = start[near].T, end[near].T
        crossed = (low[near] <= y) & (y < high[near]) & (x0 + (x1 - x0) * (y - y0) / (y1 - y0) > x)
        inside[block] = crossed.sum(axis=1) % 2
    return inside
