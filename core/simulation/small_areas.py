"""Census units inside the simulated districts."""

from __future__ import annotations

from typing import Any

import numpy as np
from shapely.geometry import MultiPolygon

from ..arrays import Array
from ..grid.outlines import Outlines, polygons_of
from ..grid.pieces import cut_into_pieces
from .designs import Simulation, districts

_IN_EACH_AREA = 8


def small_areas(made: Simulation, log_risk: Array, seed: int) -> tuple[list[Any], dict[str, Array]]:
    """Their shapes and fields. They are smaller where people live closer together."""
    rng, pieces, grid = np.random.default_rng([seed, 4]), made.pieces, made.grid
    chances = pieces.shares(made.in_pieces(made.population) ** 0.7 * pieces.fraction**2)
    shapes, parents = [], []
    for area, polygon in enumerate(made.polygons):
        own = slice(*pieces.starts[area : area + 2])
        cells = rng.choice(pieces.cells[pieces.cell[own]], _IN_EACH_AREA, p=chances[own])
        seats = np.array(np.divmod(cells, grid.columns))[::-1] + rng.random((2, _IN_EACH_AREA))
        parts = districts(np.column_stack(grid.to_map(*seats)), polygon)
        parts = [MultiPolygon(polygons_of(part)) for part in parts if part.area > 0]
        shapes += parts
        parents += [area + 1] * len(parts)
    cut = cut_into_pieces(Outlines.of(shapes), grid)
    people = cut.matrix(cut.fraction * made.population.ravel()[cut.cells][cut.cell])
    population = people @ np.ones(len(cut.cells))
    return shapes, {
        "id": np.arange(1, len(shapes) + 1),
        "area": np.array(parents),
        "population": population,
        "covariate": people @ made.covariate.ravel()[cut.cells] / population,
        "true_risk": people @ np.exp(log_risk).ravel()[cut.cells] / population,
    }
