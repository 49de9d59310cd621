"""Other polygons and points against a study's pieces, with or without small areas."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...arrays import Array, chosen_runs
from ...grid.containing import locate
from ...grid.grid import Grid
from ...grid.outlines import Outlines
from ...grid.overlaps import shared_surfaces
from ...grid.pieces import Pieces, cut_into_pieces
from .areas import SmallAreas

_ROUNDING = 1e-6


class SplitAreas(Protocol):
    """A study, or one period of it."""

    @property
    def grid(self) -> Grid: ...
    @property
    def outlines(self) -> Outlines: ...
    @property
    def pieces(self) -> Pieces: ...
    @property
    def small(self) -> SmallAreas | None: ...


def cut_parts(areas: SplitAreas, parts: Outlines, area_of: Array) -> tuple[Pieces, Array]:
    """The pieces of parts of areas, on the study's cells; and the area's piece that each lies in.

    A part takes as much of a small area as it covers, whatever else is in the same cells.
    """
    pieces, small, grid = areas.pieces, areas.small, areas.grid
    cut, whole = cut_into_pieces(parts, grid), pieces.merged()
    held = whole.holding(cut, area_of, grid)
    covered = np.minimum(cut.fraction / whole.fraction[held], 1)
    if small is None:
        fraction = covered * whole.fraction[held]
        return Pieces(cut.starts, pieces.cell[held], fraction, pieces.cells), held

    piece, starts = chosen_runs(pieces.merged_starts, held)
    part, covered = (np.repeat(each, np.diff(starts)) for each in (cut.area, covered))
    of_piece = small.of_piece(pieces)
    inside = np.flatnonzero(of_piece[piece] >= 0)
    shapes = small.outlines.moved(grid.to_pixels)
    of_part, pair = _surfaces(parts, part[inside], shapes, of_piece[piece[inside]], grid)
    own = np.flatnonzero(of_piece >= 0)
    of_area, in_area = _surfaces(areas.outlines, pieces.area[own], shapes, of_piece[own], grid)
    in_area_of = in_area[np.searchsorted(own, piece[inside])]
    share = of_part[pair] / np.maximum(of_area[in_area_of], 1e-300)
    share = np.where(share > 1 - _ROUNDING, 1, share * (share > _ROUNDING))
    # The cells say where in the small area that share lies.
    where, fraction = np.where(share == 1, 1, covered[inside]), pieces.fraction[piece[inside]]
    wanted = share * np.bincount(in_area, pieces.fraction[own])[in_area_of]
    covered[inside] = where * wanted / np.bincount(pair, where * fraction)[pair]

    kept = covered > 0
    kept[starts[cut.starts[:-1]]] |= np.bincount(part, kept) == 0  # Every part needs a piece.
    piece, fraction = piece[kept], np.maximum(covered * pieces.fraction[piece], 1e-30)[kept]
    firsts = np.searchsorted(part[kept], np.arange(len(parts) + 1))
    return Pieces(firsts, pieces.cell[piece], fraction, pieces.cells), piece


def _surfaces(
    large: Outlines, of_large: Array, small: Outlines, of_small: Array, grid: Grid
) -> tuple[Array, Array]:
    """What each different pair shares, and which of those each given pair is."""
    keys, pair = np.unique(of_large.astype(np.int64) * len(small) + of_small, return_inverse=True)
    return shared_surfaces(large.moved(grid.to_pixels), small, *np.divmod(keys, len(small))), pair


def locate_points(areas: SplitAreas, people: Array, pixels: Array) -> tuple[Array, Array]:
    """Pairs of a point and a piece, one for each area that the point is in or on the border of.

    In its cell a point takes the peopled small area that holds it, or else the nearest.
    """
    pieces, small, grid = areas.pieces, areas.small, areas.grid
    point, held = locate(pixels, pieces.merged(), areas.outlines.moved(grid.to_pixels), grid)
    if small is None or not len(point):
        return point, held
    piece, starts = chosen_runs(pieces.merged_starts, held)
    pair = np.repeat(np.arange(len(point)), np.diff(starts))
    cut, shapes = cut_into_pieces(small.outlines, grid), small.outlines.moved(grid.to_pixels)
    inside, holder = locate(pixels, cut, shapes, grid)
    width, cell = np.int64(len(small) + 1), pieces.cell[piece]
    holds = np.isin(point[pair] * width + small.of_cell[cell], inside * width + cut.area[holder])
    apart = np.hypot(*(small.pixels[cell] - pixels[point[pair]]).T)
    return point, piece[np.lexsort((apart, ~holds, people[piece] == 0, pair))[starts[:-1]]]
