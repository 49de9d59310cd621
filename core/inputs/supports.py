"""Supports: the sets of people over which the posterior is summed.

Zones, hotspots, regions and the units of a backtest are all supports. Each is made of *parts*: its
overlaps with the areas, as weights on their pieces.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from shapely.ops import unary_union
from shapely.prepared import prep

from .. import limits
from ..arrays import Array, blocks
from ..errors import InputError
from ..grid.outlines import Outlines
from ..grid.overlaps import meeting_boxes
from ..grid.pieces import Pieces
from ..progress import advance
from ..run_log import RunLog
from .areas.shapes import read_shapes, repaired
from .place.crs import Placed, describe_extent
from .place.placing import place_on_model
from .populated_areas import PopulatedAreas
from .small.areas import SmallAreas
from .small.overlay import cut_parts
from .sources import Features, Projections
from .study import CrossSection, Study

_SLIVER = 1e-9


@dataclass(frozen=True)
class Supports:
    support: Array  # this and the next, of each part. This ascends
    area: Array
    pieces: Pieces  # of the parts, on the study's cells
    piece: Array  # the study's piece that each of those lies in
    people: Array  # in each of them
    coverage: Array  # of each support: the share of its surface that is in the areas
    shapes: Mapping[int, Any] = field(default_factory=dict)  # of overlaid zones, in the grid's CRS

    @classmethod
    def of_pieces(
        cls, areas: PopulatedAreas, support: Array, piece: Array | None = None
    ) -> Supports:
        """From the support of each piece, or of each of these: numbered from 0, or -1 for none."""
        whole, kept = areas.pieces, np.flatnonzero(support >= 0)
        kept = kept[np.argsort(support[kept], kind="stable")]
        support, piece = support[kept], kept if piece is None else piece[kept]
        area = whole.area[piece]
        firsts = np.flatnonzero(
            (np.diff(support, prepend=-1) != 0) | (np.diff(area, prepend=-1) != 0)
        )
        starts = np.append(firsts, len(piece))
        pieces = Pieces(starts, whole.cell[piece], whole.fraction[piece], whole.cells)
        coverage = np.ones(support[-1] + 1)
        return cls(support[firsts], area[firsts], pieces, piece, areas.people[piece], coverage)

    @classmethod
    def of_areas(cls, areas: PopulatedAreas, support: Array, area: Array) -> Supports:
        """From pairs of a support and an area that is in it whole."""
        own, piece = areas.pieces.of_areas(area)
        return cls.of_pieces(areas, own.spread(support), piece)

    @classmethod
    def of_small_areas(cls, areas: PopulatedAreas, small: SmallAreas) -> Supports:
        """Numbered as the features of their layer."""
        pieces, coverage = areas.pieces, np.zeros(small.feature_count)
        coverage[small.feature] = np.minimum(small.sums(pieces, small.share).round(9), 1)
        found = cls.of_pieces(areas, small.in_pieces(pieces, small.feature + 1) - 1)
        return replace(found, coverage=coverage)

    def peopled_as(self, data: PopulatedAreas) -> Supports:
        """Each piece of a part takes its share of the people of the area's piece in that cell."""
        shares = self.pieces.fraction / data.pieces.fraction[self.piece]
        return replace(self, people=data.people[self.piece] * shares)

    def share_of_area(self, data: PopulatedAreas) -> Array:
        """Of its area's people, for each part."""
        people, whole = self.pieces.area_sums(self.people), data.population[self.area]
        return np.divide(people, whole, out=np.zeros(len(people)), where=whole > 0)

    def is_cut(self, data: PopulatedAreas) -> Array:
        """False for an area's only part, if it holds all its people. That is drawn as the area."""
        return (np.bincount(self.area) > 1)[self.area] | (self.share_of_area(data) < 1 - 1e-9)


def overlay(
    data: CrossSection | Study, zones: Features, projections: Projections, run_log: RunLog
) -> Supports:
    """Polygons are intersected exactly, so a zone takes nobody from across a border."""
    limits.check_feature_count(zones.name, len(zones.ids), limits.MAX_ZONES)
    grid, shapes = data.grid, read_shapes(zones, run_log)
    own = Placed(zones.name, zones.crs, shapes.outlines.bounds)
    crs, region = place_on_model(own, data, projections, run_log)
    moved = region.move_outlines(shapes.outlines, crs, grid.crs)
    placed = np.isfinite(moved.boxes()).all(axis=1)
    moved = moved.moved(lambda x, y: (np.nan_to_num(x), np.nan_to_num(y)))

    inside = np.flatnonzero(placed)
    zone, area = meeting_boxes(moved.boxes()[inside], data.outlines.boxes())
    drawn = _valid_shapes(moved, zone := inside[zone])
    if not (found := list(_intersections(drawn, _valid_shapes(data.outlines, area), zone, area))):
        raise InputError(
            f"No zone of '{zones.name}' overlaps the fitted region. The zones cover "
            f"{describe_extent(own.bounds, crs)}; the model "
            f"{describe_extent(grid.bounds, grid.crs)}. Choose zones of this region, or correct "
            "their CRS."
        )
    zone_of, area_of, binaries = zip(*found)
    outlines, feature = Outlines.of(binaries), shapes.feature[list(zone_of)]
    pieces, piece = cut_parts(data, outlines, np.array(area_of))
    whole = {shapes.feature[zone]: drawn[zone] for zone in zone_of}
    coverage = _covered(outlines, feature, len(zones.ids), pieces, data.pieces)
    coverage[list(whole)] /= [shape.area for shape in whole.values()]
    coverage[coverage > 1 - _SLIVER] = 1
    parts = Supports(feature, np.array(area_of), pieces, piece, np.empty(0), coverage, whole)
    return parts.peopled_as(data)


def _valid_shapes(outlines: Outlines, wanted: Array) -> dict[int, Any]:
    shapes: dict[int, Any] = {}
    wanted = np.unique(wanted)
    for block in blocks(len(wanted), elements=1024):
        own = wanted[block]
        shapes.update(zip(own.tolist(), map(repaired, outlines.subset(own).geometries())))
    return shapes


def _intersections(
    zones: Mapping[int, Any], areas: Mapping[int, Any], zone_of: Array, area_of: Array
) -> Iterator[tuple[int, int, bytes]]:
    """Those of the pairs that share more than a sliver, with what they share."""
    prepared = {area: prep(shape) for area, shape in areas.items()}
    surfaces = {area: shape.area for area, shape in areas.items()}
    for done, (zone, area) in enumerate(zip(zone_of.tolist(), area_of.tolist())):
        advance(done / len(zone_of))
        shape = zones[zone]
        if prepared[area].intersects(shape):
            part = shape if prepared[area].contains(shape) else shape.intersection(areas[area])
            if part.area > _SLIVER * min(shape.area, surfaces[area]):
                yield zone, area, part.wkb


def _covered(parts: Outlines, zone: Array, count: int, own: Pieces, of_areas: Pieces) -> Array:
    """The surface of each zone's parts. They are only joined where their areas may overlap."""
    surfaces = np.bincount(zone, parts.areas(), count)
    is_tiled = np.abs(of_areas.grid_sums(of_areas.cell_sums(of_areas.fraction)) - 1) < 1e-6
    may_overlap = np.bincount(own.spread(zone), ~is_tiled[own.cell]) > 0
    for each in np.flatnonzero(may_overlap & (np.bincount(zone) > 1)):
        these = np.arange(*np.searchsorted(zone, [each, each + 1]))
        surfaces[each] = unary_union(parts.subset(these).geometries()).area
    return surfaces
