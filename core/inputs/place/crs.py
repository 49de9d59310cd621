"""Coordinate reference systems: missing ones, distorted ones and the antimeridian."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...grid.grid import Bounds, Grid, Mesh
from ...grid.outlines import Outlines
from ...run_log import RunLog
from ..sources import Projections

DEGREES = "+proj=longlat +datum=WGS84 +no_defs"
_MESH_POINTS = 257
_IF_DEGREES = (
    "If they are longitudes and latitudes, set the CRS to EPSG:4326: in the layer's properties, "
    "with 'Assign projection', or with set_crs() in Python."
)
_PLACEHOLDER = re.compile(r'^(LOCAL_CS|ENGCRS)|^\w+\["Undefined (geographic|Cartesian) SRS', re.I)


def known(crs: str) -> str:
    """Empty for the placeholders that formats write when they are given no CRS."""
    return "" if _PLACEHOLDER.search(crs) else crs


def crs_name(crs: str) -> str:
    found = re.search(r'"([^"]*)"', crs)
    return found[1] if found else "no CRS"


def describe_extent(bounds: Bounds, crs: str) -> str:
    left, bottom, right, top = bounds
    return f"x {left:.8g} to {right:.8g}, y {bottom:.8g} to {top:.8g} ({crs_name(crs)})"


@dataclass(frozen=True)
class Placed:
    """A layer, as far as its position goes."""

    name: str
    crs: str
    bounds: Bounds


def assume_crs(layer: Placed, others: Sequence[Placed], run_log: RunLog) -> str:
    """The layer's CRS or, where it has none, that of a layer whose extent agrees with it."""
    candidates = [other for other in others if known(other.crs)]
    if known(layer.crs):
        return layer.crs
    if not candidates:
        if _look_like_degrees(layer.bounds) and not any(_IF_DEGREES in w for w in run_log.warnings):
            run_log.warnings.append(
                f"Layer '{layer.name}' has no CRS, and its coordinates look like degrees: "
                f"{describe_extent(layer.bounds, '')}. They are taken as planar, so the cell size "
                f"is in degrees too, and distances are wrong. {_IF_DEGREES}"
            )
        return ""
    for other in candidates:
        if _extents_agree(layer.bounds, other.bounds):
            run_log.warnings.append(
                f"Layer '{layer.name}' has no CRS. Its extent agrees with that of "
                f"'{other.name}', so it is assumed to be in {crs_name(other.crs)}."
            )
            return other.crs
    other = candidates[0]
    raise InputError(
        f"Layer '{layer.name}' has no CRS, and its extent, {describe_extent(layer.bounds, '')}, "
        f"does not agree with that of '{other.name}', {describe_extent(other.bounds, other.crs)}. "
        "Set its CRS in the layer's properties."
        + " Its coordinates look like degrees, as of EPSG:4326."
        * _look_like_degrees(layer.bounds)
    )


def _look_like_degrees(bounds: Bounds) -> bool:
    """A made-up plane has small numbers too, but starts at its origin or is centred on it."""
    low, high = np.reshape(bounds, (2, 2))
    near = 0.05 * (high - low)
    made_up = np.all((np.abs(low) <= near) | (np.abs(high) <= near) | (np.abs(low + high) <= near))
    return bool(np.all(low >= [-180.5, -90.5]) and np.all(high <= [360.5, 90.5]) and not made_up)


def _extents_agree(first: Bounds, second: Bounds) -> bool:
    a, b = np.reshape(first, (2, 2)), np.reshape(second, (2, 2))
    shared = np.minimum(a[1], b[1]) - np.maximum(a[0], b[0])
    sizes = np.sort([a[1] - a[0], b[1] - b[0]], axis=0)
    return bool(np.all(shared >= sizes[0] / 2) and sizes[0].max() * 1e4 > sizes[1].max())


def wrap_longitudes(longitudes: Array, centre: float) -> Array:
    return longitudes - 360 * np.round((longitudes - centre) / 360)


@dataclass(frozen=True)
class Region:
    """Where on Earth the areas are. Moves points between systems without tearing the region."""

    projections: Projections
    longitude: float = 0.0
    latitude: float = 0.0

    @classmethod
    def around(cls, points: Array, crs: str, layer: str, projections: Projections) -> Region:
        if not crs:
            return cls(projections)
        sample = points[:: max(1, len(points) // 20_000)]
        unit, bounds = projections.metres_per_unit(crs), (*points.min(axis=0), *points.max(axis=0))
        if unit is not None and unit <= 1 and _look_like_degrees(bounds):
            raise InputError(
                f"The coordinates of layer '{layer}', {describe_extent(bounds, crs)}, look like "
                f"degrees, though its CRS is a projected one. {_IF_DEGREES}"
            )
        if unit is not None or np.all(np.abs(points) <= [720, 90.001]):
            degrees = projections.from_proj(DEGREES)
            longitude, latitude = projections.transform(sample[:, 0], sample[:, 1], crs, degrees)
            if np.isfinite(longitude + latitude).all():
                middle = (latitude.min() + latitude.max()) / 2
                return cls(projections, _central_longitude(longitude), float(middle))
        raise InputError(
            f"The coordinates of layer '{layer}', {describe_extent(bounds, crs)}, do not fit its "
            "CRS. Assign the CRS that it was made in."
        )

    def is_geographic(self, crs: str) -> bool:
        return bool(crs) and self.projections.metres_per_unit(crs) is None

    def metres_per_unit(self, crs: str) -> float:
        """For a projected CRS; 1 where there is none."""
        return (self.projections.metres_per_unit(crs) or 1.0) if crs else 1.0

    def same(self, first: str, second: str) -> bool:
        return first == second or self.projections.same(first, second)

    def equal_area_crs(self) -> str:
        return self.projections.from_proj(
            f"+proj=laea +lat_0={self.latitude:.2f} +lon_0={self.longitude:.2f} "
            "+datum=WGS84 +units=m +no_defs"
        )

    def move(self, x: Array, y: Array, source: str, target: str) -> tuple[Array, Array]:
        if not self.same(source, target):
            if self.is_geographic(source):
                x, y = wrap_longitudes(x, 0), np.clip(y, -90, 90)
            x, y = self.projections.transform(x, y, source, target)
            placed = np.isfinite(x) & np.isfinite(y)
            x, y = np.where(placed, x, np.nan), np.where(placed, y, np.nan)
        return (wrap_longitudes(x, self.longitude) if self.is_geographic(target) else x), y

    def move_outlines(self, outlines: Outlines, source: str, target: str) -> Outlines:
        if not self.same(source, target):
            outlines = outlines.moved(lambda x, y: self.move(x, y, source, source))
            span = np.ptp(outlines.points, axis=0).max()
            if not self._is_torn(outlines, source):
                outlines = outlines.densified(span / 500)
        return outlines.moved(lambda x, y: self.move(x, y, source, target))

    def _is_torn(self, outlines: Outlines, crs: str) -> bool:
        """Whether an edge jumps across a world map, as at the antimeridian in Web Mercator."""
        start, end, _ = outlines.edges()
        longest = np.abs(end - start)[:, 0].max() * self.metres_per_unit(crs)
        return bool(crs) and longest > 2e7

    def mesh(self, grid: Grid, target: str, points: int = _MESH_POINTS) -> Mesh:
        """From the grid's pixels to coordinates in `target`."""
        affine = self.same(grid.crs, target)
        steps = np.linspace(0, 1, 2 if affine else points)
        x, y = grid.to_map(*np.meshgrid(steps * grid.columns, steps * grid.rows))
        if not affine:
            x, y = (v.reshape(x.shape) for v in self.move(x.ravel(), y.ravel(), grid.crs, target))
        return Mesh(grid.rows, grid.columns, x, y)

    def distortion(self, points: Array, crs: str) -> tuple[float, float]:
        """The largest relative errors of a projected CRS among the points: of length, of area."""
        x, y = points[:: max(1, len(points) // 500)].T
        step = 10 / self.metres_per_unit(crs)
        degrees = self.projections.from_proj(DEGREES)
        here, east, north = (
            np.radians(self.move(x + dx, y + dy, crs, degrees))
            for dx, dy in ((0, 0), (step, 0), (0, step))
        )
        metres_per_radian = 6.371e6 * np.array([np.cos(here[1]), np.ones(len(x))])
        jacobians = (np.array([east - here, north - here]) * metres_per_radian / 10).T
        scales = np.linalg.svd(np.nan_to_num(jacobians), compute_uv=False)
        return float(np.abs(scales - 1).max()), float(np.abs(scales.prod(axis=1) - 1).max())

    def ground_crs(self, points: Array, crs: str) -> str:
        """`crs` where its distances are ground distances, near enough; else an equal-area one."""
        if not crs:
            return crs
        if not self.is_geographic(crs):
            length, area = self.distortion(points, crs)
            if length < 0.015 or (length < 0.05 and area < 0.02):
                return crs
        return self.equal_area_crs()


def _central_longitude(longitudes: Array) -> float:
    """Opposite the widest stretch of longitude that holds no point."""
    ordered = np.sort(longitudes % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = gaps.argmax()
    return float((ordered[widest] + gaps[widest] / 2) % 360 - 180)
