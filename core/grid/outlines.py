"""Many polygons as flat arrays, so that they are moved, measured and saved in one step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from shapely import wkb

from ..arrays import Array, chosen_runs, ranks_within
from ..progress import checkpoint
from .grid import Bounds
from .wkb import multipolygon_of, rings_in


def polygons_of(geometry: Any) -> list[Any]:
    """The polygons in any geometry, without its points and lines."""
    if geometry.geom_type == "Polygon":
        return [] if geometry.is_empty else [geometry]
    return [polygon for part in getattr(geometry, "geoms", ()) for polygon in polygons_of(part)]


@dataclass(frozen=True)
class Outlines:
    """Closed rings in the order of their shapes, each hole after its shell."""

    points: Array  # (vertices, 2)
    ring_starts: Array  # (rings + 1,)
    ring_shape: Array  # (rings,)
    ring_is_hole: Array  # (rings,)

    @classmethod
    def of(cls, geometries: Sequence[Any]) -> Outlines:
        """From shapely geometries or their WKB, each of which holds at least one polygon."""
        rings, shapes, holes = [], [], []
        for index, geometry in enumerate(geometries):
            checkpoint()
            for ring, is_hole in rings_in(
                geometry if isinstance(geometry, bytes) else geometry.wkb
            ):
                rings.append(ring)
                shapes.append(index)
                holes.append(is_hole)
        starts = np.concatenate([[0], np.cumsum([len(ring) for ring in rings])])
        return cls(np.concatenate(rings).astype(float), starts, np.array(shapes), np.array(holes))

    @classmethod
    def joined(cls, parts: Sequence[Outlines]) -> Outlines:
        firsts = np.cumsum([0, *map(len, parts)])
        return cls(
            np.concatenate([part.points for part in parts]),
            np.cumsum(np.concatenate([[0], *(np.diff(part.ring_starts) for part in parts)])),
            np.concatenate([part.ring_shape + first for part, first in zip(parts, firsts)]),
            np.concatenate([part.ring_is_hole for part in parts]),
        )

    @cached_property
    def _first_rings(self) -> Array:
        return np.searchsorted(self.ring_shape, np.arange(len(self) + 1))

    def subset(self, shapes: Array) -> Outlines:
        rings, firsts = chosen_runs(self._first_rings, shapes)
        points, starts = chosen_runs(self.ring_starts, rings)
        shape = np.repeat(np.arange(len(shapes)), np.diff(firsts))
        return Outlines(self.points[points], starts, shape, self.ring_is_hole[rings])

    def __len__(self) -> int:
        return int(self.ring_shape[-1]) + 1

    @property
    def bounds(self) -> Bounds:
        x, y = self.points.T
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def rings(self) -> list[Array]:
        starts = self.ring_starts.tolist()
        return [self.points[start:stop] for start, stop in zip(starts, starts[1:])]

    def shape_starts(self) -> Array:
        """The first vertex of each shape."""
        return self.ring_starts[self._first_rings[:-1]]

    def boxes(self) -> Array:
        """Left, bottom, right and top of each shape."""
        starts = self.shape_starts()
        return np.hstack([f.reduceat(self.points, starts) for f in (np.minimum, np.maximum)])

    def moved(self, move: Callable[[Array, Array], tuple[Array, Array]]) -> Outlines:
        return replace(self, points=np.column_stack(move(self.points[:, 0], self.points[:, 1])))

    def gathered(self, group: Array) -> Outlines:
        """The shapes of each group as one. Their shared edges stay."""
        order = np.argsort(group[self.ring_shape], kind="stable")
        sizes = np.diff(self.ring_starts)[order]
        vertex = np.repeat(self.ring_starts[order], sizes) + ranks_within(sizes)
        starts, shape = np.append(0, np.cumsum(sizes)), group[self.ring_shape[order]]
        return Outlines(self.points[vertex], starts, shape, self.ring_is_hole[order])

    def densified(self, longest: float) -> Outlines:
        """With no edge above `longest`, so that edges bend when they are reprojected."""
        steps = np.diff(self.points, axis=0, append=self.points[-1:])
        steps[self.ring_starts[1:] - 1] = 0
        counts = np.maximum(np.ceil(np.hypot(*steps.T) / longest), 1).astype(np.int64)
        vertex = np.repeat(np.arange(len(counts)), counts)
        points = (
            self.points[vertex] + steps[vertex] * (ranks_within(counts) / counts[vertex])[:, None]
        )
        starts = np.concatenate([[0], np.cumsum(counts)])[self.ring_starts]
        return replace(self, points=points, ring_starts=starts)

    def edges(self) -> tuple[Array, Array, Array]:
        """Start, end and shape of each edge, turned so that the integral of x dy is the area."""
        ring = np.repeat(np.arange(len(self.ring_shape)), np.diff(self.ring_starts))
        first = np.flatnonzero(ring[:-1] == ring[1:])
        ring = ring[first]
        turned = ((self._ring_areas() < 0) != self.ring_is_hole)[ring]
        start, end = (self.points.take(first + step, axis=0) for step in (turned, ~turned))
        return start, end, self.ring_shape[ring]

    def areas(self) -> Array:
        signed = np.abs(self._ring_areas()) * np.where(self.ring_is_hole, -1, 1)
        return np.bincount(self.ring_shape, signed)

    def binaries(self) -> list[bytes]:
        """Each shape as the WKB of a multipolygon."""
        shapes: list[list[list[Array]]] = [[] for _ in range(len(self))]
        for ring, shape, is_hole in zip(self.rings(), self.ring_shape, self.ring_is_hole):
            if not is_hole:
                checkpoint()
                shapes[shape].append([])
            shapes[shape][-1].append(ring)
        return list(map(multipolygon_of, shapes))

    def geometries(self) -> list[Any]:
        geometries = []
        for data in self.binaries():
            checkpoint()
            geometries.append(wkb.loads(data))
        return geometries

    def _ring_areas(self) -> Array:
        starts = self.ring_starts[:-1]
        # Measured from each ring's first vertex, which keeps precision and zeroes the joins.
        x, y = (self.points - np.repeat(self.points[starts], np.diff(self.ring_starts), axis=0)).T
        return np.add.reduceat(np.append(x[:-1] * y[1:] - x[1:] * y[:-1], 0), starts) / 2
