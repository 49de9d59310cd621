"""A user's raster, placed in the region and cleaned of nodata."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grid.grid import Grid, Mesh
from ..grid.outlines import Outlines
from .account import Account
from .crs import Region, describe_extent
from .sources import Raster

# Values that mean "no data" whether or not the file says so.
_SENTINELS = (-99999.0, -9999.0, -32768.0, -2147483648.0)
_HUGE = 1e38


@dataclass(frozen=True)
class PlacedRaster:
    source: Raster
    grid: Grid  # with the CRS that is assumed, and longitudes beside the region's
    region: Region
    account: Account

    @classmethod
    def of(cls, source: Raster, crs: str, region: Region, account: Account) -> PlacedRaster:
        grid = replace(source.grid, crs=crs)
        if region.is_geographic(crs):
            left, _, right, _ = grid.bounds
            turns = round((region.longitude - (left + right) / 2) / 360)
            grid = replace(grid, transform=(grid.transform[0] + 360 * turns, *grid.transform[1:]))
        if source.bands > 1:
            account.notes.append(
                f"Raster '{source.name}' has {source.bands} bands; band 1 is used."
            )
        return cls(source, grid, region, account)

    @property
    def name(self) -> str:
        return self.source.name

    def read(self, rows: slice, columns: slice) -> Array:
        """Any window: NaN outside the raster, which repeats around the globe."""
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
                    self.source.read(slice(top, bottom), slice(left, right))
                )
        undeclared = np.isin(values, _SENTINELS) | (np.abs(values) > _HUGE)
        if undeclared.any():
            note = (
                f"Raster '{self.name}' holds {values[undeclared][0]:.6g}, which is taken as nodata."
            )
            if note not in self.account.notes:
                self.account.notes.append(note)
            values[undeclared] = np.nan
        return values * self.source.scale + self.source.offset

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
