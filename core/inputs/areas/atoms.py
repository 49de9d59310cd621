"""Atoms: the ground that lies in the same area as its neighbours in every period.

They are the common refinement of redrawn boundaries (Mugglin, Carlin and Gelfand 2000), found to
the nearest cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...grid.pieces import Pieces


@dataclass(frozen=True)
class Atoms:
    atom: Array  # of each piece
    areas: sparse.csr_matrix  # (atoms, areas): 1 for each area that holds the atom in some period
    is_redrawn: Array  # of each area: whether some period lacks it

    @classmethod
    def of(cls, pieces: Pieces, zonings: Sequence[Array]) -> Atoms:
        """Each zoning lists the areas of some period."""
        count, atom = pieces.area_count, np.zeros(len(pieces.cell), np.int64)
        holders = np.empty((1, 0), np.int64)
        for areas in zonings:
            holder = _holders(pieces, np.isin(pieces.area, areas))
            keys, atom = np.unique(atom * (count + 1) + holder, return_inverse=True)
            holders = np.column_stack([holders[keys // (count + 1)], keys % (count + 1)])
        entries = np.ones(holders.size), (np.arange(holders.size) // len(zonings), holders.ravel())
        holding = sparse.csr_matrix(entries, (len(holders), count + 1))[:, :count].sign()
        return cls(atom, holding, np.bincount(np.concatenate(zonings)) < len(zonings))

    def overlaps(self, pieces: Pieces, shares: Array) -> sparse.csr_matrix:
        """(areas, areas): the `shares` of each one's pieces that lie in the other."""
        by_atom = sparse.csr_matrix(
            (shares, (pieces.area, self.atom)), (pieces.area_count, self.areas.shape[0])
        )
        return by_atom @ self.areas


def _holders(pieces: Pieces, is_present: Array) -> Array:
    """For each piece its own area if that is present, or else the one with most of its cell.

    Where there is none, it is one past the last area.
    """
    present = np.flatnonzero(is_present)
    # Ties go by place, so that the order of the features does not matter.
    first_cell = pieces.cell[pieces.starts[pieces.area[present]]]
    order = present[np.lexsort((first_cell, pieces.fraction[present].round(9)))]
    largest = np.full(len(pieces.cells), pieces.area_count)
    largest[pieces.cell[order]] = pieces.area[order]
    return np.where(is_present, pieces.area, largest[pieces.cell])
