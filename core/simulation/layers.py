"""Arrays and shapes in memory, dressed as the layers that a run takes."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..grid.grid import Grid
from ..inputs.rasters.metadata import About
from ..inputs.sources import Features, Inputs
from .designs import Simulation


@dataclass
class ArrayRaster:
    name: str
    grid: Grid
    values: Array  # an image, or one for each band
    bands: int = 1
    scale: float = 1.0
    offset: float = 0.0
    about: About = field(default_factory=About)
    number: int = 1  # of the band that is read

    def band(self, number: int) -> ArrayRaster:
        return replace(self, number=number)

    def read(self, rows: slice, columns: slice) -> Array:
        image = self.values if self.values.ndim == 2 else self.values[self.number - 1]
        return image[rows, columns].astype(float)


def features_of(geometries: Sequence[Any], columns: Mapping[str, Any], crs: str = "") -> Features:
    shapes = [None if geometry is None else geometry.wkb for geometry in geometries]
    table = {name: list(values) for name, values in columns.items()}
    return Features("areas", crs, range(1, len(shapes) + 1), shapes, table)


def points_of(places: Array, crs: str = "", **columns: Any) -> Features:
    points = [struct.pack("<BIdd", 1, 1, x, y) for x, y in places]
    return Features("points", crs, range(1, len(points) + 1), points, columns)


def inputs_of(simulation: Simulation, counts: Sequence[Any] | Array | None = None) -> Inputs:
    grid = simulation.grid
    cases = simulation.cases if counts is None else np.asarray(counts, dtype=object)
    return Inputs(
        features_of(simulation.polygons, {"cases": cases}, grid.crs),
        "cases",
        population_raster=ArrayRaster("population", grid, simulation.population),
        linear=[ArrayRaster("covariate", grid, simulation.covariate)],
    )
