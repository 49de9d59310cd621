"""How many people live in each piece."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grid.grid import Grid
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces
from ..grid.resample import Reader, resample_sum, sum_over_shapes
from .account import Account, amount
from .rasters import PlacedRaster

_FAR_APART = 1.5


@dataclass(frozen=True)
class RasterPeople:
    by_piece: Array
    by_area: Array


def read_people(
    raster: PlacedRaster, units: str, grid: Grid, outlines: Outlines, pieces: Pieces
) -> RasterPeople:
    """Each area's total is taken on the raster's own cells, so no cell size or CRS changes it."""
    read = _people_reader(raster, units)
    totals = sum_over_shapes(read, raster.in_pixels(outlines, grid.crs))
    if not totals.any():
        raise raster.misses(outlines, grid.crs)
    by_cell = np.nan_to_num(resample_sum(read, raster.mesh_from(grid)).ravel()[pieces.cells])
    shares = pieces.shares(by_cell[pieces.cell] * pieces.fraction)
    return RasterPeople(shares * pieces.spread(totals), totals)


def compare_totals(raster: str, by_raster: float, by_field: float, account: Account) -> None:
    if not 1 / _FAR_APART < by_raster / by_field < _FAR_APART:
        account.warnings.append(
            f"The population raster '{raster}' holds {amount(by_raster)} in the areas, and the "
            f"field {amount(by_field)}. The field's totals are used. Is the raster a density "
            "(people per km2)? If so, set the population units. If the field holds expected "
            "cases, all is well."
        )


def _people_reader(raster: PlacedRaster, units: str) -> Reader:
    def read(rows: slice, columns: slice) -> Array:
        values = raster.read(rows, columns)
        if (values < 0).any():
            raise InputError(
                f"The population raster '{raster.name}' holds negative values, such as "
                f"{np.nanmin(values):g}. If that means 'no data', set it as the layer's nodata "
                "value; otherwise correct the raster."
            )
        return values * _square_kilometres(raster, rows, columns) if units == "density" else values

    return read


def _square_kilometres(raster: PlacedRaster, rows: slice, columns: slice) -> Array:
    """The ground area of each cell in a window. Without a CRS, units are taken as metres."""
    _, a, b, _, c, d = raster.grid.transform
    left, top = raster.grid.to_map(np.array(columns.start), np.array(rows.start))
    shape = rows.stop - rows.start, columns.stop - columns.start
    window = Grid((float(left), a, b, float(top), c, d), *shape, raster.grid.crs)
    mesh = raster.region.mesh(window, window.crs and raster.region.equal_area_crs())
    return mesh.cell_areas(np.arange(shape[0] * shape[1])).reshape(shape) / 1e6
