"""Choosing the grid, and refusing one that is too large before anything is allocated."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...grid.grid import Bounds, Grid, Mesh, snap
from ...grid.outlines import Outlines
from ...run_log import RunLog
from ...wording import amount
from ..rasters.placed import PlacedRaster
from ..sources import Projections
from .crs import Region, crs_name
from .far_parts import far_shapes

_DEFAULT_CELLS = 100_000


@dataclass(frozen=True)
class Layout:
    grid: Grid
    outlines: Outlines  # in the grid's CRS
    ground: Mesh  # from pixels to metres on the ground
    ground_crs: str


def lay_out(
    outlines: Outlines,
    crs: str,
    resolution: float | None,
    population: PlacedRaster | None,
    region: Region,
    listing: Callable[[Array], str],
    run_log: RunLog,
) -> Layout:
    """`listing` names some of the shapes."""
    ground_crs = region.ground_crs(outlines.points, crs)
    on_ground = region.move_outlines(outlines, crs, ground_crs)
    unit = region.metres_per_unit(ground_crs)
    ground_bounds = np.array(on_ground.bounds) * unit
    surface = float(on_ground.areas().sum()) * unit**2
    if ground_crs != crs and np.abs(ground_bounds).max() > 5e6:
        run_log.warnings.append(
            "The areas reach more than 5,000 km from their centre, where distances on a flat map "
            "are off by over 8%. Fit each continent on its own."
        )

    if resolution is None and population is not None and not population.grid.is_rotated:
        placed = region.move_outlines(outlines, crs, population.grid.crs)
        left, width, _, top, _, height = population.grid.transform
        grid = _cut(placed.bounds, (left, top), (abs(width), abs(height)), population.grid.crs)
        cause = f"The grid of the population raster '{population.name}'"
        if not region.same(grid.crs, crs):
            ground_crs = region.ground_crs(placed.points, grid.crs)
    else:
        placed = on_ground
        size = resolution or _round_size(
            max(math.sqrt(surface / _DEFAULT_CELLS), _smallest_size(ground_bounds, surface) * 4)
        )
        corner = _corner(placed.bounds, ground_crs, population, region)
        grid = _cut(placed.bounds, corner, (size / unit, size / unit), ground_crs)
        cause = f"A cell size of {size:g}{' m' if crs else ''}"
    _check_size(grid, placed, cause, _smallest_size(ground_bounds, surface), listing)

    mesh, unit = region.mesh(grid, ground_crs), region.metres_per_unit(ground_crs)
    ground = Mesh(grid.rows, grid.columns, mesh.x * unit, mesh.y * unit)
    return Layout(grid, placed, ground, ground_crs)


def check_resolution(corners: Array, crs: str, resolution: float, projections: Projections) -> None:
    """The cheap part of the size check, from the corners of a layer's extent alone."""
    try:
        region = Region.around(corners, crs, "", projections)
    except InputError:
        return  # Corners may lie off the map where no polygon does.
    ground_crs = region.ground_crs(corners, crs)
    x, y = region.move(corners[:, 0], corners[:, 1], crs, ground_crs)
    box = float(np.ptp(x) * np.ptp(y)) * region.metres_per_unit(ground_crs) ** 2
    # Short of this, far parts may be the cause, and only the polygons can show that.
    if box / resolution / resolution > 500 * limits.MAX_GRID_CELLS:
        cause = f"A cell size of {resolution:g}{' m' if crs else ''}"
        workable = math.sqrt(box / limits.MAX_CELLS_IN_AREAS)
        raise _too_many(cause, box / resolution / resolution, limits.MAX_GRID_CELLS, workable, crs)


def describe_grid(layout: Layout, active: int) -> str:
    grid = layout.grid
    middle = np.array([grid.rows // 2 * grid.columns + grid.columns // 2])
    size = math.sqrt(layout.ground.cell_areas(middle)[0])
    system = crs_name(grid.crs).replace("unknown", "a local equal-area CRS")
    return (
        f"Grid: {grid.columns:,} by {grid.rows:,} cells of about {amount(size)} "
        f"{'m' if grid.crs else 'layer units'} in {system}; {active:,} are in the areas."
    )


def _corner(
    bounds: Bounds, crs: str, population: PlacedRaster | None, region: Region
) -> tuple[float, float]:
    """The areas' top left corner, moved out to the population raster's cell edges if it can be."""
    if (
        population is None
        or population.grid.is_rotated
        or not region.same(population.grid.crs, crs)
    ):
        return bounds[0], bounds[3]
    left, width, _, top, _, height = population.grid.transform
    transform = _cut(bounds, (left, top), (abs(width), abs(height)), crs).transform
    return transform[0], transform[3]


def _cut(bounds: Bounds, corner: tuple[float, float], size: tuple[float, float], crs: str) -> Grid:
    """The north-up grid through `corner` that just holds `bounds`."""
    across = snap((np.array([bounds[0], bounds[2]]) - corner[0]) / size[0])
    down = snap((corner[1] - np.array([bounds[3], bounds[1]])) / size[1])
    column, row = math.floor(across[0]), math.floor(down[0])
    transform = (
        corner[0] + column * size[0],
        size[0],
        0.0,
        corner[1] - row * size[1],
        0.0,
        -size[1],
    )
    return Grid(
        transform, max(math.ceil(down[1]) - row, 1), max(math.ceil(across[1]) - column, 1), crs
    )


def _round_size(size: float, *, up: bool = False) -> float:
    candidates = np.array([1, 2, 2.5, 5, 10]) * 10.0 ** math.floor(math.log10(size))
    if up:
        return float(candidates[candidates >= size][0])
    return float(candidates[np.abs(np.log(candidates / size)).argmin()])


def _smallest_size(bounds: Array, surface: float) -> float:
    box = (bounds[2] - bounds[0]) * (bounds[3] - bounds[1])
    return math.sqrt(max(box / limits.MAX_GRID_CELLS, surface / limits.MAX_CELLS_IN_AREAS))


def _check_size(
    grid: Grid, outlines: Outlines, cause: str, smallest: float, listing: Callable[[Array], str]
) -> None:
    cells, cell = float(grid.rows) * grid.columns, abs(grid.transform[1] * grid.transform[5])
    surface = outlines.areas().sum()
    too_many_inside = surface > limits.MAX_CELLS_IN_AREAS * cell
    if cells > limits.MAX_GRID_CELLS:
        far = far_shapes(outlines, limits.MAX_GRID_CELLS * cell)
        blame = ""
        if len(far) and not too_many_inside:
            blame = (
                f" The cause is the empty space out to the far parts, in {listing(far)}. Fit those "
                "on their own, or filter them out (with 'Multipart to singleparts' first, if they "
                "are parts of nearer areas), and the rest will fit at this size."
            )
        raise _too_many(cause, cells, limits.MAX_GRID_CELLS, smallest, grid.crs, blame)
    if too_many_inside:
        raise _too_many(cause, surface / cell, limits.MAX_CELLS_IN_AREAS, smallest, grid.crs)


def _too_many(
    cause: str, cells: float, limit: int, smallest: float, crs: str, blame: str = ""
) -> InputError:
    unit = "metres, even for a layer in degrees" if crs else "the layer's units"
    return InputError(
        f"{cause} gives about {amount(cells)} cells; the limit is {limit:,}.{blame} "
        f"{'Or set' if blame else 'Set'} the cell size to "
        f"{_round_size(smallest * 1.05, up=True):g} or more (it is in {unit})."
    )
