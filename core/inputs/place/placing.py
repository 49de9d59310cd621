"""A new layer against a fitted model."""

from __future__ import annotations

from ...account import Account
from ..populated_areas import PopulatedAreas
from ..sources import Projections
from .crs import Placed, Region, assume_crs


def place_on_model(
    layer: Placed, areas: PopulatedAreas, projections: Projections, account: Account
) -> tuple[str, Region]:
    """The CRS to read the layer in, and the region that moves it. A model with no CRS has none."""
    grid, name = areas.grid, "the model"
    crs = grid.crs and assume_crs(layer, [Placed(name, grid.crs, grid.bounds)], account)
    return crs, Region.around(areas.outlines.points, grid.crs, name, projections)
