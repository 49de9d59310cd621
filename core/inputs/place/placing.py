"""A new layer against a fitted model."""

from __future__ import annotations

from ...run_log import RunLog
from ..populated_areas import PopulatedAreas
from ..sources import Projections
from .crs import Placed, Region, assume_crs


def place_on_model(
    layer: Placed, areas: PopulatedAreas, projections: Projections, run_log: RunLog
) -> tuple[str, Region]:
    """The CRS to read the layer in, and the region that moves it. A model with no CRS has none."""
    grid, name = areas.grid, "the model"
    crs = grid.crs and assume_crs(layer, [Placed(name, grid.crs, grid.bounds)], run_log)
    return crs, Region.around(areas.outlines.points, grid.crs, name, projections)
