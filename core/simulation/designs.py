"""The paper's simulation, and a town with irregular districts and clustered people."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import Voronoi
from shapely.geometry import MultiPoint, Polygon, box

from ..arrays import Array
from ..errors import InputError
from ..grid.grid import Grid
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces, cut_into_pieces
from ..settings import check_choice, check_positive
from .fields import gaussian_field

DESIGNS = ("town", "paper")
SIDE = 100
CELL_SIZE = 100.0
# In UTM zone 31N this is open sea, so nobody takes the town for a real place.
EPSG = 32631
_CORNER = (495_000.0, 6_110_000.0)
_SLOPE = -1.5


@dataclass(frozen=True)
class Recipe:
    """Lengths are in cells."""

    design: str = "town"
    area_size: int = 10
    range: float = 10.0
    variance: float = 0.7
    intercept: float = -3.0
    seed: int = 1

    def __post_init__(self) -> None:
        check_choice("design", self.design, DESIGNS)
        check_positive("range", self.range)
        check_positive("field variance", self.variance, or_zero=True)
        check_positive("seed", self.seed, or_zero=True)
        if not (
            2 <= self.area_size <= SIDE // 2 and abs(self.intercept) <= 15 and self.variance <= 10
        ):
            raise InputError(
                f"Give an area size of 2 to {SIDE // 2} cells, an intercept of -15 to 15 and a "
                "field variance of at most 10."
            )


@dataclass(frozen=True)
class Simulation:
    grid: Grid
    polygons: list[Any]
    pieces: Pieces
    population: Array  # this and the next three are images
    covariate: Array
    field: Array
    log_risk: Array
    cases: Array

    def in_pieces(self, image: Array) -> Array:
        return image.ravel()[self.pieces.cells][self.pieces.cell]

    def area_sums(self, image: Array) -> Array:
        return self.pieces.area_sums(self.in_pieces(image) * self.pieces.fraction)


def simulate(recipe: Recipe, crs: str = "") -> Simulation:
    rng = np.random.default_rng(recipe.seed)
    grid = Grid((_CORNER[0], CELL_SIZE, 0.0, _CORNER[1], 0.0, -CELL_SIZE), SIDE, SIDE, crs)
    field = np.sqrt(recipe.variance) * gaussian_field(SIDE, recipe.range, rng)
    layout = _paper if recipe.design == "paper" else _town
    polygons, population, covariate = layout(recipe.area_size, grid, rng)
    log_risk = recipe.intercept + _SLOPE * covariate + field
    pieces = cut_into_pieces(Outlines.of(polygons), grid)
    means = pieces.matrix(pieces.fraction) @ (population * np.exp(log_risk)).ravel()[pieces.cells]
    return Simulation(
        grid, polygons, pieces, population, covariate, field, log_risk, rng.poisson(means)
    )


def _paper(size: int, grid: Grid, rng: np.random.Generator) -> tuple[list[Any], Array, Array]:
    axis = (np.arange(SIDE) + 0.5) / SIDE * 6 - 3
    a, b = np.meshgrid(axis, axis[::-1])
    covariate = 0.2 * ((a - b) ** 2 / 15 + np.sin(a) * np.cos(b)) + 0.5
    covariate += rng.normal(0, 0.1, covariate.shape)
    cuts = np.append(np.arange(0, SIDE, size), SIDE)
    x, y = grid.to_map(cuts, cuts)
    steps = range(len(cuts) - 1)
    squares = [
        box(x[column], y[row + 1], x[column + 1], y[row]) for row in steps for column in steps
    ]
    return squares, np.ones((SIDE, SIDE)), covariate


def _town(size: int, grid: Grid, rng: np.random.Generator) -> tuple[list[Any], Array, Array]:
    row, column = np.mgrid[:SIDE, :SIDE] + 0.5
    from_centre = np.hypot(row - SIDE / 2, column - SIDE / 2) / SIDE
    population = np.exp(gaussian_field(SIDE, 4, rng) - 5 * from_centre)
    population *= 120_000 / population.sum()
    greenness = 0.2 * gaussian_field(SIDE, 5, rng) + 0.5 * from_centre + 0.35

    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    wobble = sum(np.cos(k * angles + rng.uniform(0, 7)) / k for k in range(2, 7))
    radius = SIDE * (0.44 + 0.04 * wobble)
    rim = grid.to_map(SIDE / 2 + radius * np.cos(angles), SIDE / 2 + radius * np.sin(angles))
    inside = from_centre * SIDE < np.min(radius)
    # Districts are smaller where people live closer together.
    chances = (population**0.7 * inside).ravel()
    cells = rng.choice(SIDE * SIDE, (SIDE // size) ** 2, replace=False, p=chances / chances.sum())
    seats = grid.to_map(*(np.array(np.divmod(cells, SIDE))[::-1] + rng.random((2, len(cells)))))
    return districts(np.column_stack(seats), Polygon(np.column_stack(rim))), population, greenness


def districts(seats: Array, region: Any) -> list[Any]:
    """The region, divided by which seat is nearest."""
    centre, reach = seats.mean(axis=0), 10 * region.length
    far = reach * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    diagram = Voronoi(np.vstack([seats - centre, far]))
    corners = (diagram.vertices[diagram.regions[index]] for index in diagram.point_region[:-4])
    return [MultiPoint(points + centre).convex_hull.intersection(region) for points in corners]
