"""A regular grid of cells. In pixel coordinates, cell (row, column) is a unit square."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from ..arrays import Array, blocks

Bounds = tuple[float, float, float, float]
_Brackets = list[tuple[Array, Array]]

_ON_THE_LINE = 1e-6
_BLOCK = 1 << 15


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

    def meets(self, boxes: Array) -> Array:
        """For each row of left, bottom, right and top. One that is not finite does not."""
        bounds = self.bounds
        with np.errstate(invalid="ignore"):
            return np.all((boxes[:, :2] < bounds[2:]) & (boxes[:, 2:] > bounds[:2]), axis=1)

    def window(self, rows: slice, columns: slice) -> Grid:
        _, a, b, _, c, d = self.transform
        left, top = self.to_map(np.array(columns.start), np.array(rows.start))
        shape = rows.stop - rows.start, columns.stop - columns.start
        return Grid((float(left), a, b, float(top), c, d), *shape, self.crs)

    def paint(self, cells: Array, values: Array) -> Array:
        """A float32 image with `values` at the flat indices `cells`, and NaN elsewhere."""
        image = np.full(self.rows * self.columns, np.nan, dtype=np.float32)
        largest = np.finfo(np.float32).max
        for block in blocks(len(cells), elements=_BLOCK):
            image[cells[block].astype(np.intp)] = np.clip(values[block], -largest, largest)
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

    def lattice(self, columns: Array, rows: Array) -> Array:
        """`at` every pair of a row and a column, with shape (rows, columns, 2)."""
        across = _brackets(columns, self.columns, self.x.shape[1])
        return np.stack([self._on_lattice(plane, across, rows) for plane in (self.x, self.y)], -1)

    def shift(self) -> tuple[int, int] | None:
        """Across and down, where the map does nothing but move by whole cells."""
        down, across = self.x.shape
        moves = (
            snap(self.x - np.linspace(0, self.columns, across)),
            snap(self.y - np.linspace(0, self.rows, down)[:, None]),
        )
        if all(np.all(move == np.floor(move[0, 0])) and np.isfinite(move[0, 0]) for move in moves):
            return int(moves[0][0, 0]), int(moves[1][0, 0])
        return None

    def _at_cells(self, planes: list[Array], cells: Array) -> Array:
        values, across = np.empty((len(cells), len(planes))), None
        for block in blocks(len(cells), elements=_BLOCK):
            these = cells[block].astype(np.intp)
            top, bottom = these.min() // self.columns, these.max() // self.columns + 1
            if (bottom - top) * self.columns > 4 * len(these):
                row, column = np.divmod(these, self.columns)
                values[block] = self._interpolate(planes, column + 0.5, row + 0.5)
                continue
            # Where cells lie close, their whole rows cost less than they do one by one.
            centres, rows = np.arange(self.columns) + 0.5, np.arange(top, bottom) + 0.5
            across = across or _brackets(centres, self.columns, self.x.shape[1])
            these -= top * self.columns
            for k, plane in enumerate(planes):
                values[block, k] = self._on_lattice(plane, across, rows).take(these)
        return values

    def _on_lattice(self, plane: Array, across: _Brackets, rows: Array) -> Array:
        """Summed in the order of `map_coordinates`, so that both round alike."""
        total = np.zeros((len(rows), len(across[0][0])))
        for row, by_row in _brackets(rows, self.rows, len(plane)):
            weighted = plane[row] * by_row[:, None]
            for column, by_column in across:
                total += weighted.take(column, axis=1) * by_column
        return total

    def _interpolate(self, planes: list[Array], column: Array, row: Array) -> Array:
        down, across = self.x.shape
        where = [row * ((down - 1) / self.rows), column * ((across - 1) / self.columns)]
        return np.stack([map_coordinates(p, where, order=1, mode="nearest") for p in planes], -1)


def _brackets(pixels: Array, size: int, nodes: int) -> _Brackets:
    """The node before each place with its weight, and the node after it with its own."""
    place = np.minimum(pixels * ((nodes - 1) / size), nodes - 1)
    before = place.astype(np.intp)
    weight = 1 - (place - before)
    return [(before, weight), (np.minimum(before + 1, nodes - 1), 1 - weight)]
