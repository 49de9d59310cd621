"""Geometries as users have them, made valid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from shapely import validation, wkb
from shapely.errors import ShapelyError
from shapely.ops import polygonize, unary_union

from ...arrays import Array, blocks
from ...errors import InputError
from ...grid.outlines import Outlines, polygons_of
from ...grid.wkb import collection_of, is_points, is_polygons
from ...progress import checkpoint
from ...run_log import RunLog
from ...wording import counted
from ..sources import Features

_AT_ONCE = 32
FOR_POINTS_ALONE = (
    "For case points with only a boundary, run the model 'From case points to a map', under "
    "'Spatial Disaggregation models' in the toolbox."
)


@dataclass(frozen=True)
class Shapes:
    outlines: Outlines
    feature: Array  # which feature each shape is; those without a surface have no shape


def repaired(geometry: Any) -> Any:
    """Parts are mended one by one, or their overlaps would become holes."""
    if geometry.is_valid:
        return geometry
    parts = [mended for part in polygons_of(geometry) for mended in _valid_parts(part)]
    return unary_union(parts)


def _valid_parts(polygon: Any) -> list[Any]:
    if hasattr(validation, "make_valid"):
        return polygons_of(validation.make_valid(polygon))
    # shapely 1.7 has none. Keep the faces that an odd number of edges lie to the right of.
    start, end, _ = Outlines.of([polygon]).edges()
    inside = []
    for face in polygonize(unary_union([polygon.boundary, polygon.boundary])):
        x, y = face.representative_point().coords[0][:2]
        level = (start[:, 1] > y) != (end[:, 1] > y)
        (x0, y0), (x1, y1) = start[level].T, end[level].T
        if np.count_nonzero(x0 + (x1 - x0) * (y - y0) / (y1 - y0) > x) % 2:
            inside.append(face)
    return inside


def read_shapes(features: Features, run_log: RunLog) -> Shapes:
    geometries, mended = [], []
    present: list[int] = []
    for block in blocks(len(features.ids), elements=_AT_ONCE):
        drawn = [bytes(data or b"") for data in features.geometries[block]]
        if _are_valid_polygons(drawn):
            geometries += drawn
            present += range(block.start, block.stop)
            continue
        for index, data in enumerate(drawn, block.start):
            checkpoint()
            geometry = load_geometry(features, index)
            if geometry is None:
                continue
            valid = repaired(geometry)
            if valid is not geometry:
                mended.append(index)
            if valid.area > 0:
                geometries.append(data if valid is geometry else valid)
                present.append(index)
    if not geometries:
        raise InputError(
            f"Layer '{features.name}' has no polygons. Choose a polygon layer, and check its "
            "filter and selection."
            + f" {FOR_POINTS_ALONE}"
            * any(map(is_points, filter(None, features.geometries)))
        )
    if mended:
        run_log.notes.append(
            f"Repaired {counted(len(mended), 'invalid polygon')}: {features.listing(mended)}."
        )
    return Shapes(Outlines.of(geometries), np.array(present))


def _are_valid_polygons(drawn: list[bytes]) -> bool:
    """Asked of all at once, as each call to shapely 1 costs more than the check itself."""
    if not all(map(is_polygons, drawn)):
        return False
    try:
        return bool(wkb.loads(collection_of(drawn)).is_valid)
    except (ShapelyError, ValueError):
        return False


def read_points(features: Features) -> Array:
    loaded = (load_geometry(features, index) for index in range(len(features.ids)))
    parts = [part for g in loaded if g is not None for part in getattr(g, "geoms", [g])]
    if not parts or any(part.geom_type != "Point" for part in parts):
        raise InputError(
            f"The layer '{features.name}' must hold points, and at least one. Choose a point "
            "layer, or none for automatic anchor points."
        )
    return np.array([[part.x, part.y] for part in parts])


def load_geometry(features: Features, index: int) -> Any:
    data = features.geometries[index]
    try:
        geometry = wkb.loads(bytes(data)) if data else None
        if geometry is None or geometry.is_empty:
            return None
        if np.isfinite(geometry.length):
            return geometry
        problem = "a coordinate is not a number"
    except (ShapelyError, ValueError, NotImplementedError) as error:
        problem = str(error).strip()
    raise InputError(
        f"The geometry of {features.listing([index])} in layer '{features.name}' cannot be read "
        f"({problem}). Run 'Fix geometries' on the layer, or redraw the feature."
    )
