"""Where the areas are, and the other layers placed against them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...grid.outlines import Outlines
from ...run_log import RunLog
from ...wording import counted
from ..areas.shapes import read_points
from ..rasters.placed import PlacedRaster, position_of
from ..sources import Inputs, Projections, Raster
from .crs import Placed, Region, assume_crs
from .layout import Layout


@dataclass(frozen=True)
class Site:
    inputs: Inputs
    outlines: Outlines
    crs: str  # that the areas are taken to be in
    layers: list[Placed]  # the areas first
    region: Region
    projections: Projections

    @classmethod
    def of(
        cls, inputs: Inputs, outlines: Outlines, projections: Projections, run_log: RunLog
    ) -> Site:
        name, rasters = inputs.areas.name, [position_of(r, projections) for r in inputs.rasters]
        crs = assume_crs(Placed(name, inputs.areas.crs, outlines.bounds), rasters, run_log)
        if not crs:
            run_log.notes.append("No input has a CRS: distances are planar, in the layer's units.")
        layers = [Placed(name, crs, outlines.bounds), *rasters]
        region = Region.around(outlines.points, crs, name, projections)
        return cls(inputs, outlines, crs, layers, region, projections)

    def place(self, raster: Raster, run_log: RunLog, bands: Sequence[int] = (1,)) -> PlacedRaster:
        own = assume_crs(position_of(raster, self.projections), self.layers, run_log)
        placed = PlacedRaster.of(raster, own, self.region, run_log, self.inputs.marks, bands)
        placed.in_pixels(self.outlines, self.crs)  # refuses a raster of another region
        return placed

    def knots(self, layout: Layout, run_log: RunLog) -> Array | None:
        """The user's own, on the ground."""
        inputs, layers, region = self.inputs, self.layers, self.region
        if inputs.knots is None:
            return None
        points = read_points(inputs.knots)
        limits.check_feature_count(inputs.knots.name, len(points), limits.MAX_KNOTS)
        own = Placed(
            inputs.knots.name, inputs.knots.crs, (*points.min(axis=0), *points.max(axis=0))
        )
        crs = assume_crs(own, layers, run_log) if layout.ground_crs else ""
        moved = np.column_stack(region.move(points[:, 0], points[:, 1], crs, layout.ground_crs))
        moved *= region.metres_per_unit(layout.ground_crs)
        ground = layout.ground
        low, high = (
            [np.nanmin(ground.x), np.nanmin(ground.y)],
            [np.nanmax(ground.x), np.nanmax(ground.y)],
        )
        if not (
            np.isfinite(moved).all() and np.any(np.all((moved >= low) & (moved <= high), axis=1))
        ):
            raise InputError(
                f"No point of the layer '{own.name}' lies among the areas. Check its CRS, or "
                "choose no layer for automatic anchor points."
            )
        distinct = np.unique(moved, axis=0)
        if len(distinct) < len(moved):
            run_log.notes.append(
                f"Left out {counted(len(moved) - len(distinct), 'repeated anchor point')}."
            )
        return distinct
