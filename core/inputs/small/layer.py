"""The layer of small areas: its shapes on the grid, and its people."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...grid.grid import Grid
from ...grid.outlines import Outlines
from ...grid.wkb import is_points
from ...run_log import RunLog
from ..areas.attributes import read_amounts
from ..areas.shapes import read_shapes
from ..fields.marks import Marks
from ..place.crs import Placed, Region, describe_extent
from ..points.layers import read_places
from ..sources import Features, Projections

# A point is a square this wide, in cells. So it follows the rules of polygons.
POINT_WIDTH = 1e-3
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
# From a layer's position, the CRS to read it in and the region that moves it.
Placing = Callable[[Placed], tuple[str, Region]]


@dataclass(frozen=True)
class SmallShapes:
    """Those that reach the grid, in its CRS."""

    outlines: Outlines
    feature: Array
    is_point: Array
    shapeless: Array  # the features with no geometry


def read_small_shapes(
    layer: Features, grid: Grid, placing: Placing, projections: Projections, run_log: RunLog
) -> SmallShapes:
    drawn, feature, is_point, own_crs = _as_drawn(layer, projections, run_log)
    position = Placed(layer.name, own_crs, drawn.bounds)
    crs, region = placing(position)
    if is_point.all():
        moved = drawn.moved(lambda x, y: region.move(x, y, crs, grid.crs))
    else:
        moved = region.move_outlines(drawn, crs, grid.crs)
    of_points = np.flatnonzero(is_point[moved.ring_shape])
    corners = moved.ring_starts[of_points, None] + np.arange(len(_SQUARE))
    moved.points[corners] += _SQUARE * POINT_WIDTH * abs(grid.transform[1])

    near = grid.meets(moved.boxes())
    if not near.any():
        raise InputError(
            f"No feature of '{layer.name}' lies in an area. They cover "
            f"{describe_extent(position.bounds, crs)}; the areas "
            f"{describe_extent(grid.bounds, grid.crs)}. Choose small areas of this region, or "
            "correct their CRS."
        )
    kept = np.flatnonzero(near)
    shapeless = np.setdiff1d(np.arange(len(layer.ids)), feature)
    return SmallShapes(moved.subset(kept), feature[kept], is_point[kept], shapeless)


def _as_drawn(
    layer: Features, projections: Projections, run_log: RunLog
) -> tuple[Outlines, Array, Array, str]:
    """The shapes, their features, which are points, and the CRS. Squares have no width yet."""
    are_points = np.array([bool(data and is_points(data)) for data in layer.geometries], bool)
    is_table = len(layer.ids) > 0 and not any(layer.geometries)
    if not (are_points.any() or is_table):
        shapes = read_shapes(layer, run_log)
        return shapes.outlines, shapes.feature, np.zeros(len(shapes.feature), bool), layer.crs
    others = [row for row in np.flatnonzero(~are_points) if layer.geometries[row]]
    if others:
        raise InputError(
            f"Layer '{layer.name}' holds points, and other shapes in {layer.listing(others)}. "
            "Keep one kind, or run 'Centroids' on the layer."
        )
    places, of_place, crs = read_places(layer, projections)
    if not len(places):
        raise InputError(f"Layer '{layer.name}' has no points. Check its filter and selection.")
    order = np.argsort(of_place, kind="stable")
    feature, shape = np.unique(of_place[order], return_inverse=True)
    outlines = Outlines(
        np.repeat(places[order], len(_SQUARE), axis=0),
        len(_SQUARE) * np.arange(len(places) + 1),
        shape,
        np.zeros(len(places), bool),
    )
    return outlines, feature, np.ones(len(feature), bool), crs


def read_small_population(
    layer: Features, field: str | None, marks: Marks, run_log: RunLog
) -> Array | None:
    """Of each feature."""
    if not field:
        return None
    population = read_amounts(layer, field, marks, run_log)
    if not np.nansum(population) > 0:
        raise InputError(
            f"{layer.where(field)} holds nobody. Choose the field of people, and check its join."
        )
    return population
