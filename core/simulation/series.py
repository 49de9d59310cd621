"""A simulated region over time: a drifting surface, an emerging hotspot and redrawn boundaries."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from shapely.geometry import box
from shapely.ops import unary_union

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..grid.outlines import Outlines
from ..grid.pieces import cut_into_pieces
from ..inputs.time.calendar import YEAR
from ..inputs.time.periods import Period, Timeline
from .designs import SIDE, Recipe, Simulation, districts, simulate
from .fields import gaussian_field

FIRST_YEAR = 2001
_MEMORY = 0.9  # the correlation of the drifting field from one period to the next
_HOTSPOT_RADIUS = 7.0  # in cells: the SD of its bell


@dataclass(frozen=True)
class Course:
    """What happens over the periods."""

    periods: int = 1
    drift: float = 0.3  # the SD of the drifting field
    hotspot: float = 3.0  # the risk at its centre in the last period, over that in the first
    redraw: bool = False

    def __post_init__(self) -> None:
        if not (
            1 <= self.periods <= limits.MAX_PERIODS
            and 0 <= self.drift <= 3
            and 0.01 <= self.hotspot <= 100
        ):
            raise InputError(
                f"Give 1 to {limits.MAX_PERIODS} periods, a drift of 0 to 3, and a hotspot of "
                "0.01 to 100 times the risk."
            )
        if self.redraw and self.periods == 1:
            raise InputError("Boundaries cannot be redrawn in one period. Give two or more.")


@dataclass(frozen=True)
class SimulatedSeries:
    town: Simulation
    log_risk: Array  # (periods, rows, columns)
    polygons: list[Any]  # one for each area and period, as the columns are
    columns: dict[str, Array]

    @property
    def periods(self) -> tuple[Period, ...]:
        """None for the plain simulation."""
        years = range(FIRST_YEAR, FIRST_YEAR + len(self.log_risk))
        return tuple(Timeline(list(map(str, years)), years, YEAR).periods()) if years[1:] else ()


def simulate_series(recipe: Recipe, course: Course, crs: str = "") -> SimulatedSeries:
    """One period is the plain simulation. Redrawing changes neither the risk nor earlier counts."""
    made = simulate(recipe, crs)
    columns = {"id": np.arange(1, len(made.cases) + 1), "cases": made.cases}
    if course.periods == 1:
        columns["population"] = made.area_sums(made.population)
        return SimulatedSeries(made, made.log_risk[None], made.polygons, columns)
    of_risk, of_seats, of_cases = (np.random.default_rng([recipe.seed, k]) for k in (1, 2, 3))
    log_risk = made.log_risk + _changes(made, recipe, course, of_risk)
    polygons, pieces, ids, shapes, rows = made.polygons, made.pieces, columns["id"], [], []
    for period, image in enumerate(log_risk):
        if course.redraw and period == course.periods // 2:
            polygons = _redrawn(made, of_seats)
            pieces, ids = cut_into_pieces(Outlines.of(polygons), made.grid), ids + len(ids)
        cover = pieces.matrix(pieces.fraction)
        people = made.population.ravel()[pieces.cells]
        cases = of_cases.poisson(cover @ (people * np.exp(image.ravel()[pieces.cells])))
        shapes += polygons
        rows.append((ids, np.full(len(ids), FIRST_YEAR + period), cases, cover @ people))
    names = "id", "period", "cases", "population"
    return SimulatedSeries(
        made, log_risk, shapes, dict(zip(names, map(np.concatenate, zip(*rows))))
    )


def _inhabited_cells(made: Simulation, count: int, rng: np.random.Generator) -> Array:
    """Columns and rows of places well inside the region, likelier where people live."""
    cover = made.pieces.cell_sums(made.pieces.fraction)
    chances = made.population.ravel()[made.pieces.cells] ** 0.7 * (cover > 1 - 1e-6)
    cells = rng.choice(made.pieces.cells, count, replace=False, p=chances / chances.sum())
    return np.array(np.divmod(cells, SIDE))[::-1] + rng.random((2, count))


def _changes(made: Simulation, recipe: Recipe, course: Course, rng: np.random.Generator) -> Array:
    fields = [gaussian_field(SIDE, 2 * recipe.range, rng)]
    for _ in range(course.periods - 1):
        fresh = gaussian_field(SIDE, 2 * recipe.range, rng)
        fields.append(_MEMORY * fields[-1] + np.sqrt(1 - _MEMORY**2) * fresh)
    (x,), (y,) = _inhabited_cells(made, 1, rng)
    row, column = np.mgrid[:SIDE, :SIDE] + 0.5
    bell = np.exp(-((column - x) ** 2 + (row - y) ** 2) / (2 * _HOTSPOT_RADIUS**2))
    growth = np.linspace(0, np.log(course.hotspot), course.periods)
    return course.drift * np.array(fields) + growth[:, None, None] * bell


def _redrawn(made: Simulation, rng: np.random.Generator) -> list[Any]:
    seats = made.grid.to_map(*_inhabited_cells(made, len(made.polygons), rng))
    # Rounding leaves hairline gaps between the districts, which a small buffer closes.
    region = unary_union([shape.buffer(0.01, 1) for shape in made.polygons]).simplify(0.1)
    return districts(np.column_stack(seats), region.intersection(box(*made.grid.bounds)))
