"""Parts: where a zone and a fitted area overlap."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry import MultiPolygon
from shapely.ops import unary_union

from .. import limits
from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..grid.outlines import Outlines, polygons_of
from ..grid.pieces import Pieces, cut_into_pieces
from ..inputs.areas.shapes import read_shapes, repaired
from ..inputs.place.crs import Placed, describe_extent
from ..inputs.sources import Features, Projections
from ..inputs.study import Study
from ..progress import advance
from .placing import place_on_model

_SLIVER = 1e-9


@dataclass(frozen=True)
class Parts:
    zone: Array  # of each part: the feature's index, ascending
    area: Array
    pieces: Pieces  # of the parts, on the study's cells
    piece: Array  # the study's piece that each of those lies in
    people: Array  # in each of them
    coverage: Array  # for each feature, the share of its surface that is in the fitted region

    def peopled_as(self, study: Study) -> Parts:
        """Each piece of a part takes its share of the people of the area's piece in that cell."""
        shares = np.minimum(self.pieces.fraction / study.pieces.fraction[self.piece], 1)
        return replace(self, people=study.people[self.piece] * shares)

    def share_of_area(self, study: Study) -> Array:
        """Of its area's people, for each part."""
        people, whole = self.pieces.area_sums(self.people), study.population[self.area]
        return np.divide(people, whole, out=np.zeros(len(people)), where=whole > 0)

    def is_cut(self, study: Study) -> Array:
        """False for an area's only part, if it holds all its people. That is drawn as the area."""
        return (np.bincount(self.area) > 1)[self.area] | (self.share_of_area(study) < 1 - 1e-9)


def overlay(study: Study, zones: Features, projections: Projections, account: Account) -> Parts:
    """Polygons are intersected exactly, so a zone takes nobody from across a border."""
    limits.check_feature_count(zones.name, len(zones.ids), limits.MAX_ZONES)
    grid, shapes = study.grid, read_shapes(zones, account)
    own = Placed(zones.name, zones.crs, shapes.outlines.bounds)
    crs, region = place_on_model(own, study, projections, account)
    moved = region.move_outlines(shapes.outlines, crs, grid.crs)
    placed = np.isfinite(moved.boxes()).all(axis=1)
    moved = moved.moved(lambda x, y: (np.nan_to_num(x), np.nan_to_num(y)))

    areas, boxes = [repaired(area) for area in study.outlines.geometries()], study.outlines.boxes()
    coverage, found = np.zeros(len(zones.ids)), []
    for index, (geometry, bounds) in enumerate(zip(moved.geometries(), moved.boxes())):
        advance(index / len(moved))
        near = np.all((boxes[:, :2] < bounds[2:]) & (boxes[:, 2:] > bounds[:2]), axis=1)
        if not (placed[index] and near.any()):
            continue
        zone, feature, inside = repaired(geometry), shapes.feature[index], []
        for area in np.flatnonzero(near):
            part = MultiPolygon(polygons_of(zone.intersection(areas[area])))
            if part.area > _SLIVER * min(zone.area, areas[area].area):
                found.append((feature, area, part))
                inside.append(part)
        if inside:
            coverage[feature] = min(
                (unary_union(inside) if len(inside) > 1 else inside[0]).area / zone.area, 1
            )
    if not found:
        raise InputError(
            f"No zone of '{zones.name}' overlaps the fitted region. The zones cover "
            f"{describe_extent(own.bounds, crs)}; the model "
            f"{describe_extent(grid.bounds, grid.crs)}. Choose zones of this region, or correct "
            "their CRS."
        )
    zone_of, area_of, geometries = zip(*found)
    cut = cut_into_pieces(Outlines.of(geometries), grid)
    piece = study.pieces.holding(cut, np.array(area_of), grid)
    pieces = Pieces(cut.starts, study.pieces.cell[piece], cut.fraction, study.pieces.cells)
    parts = Parts(np.array(zone_of), np.array(area_of), pieces, piece, np.empty(0), coverage)
    return parts.peopled_as(study)
