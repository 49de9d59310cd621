"""The model's columns over a study's cells, without ever holding cells by knots."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import Array, blocks, by_rows
from ..inputs.study import Study
from ..threads import in_threads
from . import correlations, knots
from .field import Field
from .lattice import Lattice
from .terms import Linear, Term

_MOST_CACHED_VALUES = 25_000_000
_NODES_PER_KNOT, _NEAR_KNOT = 200, 1.6  # the second in steps of the lattice
TREND = slice(1, 3)


@dataclass(frozen=True)
class Structure:
    """What a fit decides before it looks at the counts."""

    trend: tuple[Linear, Linear]
    terms: tuple[Term, ...]
    knots: Array
    correlation: str
    stride: int


class Design:
    """Columns in order: intercept, trend, raster terms, field terms, knots."""

    def __init__(self, structure: Structure, study: Study) -> None:
        self.structure, self.study, self.pieces = structure, study, study.pieces
        self.cell_count = len(study.pieces.cells)
        given = {covariate.name: covariate for covariate in study.covariates}
        pairs = [(term, given[term.name]) for term in structure.terms]
        self._on_cells = [(term, c.values) for term, c in pairs if c.kind != "field"]
        on_areas = [(term, c.values) for term, c in pairs if c.kind == "field"]
        self.area_columns = np.hstack(
            [np.empty((self.pieces.area_count, 0)), *(term.columns(v) for term, v in on_areas)]
        )

        roles = ["intercept", "trend", "trend"]
        self.place: dict[str, slice] = {}
        for term, _ in self._on_cells + on_areas:
            self.place[term.name] = slice(len(roles), len(roles) + len(term.roles))
            roles += term.roles
        self.by_cell = slice(0, len(roles) - self.area_columns.shape[1])
        self.by_raster = slice(TREND.stop, self.by_cell.stop)
        self.by_area = slice(self.by_cell.stop, len(roles))
        self.by_knot = slice(len(roles), len(roles) + len(structure.knots))
        self.roles = np.array(roles + ["knot"] * len(structure.knots))
        self.width = len(self.roles)

    @cached_property
    def centres(self) -> Array:
        return self.study.ground.centres(self.pieces.cells)

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.of(self.study.ground, self.pieces.cells, self.structure.stride)

    @cached_property
    def cell_size(self) -> float:
        middle = self.pieces.cells[[self.cell_count // 2]]
        return float(np.sqrt(self.study.ground.cell_areas(middle)[0]))

    @cached_property
    def diagonal(self) -> float:
        """Of the box around the cells, out to their edges."""
        sides = (axis.highest - axis.lowest + self.cell_size for axis in self.structure.trend)
        return math.hypot(*sides)

    @cached_property
    def knot_spacing(self) -> float:
        return knots.spacing(self.structure.knots, self.diagonal)

    def field(self, range_: float) -> Field:
        return Field(correlations.BY_NAME[self.structure.correlation], self.structure.knots, range_)

    def cell_columns(self, cells: Array | slice) -> Array:
        return self._evaluate(cells) if self._cached is None else self._cached[cells]

    def cell_blocks(self) -> Iterator[tuple[slice, Array]]:
        for block in blocks(self.cell_count, self.by_cell.stop, 1 << 19):
            yield block, self.cell_columns(block)

    def cell_part(self, coefficients: Array) -> Array:
        """The intercept, trend and raster terms in each cell."""
        own = coefficients[self.by_cell]
        return self._in_cells(lambda cells: self.cell_columns(cells) @ own)

    def _in_cells(self, work: Callable[[slice], Array]) -> Array:
        self.cell_columns(slice(0))  # Fills the caches before the threads ask for them.
        return by_rows(work, np.empty(self.cell_count), 4 * self.by_cell.stop)

    def pattern(self, coefficients: Array, range_: float) -> Array:
        """The trend and the field in each cell."""
        pattern = self._field_in_cells(self.field(range_), coefficients[self.by_knot])
        slopes = coefficients[TREND]
        pattern += self._in_cells(lambda cells: self.cell_columns(cells)[:, TREND] @ slopes)
        return pattern.astype(np.float32)

    def _field_in_cells(self, field: Field, coefficients: Array) -> Array:
        """Interpolated from a fine lattice, but not near a knot, where it may have a cusp."""
        stride = math.isqrt(self.cell_count // (_NODES_PER_KNOT * len(field.knots)))
        if stride < 2:
            return field.values(self.centres, coefficients)
        tree = cKDTree(field.knots)

        def of(block: slice) -> Array:
            lattice = Lattice.of(self.study.ground, self.pieces.cells[block], stride)
            values = lattice.interpolation @ field.values(lattice.nodes, coefficients)
            apart = lattice.interpolation @ tree.query(lattice.nodes)[0]
            near = apart < _NEAR_KNOT * stride * self.cell_size
            values[near] = field.values(self.centres[block][near], coefficients)
            return values

        return np.concatenate(in_threads(of, blocks(self.cell_count, 4)))

    def area_part(self, coefficients: Array) -> Array:
        return self.area_columns @ coefficients[self.by_area]

    def average_columns(self, weights: sparse.csr_matrix) -> Array:
        """The columns before the knots', averaged with the pieces' `weights`."""
        if self._cached is not None:
            return np.hstack([weights @ self._cached, self.area_columns])
        total = np.zeros((self.pieces.area_count, self.by_cell.stop))
        area, cell = self.pieces.area, self.pieces.cell

        def of(block: slice) -> tuple[Array, Array]:
            firsts = np.flatnonzero(np.diff(area[block], prepend=-1))
            weighted = self.cell_columns(cell[block]).T * weights.data[block]
            return area[block][firsts], np.add.reduceat(weighted, firsts, axis=1).T

        for areas, sums in in_threads(of, blocks(weights.nnz, self.by_cell.stop, 1 << 18)):
            total[areas] += sums
        return np.hstack([total, self.area_columns])

    @cached_property
    def _cached(self) -> Array | None:
        fits = self.cell_count * self.by_cell.stop <= _MOST_CACHED_VALUES
        return self._evaluate(slice(None)) if fits else None

    def _evaluate(self, cells: Array | slice) -> Array:
        centres = self.centres[cells] if isinstance(cells, slice) else self.centres.take(cells, 0)
        trend = [axis.columns(values) for axis, values in zip(self.structure.trend, centres.T)]
        terms = [term.columns(values[cells]) for term, values in self._on_cells]
        return np.hstack([np.ones((len(centres), 1)), *trend, *terms])
