"""Each period's people."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...grid.grid import Grid
from ...grid.outlines import Outlines
from ...grid.pieces import Pieces
from ...progress import advance
from ...run_log import RunLog
from ..areas.faults import warn_of_geometry
from ..areas.pools import Members, share_among_members
from ..areas.zonings import Zoning
from ..place.layout import Layout
from ..place.site import Site
from ..rasters.placed import PlacedRaster
from ..small.areas import SmallAreas
from ..small.people import people_in_small_areas
from .gaps import from_nearest_period
from .people import People, RasterPeople, read_people, share_people


class _Areas(NamedTuple):
    grid: Grid
    outlines: Outlines
    pieces: Pieces
    small: SmallAreas | None


@dataclass(frozen=True)
class PeriodPeople:
    """In one period's own areas and cells."""

    outlines: Outlines
    pieces: Pieces
    small: SmallAreas | None
    shared: People
    by_piece: Array  # once a pool's members have their own
    members: Members  # whose features are places among the period's rows
    by_raster: RasterPeople | None

    @property
    def member_factor(self) -> Array | None:
        before = self.shared.by_piece
        if self.by_piece is before:
            return None
        return np.divide(self.by_piece, before, out=np.ones(len(before)), where=before > 0)


def people_by_period(
    site: Site,
    layout: Layout,
    pieces: Pieces,
    small: SmallAreas | None,
    zonings: Sequence[Zoning],
    times: Array,
    rasters: Sequence[PlacedRaster],
    run_logs: Sequence[RunLog],
) -> list[PeriodPeople]:
    """`rasters` has none, one for all periods, or one for each."""
    inputs, every_area = site.inputs, np.arange(pieces.area_count)
    by_field = [z.table.population for z in zonings if z.table.population is not None]
    nearest = from_nearest_period(by_field, [z.area for z in zonings], times) if by_field else []
    # Periods with the same areas share their outlines and pieces.
    cut = {every_area.tobytes(): _Areas(layout.grid, layout.outlines, pieces, small)}
    found, in_all_areas = [], None
    for period, (zoning, run_log) in enumerate(zip(zonings, run_logs)):
        advance(period / len(zonings))
        key, table = zoning.area.astype(every_area.dtype).tobytes(), zoning.table
        if key not in cut:
            cut[key] = _Areas(
                layout.grid,
                layout.outlines.subset(zoning.area),
                pieces.subset(zoning.area),
                small and small.of_areas(pieces, zoning.area),
            )
        _, outlines, own, own_small = cut[key]
        warn_of_geometry(own.merged(), zoning.is_repeated, run_log)
        if period < len(rasters):
            units = inputs.population_units
            in_all_areas = read_people(rasters[period], units, layout.grid, layout.outlines, pieces)
        by_raster = in_all_areas
        if by_raster is not None and own is not pieces:
            by_piece = by_raster.by_piece[pieces.of_areas(zoning.area)[1]]
            by_raster = RasterPeople(
                by_piece, by_raster.by_area[zoning.area], by_raster.just_outside
            )
        if inputs.per_area:
            by_piece = own.fraction * layout.ground.cell_areas(own.cells)[own.cell] / 1e6
            by_raster = RasterPeople(by_piece, own.area_sums(by_piece), 0)
        elif own_small is not None:
            placed = by_raster.by_piece if by_raster else None
            by_piece = people_in_small_areas(own_small, own, placed)
            outside = by_raster.just_outside if by_raster and own_small.population is None else 0
            by_raster = RasterPeople(by_piece, own.area_sums(by_piece), outside)
        shared = share_people(
            inputs,
            table.population,
            by_raster,
            table.has_cases,
            zoning.row,
            layout,
            own,
            run_log,
            table.outcomes.low,
            nearest[period] if nearest else None,
        )
        members, people = _among_members(site, zoning, cut[key], shared.by_piece)
        found.append(PeriodPeople(outlines, own, own_small, shared, people, members, by_raster))
    return found


def _among_members(
    site: Site, zoning: Zoning, areas: _Areas, people: Array
) -> tuple[Members, Array]:
    if zoning.pools is None:
        return Members.alone(np.searchsorted(zoning.rows, zoning.row[zoning.own])), people
    pooled, drawn = zoning.pools
    outlines = site.region.move_outlines(drawn.outlines, site.crs, areas.grid.crs)
    members, by_member = share_among_members(pooled, drawn.feature, outlines, areas, people)
    return members, np.where(areas.pieces.spread(zoning.own), by_member, people)
