"""A user's raster, placed in the region and cleaned of nodata."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, blocks
from ...errors import InputError
from ...grid.grid import Grid, Mesh
from ...grid.outlines import Outlines
from ...grid.resample import STRIP, window_around
from ...run_log import RunLog
from ..fields.fill_codes import Extremes, describe_fill_code
from ..fields.marks import NO_MARKS, Marks
from ..place.crs import DEGREES, Placed, Region, describe_extent, known
from ..sources import Projections, Raster
from .bands import log_meaning

# Values that mean "no data" whether or not the file says so.
_SENTINELS = (-99999.0, -9999.0, -32768.0, -2147483648.0)
_HUGE = 1e38


def is_sentinel(values: Array) -> Array:
    return np.isin(values, _SENTINELS) | (np.abs(values) > _HUGE)


def position_of(raster: Raster, projections: Projections) -> Placed:
    """Climate files give their degrees by the units of their axes, and no CRS."""
    crs, bounds = raster.grid.crs, raster.grid.bounds
    if not known(crs) and raster.about.in_degrees and np.all(np.abs(bounds) < [400, 100] * 2):
        crs = projections.from_proj(DEGREES)
    return Placed(raster.name, crs, bounds)


@dataclass(frozen=True)
class PlacedRaster:
    bands: tuple[Raster, ...]  # to add up
    grid: Grid  # with the CRS that is assumed, and longitudes beside the region's
    region: Region
    run_log: RunLog
    marks: Marks
    fill_codes: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        source: Raster,
        crs: str,
        region: Region,
        run_log: RunLog,
        marks: Marks = NO_MARKS,
        bands: Sequence[int] = (1,),
    ) -> PlacedRaster:
        grid = replace(source.grid, crs=crs)
        if region.is_geographic(crs):
            left, _, right, _ = grid.bounds
            turns = round((region.longitude - (left + right) / 2) / 360)
            grid = replace(grid, transform=(grid.transform[0] + 360 * turns, *grid.transform[1:]))
        return cls(tuple(map(source.band, bands)), grid, region, run_log, marks)

    @property
    def source(self) -> Raster:
        return self.bands[0]

    @property
    def name(self) -> str:
        return self.source.name

    def screened(self, outlines: Outlines, crs: str, kind: str) -> PlacedRaster:
        """Less the fill codes around the areas. They must be found before any is averaged."""
        log_meaning(self.source, kind, self.run_log)
        rows, columns = window_around(self.in_pixels(outlines, crs).points, 1)
        extremes = Extremes()
        for strip in blocks(rows.stop - rows.start, columns.stop - columns.start, STRIP):
            window = slice(rows.start + strip.start, rows.start + strip.stop), columns
            for band in self.bands:
                extremes.add(self._stored(band, *window))
        dropped = []
        for code in extremes.fill_codes():
            # Any number may name a class.
            drop = code.is_sure and kind != "categorical"
            where = f"Raster '{self.name}'"
            self.run_log.warnings.append(describe_fill_code(code, where, "cell", drop))
            dropped += [code.value] * drop
        return replace(self, fill_codes=tuple(dropped))

    def read(self, rows: slice, columns: slice) -> Array:
        """Of the first band."""
        return next(self.read_bands(rows, columns))

    def read_bands(self, rows: slice, columns: slice) -> Iterator[Array]:
        """Any window: NaN outside the raster, which repeats around the globe."""
        for band in self.bands:
            values = self._stored(band, rows, columns)
            if (band.scale, band.offset) != (1, 0):
                values *= band.scale
                values += band.offset
            yield values

    def _stored(self, band: Raster, rows: slice, columns: slice) -> Array:
        values = np.full((rows.stop - rows.start, columns.stop - columns.start), np.nan)
        top, bottom = max(rows.start, 0), min(rows.stop, self.grid.rows)
        for shift in self._repeats():
            left, right = (
                max(columns.start + shift, 0),
                min(columns.stop + shift, self.grid.columns),
            )
            if top < bottom and left < right:
                first = left - shift - columns.start
                values[top - rows.start : bottom - rows.start, first : first + right - left] = (
                    band.read(slice(top, bottom), slice(left, right))
                )

        def take(found: Array, meaning: str, value: float) -> None:
            if found.any():
                note = f"Raster '{self.name}' holds {values[found][0]:.6g}, which is taken as "
                if f"{note}{meaning}." not in self.run_log.notes:
                    self.run_log.notes.append(f"{note}{meaning}.")
                values[found] = value

        missing = [_holds(values, code) for code in self.marks.missing.numbers]
        for code in self.marks.zero.numbers:
            take(_holds(values, code), "zero", -band.offset / band.scale)
        lowest, highest = (end.reduce(values, None, initial=0) for end in (np.fmin, np.fmax))
        if lowest <= max(_SENTINELS) or highest > _HUGE:
            missing.append(is_sentinel(values))
        for found in missing:
            take(found, "nodata", np.nan)
        for code in self.fill_codes:
            values[values == code] = np.nan
        return values

    def mesh_from(self, target: Grid) -> Mesh:
        """From the target's pixels to this raster's."""
        mesh = self.region.mesh(target, self.grid.crs)
        return Mesh(mesh.rows, mesh.columns, *self.grid.to_pixels(mesh.x, mesh.y))

    def in_pixels(self, outlines: Outlines, crs: str) -> Outlines:
        """The outlines in this raster's pixels. Refused if the raster misses them."""
        moved = self.region.move_outlines(outlines, crs, self.grid.crs).moved(self.grid.to_pixels)
        left, top, right, bottom = moved.bounds
        across = any(right + s > 0 and left + s < self.grid.columns for s in self._repeats())
        if not (across and bottom > 0 and top < self.grid.rows):
            raise self.misses(outlines, crs)
        return moved

    def reach_beyond(self, in_pixels: Outlines) -> Array:
        """Which shapes reach more than a cell past the raster's edge."""
        left, top, right, bottom = in_pixels.boxes().T
        around_the_globe = 0 < max(self._repeats()) <= self.grid.columns
        sideways = ((left < -1) | (right > self.grid.columns + 1)) & (not around_the_globe)
        return sideways | (top < -1) | (bottom > self.grid.rows + 1)

    def misses(self, outlines: Outlines, crs: str) -> InputError:
        return InputError(
            f"Raster '{self.name}' has no values in the areas. It covers "
            f"{describe_extent(self.source.grid.bounds, self.grid.crs)}; the areas cover "
            f"{describe_extent(outlines.bounds, crs)}. Choose a raster of this region, or correct "
            "the CRS of whichever is misplaced."
        )

    def _repeats(self) -> list[int]:
        if not self.region.is_geographic(self.grid.crs) or self.grid.is_rotated:
            return [0]
        period = round(360 / abs(self.grid.transform[1]))
        return [-period, period, 0]


def _holds(values: Array, code: float) -> Array:
    """A code typed in decimal is only near the float32 that the file holds."""
    return np.abs(values - code) <= 2e-7 * abs(code)
