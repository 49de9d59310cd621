"""A new layer against a fitted model."""

from __future__ import annotations

from ..account import Account
from ..inputs.place.crs import Placed, Region, assume_crs
from ..inputs.sources import Projections
from ..inputs.study import Study


def place_on_model(
    layer: Placed, study: Study, projections: Projections, account: Account
) -> tuple[str, Region]:
    """The CRS to read the layer in, and the region that moves it. A model with no CRS has none."""
    grid, name = study.grid, "the model"
    crs = grid.crs and assume_crs(layer, [Placed(name, grid.crs, grid.bounds)], account)
    return crs, Region.around(study.outlines.points, grid.crs, name, projections)
