"""Signs that a population raster does not hold the people of each cell."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...arrays import Array, blocks
from ...grid.grid import Grid
from ...grid.outlines import Outlines
from ...grid.pieces import Pieces
from ...grid.resample import STRIP, Reader, window_around
from ...run_log import RunLog
from ...wording import amount
from ..place.crs import DEGREES
from ..rasters.placed import PlacedRaster

_NOT_PEOPLE = "may not hold the people of each cell"
_ROUGH_MESH = 49  # points on a side
_KM_IN_DEGREE = 111.2
_ENOUGH_PAIRS = 50_000
_MOST_YEARS = 25  # of person-time in a crowded place
_LEAST_TOTAL = 50  # people in a typical census polygon


def is_doubted(run_log: RunLog) -> bool:
    """Then other checks against its people would only blame the wrong input."""
    return any(_NOT_PEOPLE in warning for warning in run_log.warnings)


def drop_doubt(run_log: RunLog) -> None:
    """For a raster whose total a population field bears out, as one of person-years may."""
    run_log.warnings[:] = [warning for warning in run_log.warnings if _NOT_PEOPLE not in warning]


def check_raster(
    raster: PlacedRaster,
    units: str,
    stored: Reader,
    in_pixels: Outlines,
    totals: Array,
    surfaces: Array | None,
) -> None:
    """`stored` reads the raster's own values. `totals` and `surfaces` (km2) are of each area."""
    crowded = absurd = ""
    are_small = False
    if surfaces is not None:
        crowded, absurd = (_crowding(totals, surfaces, times) for times in (1, _MOST_YEARS))
        # Only in cells well under 1 km2 does a density that is taken for counts give too many.
        are_small = surfaces.sum() / in_pixels.areas().sum() < 0.5
    patches = _patches(stored, in_pixels, only_whole=not absurd)
    causes = []
    if patches and (crowded or (units == "count" and _are_totals(patches))):
        causes.append(
            "Its values are the same over whole polygons. Does each cell hold its polygon's whole "
            "population, as 'Rasterize' makes of a census layer? If so, this map is wrong: "
            "in place of the raster, give that layer as the small areas (SMALL_AREAS), with its "
            "field of people (SMALL_POPULATION_FIELD)."
        )
    if crowded and are_small and units == "count":
        causes.append(
            "Is the raster a density (people per km2)? If so, set the population units "
            "(POPULATION_UNITS) to density."
        )
    if absurd and not causes:
        causes.append("Check what its values are, and the population units (POPULATION_UNITS).")
    if causes:
        sign = crowded or f"it adds up to {amount(totals.sum())} in the areas"
        raster.run_log.warnings.append(
            f"The population raster '{raster.name}' {_NOT_PEOPLE}: {sign}. {' '.join(causes)}"
            + " If it holds person-time, all is well." * bool(crowded)
        )


def square_kilometres(raster: PlacedRaster, grid: Grid, pieces: Pieces) -> Array | None:
    """Of each area, roughly. Without a CRS, the units may be anything."""
    if not grid.crs:
        return None
    middle = pieces.cells[pieces.cell[pieces.starts[:-1] + pieces.sizes // 2]]
    # By degrees, as QGIS takes a tenth of a second to set up an equal-area projection.
    mesh = raster.region.mesh(grid, raster.region.projections.from_proj(DEGREES), _ROUGH_MESH)
    of_cell = mesh.cell_areas(middle) * np.cos(np.radians(mesh.centres(middle)[:, 1]))
    return pieces.area_sums(pieces.fraction) * of_cell * _KM_IN_DEGREE**2


def _most_people(surface: Array) -> Array:
    """Our own envelope of the most crowded places of each size in km2.

    It allows 300,000 on 1 km2, 6 million on 100, 100 million on 10,000 and a billion on a million.
    """
    return np.minimum(3e5 * surface ** (2 / 3), 1e6 * surface**0.5)


def _crowding(totals: Array, surfaces: Array, times: float) -> str:
    """Of the whole region, or else of areas that hold much of its people."""
    chosen = totals > times * _most_people(surfaces)
    if totals.sum() > times * _most_people(surfaces.sum()):
        chosen = surfaces > 0
    if totals[chosen].sum() < totals.sum() / 5:
        return ""
    return (
        f"it puts {amount(totals[chosen].sum())} people on {amount(surfaces[chosen].sum())} km2, "
        "which is more crowded than any real place"
    )


def _patches(read: Reader, in_pixels: Outlines, only_whole: bool) -> Counter[float]:
    """How many cells hold each value, if most cells repeat their neighbour's. Else it is empty."""
    rows, columns = window_around(in_pixels.points)
    cells: Counter[float] = Counter()
    pairs = alike = 0
    for strip in blocks(rows.stop - rows.start, columns.stop - columns.start, STRIP):
        image = read(slice(rows.start + strip.start, rows.start + strip.stop), columns)
        lived = image > 0
        both = lived[:, 1:] & lived[:, :-1]
        pairs += np.count_nonzero(both)
        alike += np.count_nonzero(both & (image[:, 1:] == image[:, :-1]))
        has_fractions = (image != np.floor(image)).any()
        if (only_whole and has_fractions) or (pairs > _ENOUGH_PAIRS and alike < pairs / 4):
            return Counter()
        values, counts = np.unique(image[lived], return_counts=True)
        cells.update(dict(zip(values.tolist(), counts.tolist())))
    return cells if alike > pairs / 2 else Counter()


def _are_totals(patches: Counter[float]) -> bool:
    """People who are shared among a polygon's cells thin out as it grows. Its total does not."""
    values, cells = np.log(list(patches)), np.log(list(patches.values()))
    if len(values) < 8 or np.median(values) < np.log(_LEAST_TOTAL) or cells.std() < 0.3:
        return False
    slope = np.cov(cells, values)[0, 1] / cells.var(ddof=1)
    error = (values - slope * cells).std() / cells.std() / np.sqrt(len(cells) - 2)
    return bool(slope > -0.5 and slope - 2 * error > -1)
