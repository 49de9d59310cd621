"""How much of each of a raster's cells lies in any shape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .edges import cut_edges
from .grid import snap
from .outlines import Outlines

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Coverage:
    start: Array
    end: Array

    @classmethod
    def of(cls, in_pixels: Outlines) -> Coverage:
        start, end, _ = in_pixels.edges()
        return cls(snap(start), snap(end))

    def read(self, rows: slice, columns: slice) -> Array:
        """From 0 to 1, in any window."""
        height, width = rows.stop - rows.start, columns.stop - columns.start
        corner = np.array([columns.start, rows.start])
        segments = cut_edges(self.start - corner, self.end - corner, height, width)
        where = segments.row * (width + 2) + segments.column + 1

        def image(amounts: Array) -> Array:
            sums = np.bincount(where, amounts, height * (width + 2))
            return sums.astype(float, copy=False).reshape(height, width + 2)

        cover, crossed = image(segments.height * segments.middle), image(segments.height)
        cover -= crossed.cumsum(axis=1, out=crossed)
        cover[cover <= _NEGLIGIBLE] = 0
        return np.minimum(cover, 1, out=cover)[:, 1:-1]
