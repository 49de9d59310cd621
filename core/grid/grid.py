"""A regular grid of cells. In pixel coordinates, cell (row, column) is a unit square."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from ..arrays import Array, blocks

Bounds = tuple[float, float, float, float]

_ON_THE_LINE = 1e-6


def snap(pixels: Array) -> Array:
    """Put on a cell edge what misses it only by rounding error."""
    whole = np.round(pixels)
    return np.where(np.abs(pixels - whole) < _ON_THE_LINE, whole, pixels)


@dataclass(frozen=True)
class Grid:
    """`transform` is in GDAL's order. `crs` is WKT, or empty where there is none."""

    transform: tuple[float, ...]
    rows: int
    columns: int
    crs: str

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def is_rotated(self) -> bool:
        return bool(self.transform[2] or self.transform[4])

    @property
    def bounds(self) -> Bounds:
        x, y = self.to_map(
            np.array([0, 1, 0, 1]) * self.columns, np.array([0, 0, 1, 1]) * self.rows
        )
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def to_map(self, column: Array, row: Array) -> tuple[Array, Array]:
        left, a, b, top, c, d = self.transform
        return left + a * column + b * row, top + c * column + d * row

    def to_pixels(self, x: Array, y: Array) -> tuple[Array, Array]:
        left, a, b, top, c, d = self.transform
        x, y, determinant = x - left, y - top, a * d - b * c
        return (d * x - b * y) / determinant, (a * y - c * x) / determinant

    def window(self, rows: slice, columns: slice) -> Grid:
        _, a, b, _, c, d = self.transform
        left, top = self.to_map(np.array(columns.start), np.array(rows.start))
        shape = rows.stop - rows.start, columns.stop - columns.start
        return Grid((float(left), a, b, float(top), c, d), *shape, self.crs)

    def paint(self, cells: Array, values: Array) -> Array:
        """A float32 image with `values` at the flat indices `cells`, and NaN elsewhere."""
        image = np.full(self.rows * self.columns, np.nan, dtype=np.float32)
        largest = np.finfo(np.float32).max
        image[cells] = np.clip(values, -largest, largest)
        return image.reshape(self.shape)


@dataclass(frozen=True)
class Mesh:
    """A smooth map from a grid's pixel coordinates to a plane, known at evenly spaced points.

    It stands in for a coordinate transform of millions of cells. `x` and `y` span the grid from
    edge to edge.
    """

    rows: int
    columns: int
    x: Array
    y: Array

    def at(self, column: Array, row: Array) -> Array:
        """The points, with shape (points, 2)."""
        return self._interpolate([self.x, self.y], column, row)

    def centres(self, cells: Array) -> Array:
        return self._at_cells([self.x, self.y], cells)

    def cell_areas(self, cells: Array) -> Array:
        steps = self.rows / (self.x.shape[0] - 1), self.columns / (self.x.shape[1] - 1)
        x_row, x_column = np.gradient(self.x, *steps)
        y_row, y_column = np.gradient(self.y, *steps)
        return self._at_cells([np.abs(x_row * y_column - x_column * y_row)], cells)[:, 0]

    def _at_cells(self, planes: list[Array], cells: Array) -> Array:
        values = np.empty((len(cells), len(planes)))
        for block in blocks(len(cells), 4):
            row, column = np.divmod(cells[block], self.columns)
            values[block] = self._interpolate(planes, column + 0.5, row + 0.5)
        return values

    def _interpolate(self, planes: list[Array], column: Array, row: Array) -> Array:
        down, across = self.x.shape
        where = [row * ((down - 1) / self.rows), column * ((across - 1) / self.columns)]
        return np.stack([map_coordinates(p, where, order=1, mode="nearest") for p in planes], -1)
