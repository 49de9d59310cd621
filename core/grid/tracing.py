"""From cells to patches, and from patches to polygons."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage
from shapely.affinity import affine_transform
from shapely.geometry import box
from shapely.ops import unary_union

from ..arrays import Array
from ..progress import checkpoint
from .grid import Grid


def label_patches(cells: Array, grid: Grid) -> Array:
    """For flat indices, numbers from 0. Cells that share a side or a corner share a number."""
    image = np.zeros(grid.shape, bool)
    image.flat[cells] = True
    return ndimage.label(image, np.ones((3, 3)))[0].ravel()[cells] - 1


def trace(cells: Array, grid: Grid) -> Any:
    """The surface that these cells cover, in the grid's CRS. The flat indices must ascend."""
    checkpoint()
    row, column = np.divmod(cells, grid.columns)
    firsts = np.flatnonzero((np.diff(cells, prepend=-2) > 1) | (column == 0))
    runs = zip(column[firsts], row[firsts], np.diff(firsts, append=len(cells)))
    # Joined in pixels, where corners meet exactly.
    joined = unary_union([box(x, y, x + length, y + 1) for x, y, length in runs])
    left, a, b, top, c, d = grid.transform
    return affine_transform(joined, [a, b, c, d, left, top])
