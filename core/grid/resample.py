"""Putting a raster on another grid, exactly and in bounded memory.

By Green's theorem, the sum of a raster over a polygon is the integral of its running row sums
around the polygon's outline. Neighbouring cells share edges, so no amount is lost between them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from ..arrays import Array, blocks
from .edges import cut_edges
from .grid import Mesh, snap
from .outlines import Outlines

# Gives the values in any window of rows and columns, NaN where there are none.
Reader = Callable[[slice, slice], Array]
# Splits a window into the numbered images that are to be summed.
Layering = Callable[[Array], Iterable[tuple[float, Array]]]

_ROUNDING = 1e-12
_TILE = 512
STRIP = 1 << 18  # cells: few enough to stay in the processor's cache


def sum_over_shapes(read: Reader, shapes: Outlines) -> Array:
    """The exact sum in each shape, given in the raster's pixel coordinates."""
    start, end, owner = shapes.edges()
    integrals = _integrate(read, snap(start), snap(end), _amounts)[0]
    return _without_rounding(np.bincount(owner, integrals), np.bincount(owner, np.abs(integrals)))


def resample_sum(read: Reader, mesh: Mesh, cover: Reader | None = None) -> Array:
    """Share out each source cell by overlap. `mesh` maps the target to the source's pixels.

    With the `cover` of each source cell, a target cell gets what it would hold if all of it were
    like its covered part.
    """

    def covered(rows: slice, columns: slice) -> Array:
        values = nan_to_zero(read(rows, columns))
        share = np.ones(values.shape) if cover is None else cover(rows, columns)
        return np.array([values * share, share])

    def resample(tile: _Tile) -> Array:
        sums = tile.sums(covered, enumerate)
        amounts, shares = (_without_rounding(sums[key], np.abs(sums[key]).sum()) for key in (0, 1))
        density = np.divide(amounts, shares, out=np.zeros(tile.shape), where=shares > 0)
        return density * tile.cell_areas()

    return _by_tiles(read, mesh, resample)


def resample_mean(read: Reader, mesh: Mesh) -> Array:
    """The mean by overlap; bilinear interpolation where the target's cells are the smaller."""

    def resample(tile: _Tile) -> Array:
        if tile.is_finer:
            total, weight = tile.at_centres(read, _values_and_presence, order=1)
        else:
            sums = tile.sums(read, _values_and_presence)
            total, weight = sums[0], sums[1]
        return np.divide(total, weight, out=np.full(total.shape, np.nan), where=weight > 1e-4)

    return _by_tiles(read, mesh, resample)


def resample_majority(read: Reader, mesh: Mesh) -> Array:
    """The value that covers most of each cell; the lowest, in a tie."""

    def resample(tile: _Tile) -> Array:
        if tile.is_finer:
            return tile.at_centres(read, lambda values: [(0, values)], order=0)[0]
        winner, most = np.full(tile.shape, np.nan), np.zeros(tile.shape)
        for code, cover in sorted(tile.sums(read, _categories).items()):
            ahead = cover > most + 1e-6
            winner[ahead], most[ahead] = code, cover[ahead]
        return winner

    return _by_tiles(read, mesh, resample)


def nan_to_zero(values: Array) -> Array:
    """Readers give no infinities, for which `np.nan_to_num` takes three times as long."""
    return np.where(np.isnan(values), 0.0, values)


def _amounts(values: Array) -> Iterator[tuple[float, Array]]:
    yield 0, nan_to_zero(values)


def _values_and_presence(values: Array) -> Iterator[tuple[float, Array]]:
    yield from _amounts(values)
    yield 1, np.isfinite(values).astype(float)


def _categories(values: Array) -> Iterator[tuple[float, Array]]:
    for code in np.unique(values[np.isfinite(values)]):
        yield code, (values == code).astype(float)


def _without_rounding(sums: Array, scale: Array) -> Array:
    """Nobody must stay exactly nobody."""
    return np.where(sums > _ROUNDING * scale, sums, 0.0)


def window_around(points: Array, margin: int = 0) -> tuple[slice, slice]:
    left, top = (int(np.floor(np.nanmin(side))) - margin for side in points.T)
    right, bottom = (int(np.floor(np.nanmax(side))) + 1 + margin for side in points.T)
    return slice(top, bottom), slice(left, right)


def _integrate(read: Reader, start: Array, end: Array, layering: Layering) -> dict[float, Array]:
    """For each layer, the integral of its running row sum along each edge."""
    rows, columns = window_around(np.vstack([start, end]))
    width = columns.stop - columns.start
    integrals: dict[float, Array] = {}
    for strip in blocks(rows.stop - rows.start, width):
        top, height = rows.start + strip.start, strip.stop - strip.start
        corner = np.array([columns.start, top])
        segments = cut_edges(start - corner, end - corner, height, width)
        where = segments.row * (width + 2) + segments.column + 1
        for key, image in layering(read(slice(top, top + height), columns)):
            padded = np.pad(image, ((0, 0), (1, 1)))
            own = padded.ravel()[where] * (1 - segments.middle)
            running = np.cumsum(padded, axis=1, out=padded).ravel()[where] - own
            found = np.bincount(segments.edge, running * segments.height, len(start))
            integrals[key] = integrals.get(key, 0) + found
    return integrals


@dataclass(frozen=True)
class _Tile:
    corners: Array  # (rows + 1, columns + 1, 2), in the source's pixels

    @property
    def shape(self) -> tuple[int, int]:
        return self.corners.shape[0] - 1, self.corners.shape[1] - 1

    @property
    def signed_cell_area(self) -> float:
        across = np.nanmean(np.diff(self.corners, axis=1), axis=(0, 1))
        down = np.nanmean(np.diff(self.corners, axis=0), axis=(0, 1))
        return float(across[0] * down[1] - across[1] * down[0])

    def cell_areas(self) -> Array:
        corners = self.corners
        down, up = corners[1:, 1:] - corners[:-1, :-1], corners[:-1, 1:] - corners[1:, :-1]
        return np.abs(down[..., 0] * up[..., 1] - down[..., 1] * up[..., 0]) / 2

    @property
    def is_finer(self) -> bool:
        return abs(self.signed_cell_area) < 0.7

    def sums(self, read: Reader, layering: Layering) -> dict[float, Array]:
        corners, (rows, columns) = self.corners, self.shape
        start = np.vstack([corners[:, :-1].reshape(-1, 2), corners[:-1].reshape(-1, 2)])
        end = np.vstack([corners[:, 1:].reshape(-1, 2), corners[1:].reshape(-1, 2)])
        unplaced = np.isnan(start + end).any(axis=1)
        start[unplaced] = end[unplaced] = np.nan
        turn, sums = np.sign(self.signed_cell_area), {}
        for key, integrals in _integrate(read, start, end, layering).items():
            along = np.where(unplaced, np.nan, integrals)
            across = along[: (rows + 1) * columns].reshape(rows + 1, columns)
            down = along[(rows + 1) * columns :].reshape(rows, columns + 1)
            sums[key] = np.nan_to_num(turn * (np.diff(down, axis=1) - np.diff(across, axis=0)))
        return sums

    def at_centres(self, read: Reader, layering: Layering, order: int) -> list[Array]:
        centres = (self.corners[:-1, :-1] + self.corners[1:, 1:]) / 2
        rows, columns = window_around(centres.reshape(-1, 2), margin=1)
        where = [centres[..., 1] - rows.start - 0.5, centres[..., 0] - columns.start - 0.5]
        return [
            map_coordinates(image, np.nan_to_num(where, nan=-9), order=order, cval=np.nan)
            for _, image in layering(read(rows, columns))
        ]


def _by_tiles(read: Reader, mesh: Mesh, resample: Callable[[_Tile], Array]) -> Array:
    image = np.full((mesh.rows, mesh.columns), np.nan)
    if shift := mesh.shift():
        left, top = shift
        for rows in blocks(mesh.rows, mesh.columns, STRIP):
            window = slice(top + rows.start, top + rows.stop), slice(left, left + mesh.columns)
            image[rows] = read(*window)
        return image
    for rows in blocks(mesh.rows, elements=_TILE):
        for columns in blocks(mesh.columns, elements=_TILE):
            lines = (np.arange(side.start, side.stop + 1) for side in (columns, rows))
            tile = _Tile(snap(mesh.lattice(*lines)))
            if np.isfinite(tile.corners[:-1, :-1] + tile.corners[1:, 1:]).any():
                image[rows, columns] = resample(tile)
    return image
