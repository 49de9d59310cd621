"""From cells to patches, and from patches to polygons."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage
from shapely import wkb
from shapely.ops import unary_union

from ..arrays import Array
from ..progress import checkpoint
from .grid import Grid
from .outlines import Outlines
from .wkb import multipolygon_of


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
    lengths = np.diff(firsts, append=len(cells))[:, None]
    x, y = column[firsts, None] + lengths * [1, 1, 0, 0, 1], row[firsts, None] + [0, 1, 1, 0, 0]
    runs = wkb.loads(multipolygon_of([[ring] for ring in np.dstack([x, y]).astype(float)]))
    # Joined in pixels, where corners meet exactly.
    return Outlines.of([unary_union([runs])]).moved(grid.to_map).geometries()[0]
