"""Cases where the population has next to nobody, as a modelled raster has around a village."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array
from ...grid.pieces import Pieces
from ...progress import checkpoint

_FRINGE = 1e-3  # of an area's people
_THIN = 1 / 20  # of the density that its people live at


def move_from_fringes(
    cases: Array, pieces: Pieces, people: Array, columns: int
) -> tuple[Array, float]:
    """The cases in each piece, and how many of them moved to the nearest peopled one.

    An area's fringe is its emptiest pieces, where not one of its located cases is expected. A case
    there says that the address or the raster is a little off. Taken at its word, it would mean a
    rate thousands of times the area's.
    """
    cases, moved, totals = cases.copy(), 0.0, pieces.area_sums(cases)
    for area in np.flatnonzero(totals):
        checkpoint()
        own = slice(pieces.starts[area], pieces.starts[area + 1])
        shares = people[own] / people[own].sum()
        density = shares / np.maximum(pieces.fraction[own], 1e-300)
        thin = np.flatnonzero(density < _THIN * (density @ shares))
        if not cases[own][thin].any():
            continue
        thin = thin[np.argsort(density[thin], kind="stable")]
        fringe = thin[np.cumsum(shares[thin]) < min(_FRINGE, 1 / totals[area])]
        strays = fringe[cases[own][fringe] > 0]
        if not len(strays):
            continue
        places = np.column_stack(np.divmod(pieces.cells[pieces.cell[own]], columns))
        peopled = np.delete(np.arange(len(places)), fringe)
        nearest = peopled[cKDTree(places[peopled]).query(places[strays])[1]]
        np.add.at(cases[own], nearest, cases[own][strays])
        moved += cases[own][strays].sum()
        cases[own][strays] = 0
    return cases, moved
