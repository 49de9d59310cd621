"""Zones that are made of whole cells or pieces, and so need no overlay."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..grid.pieces import Pieces
from ..inputs.study import Study
from .parts import Parts


def parts_of_cells(study: Study, zone_of_cell: Array) -> Parts:
    """Zones are numbered from 0, and a cell in none has -1."""
    return parts_of_pieces(study, zone_of_cell[study.pieces.cell])


def parts_of_pieces(study: Study, zone: Array) -> Parts:
    whole = study.pieces
    piece = np.flatnonzero(zone >= 0)
    piece = piece[np.argsort(zone[piece], kind="stable")]
    zone, area = zone[piece], whole.area[piece]
    firsts = np.flatnonzero((np.diff(zone, prepend=-1) != 0) | (np.diff(area, prepend=-1) != 0))
    starts = np.append(firsts, len(piece))
    pieces = Pieces(starts, whole.cell[piece], whole.fraction[piece], whole.cells)
    coverage = np.ones(zone[-1] + 1)
    return Parts(zone[firsts], area[firsts], pieces, piece, study.people[piece], coverage)
