"""The design matrix of a model's time-invariant components, never held as cells by knots."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import Array, blocks, by_rows
from ..inputs.covariates.values import Covariate
from ..inputs.study import Study
from ..threads import in_threads
from . import knots
from .component import Component, Model, Regression, Sites
from .components.area_effect import AreaEffect
from .components.spatial_field import SpatialField
from .components.term import Term
from .components.trend import Trend
from .lattice import Lattice
from .predictive_process import PredictiveProcess

Kind = TypeVar("Kind")
_MOST_CACHED_VALUES = 25_000_000
_NODES_PER_KNOT, _NEAR_KNOT = 200, 1.6  # the second in steps of the lattice


class Design:
    """The model lists the components on cells first, then those on areas, then the spatial field.

    `by_cell`, `by_area` and `by_knot` are their columns. The *pattern* is the trend and the field.
    """

    def __init__(self, model: Model, study: Study) -> None:
        self.model, self.study, self.pieces = model, study, study.pieces
        self.cell_count = len(study.pieces.cells)
        ends = np.cumsum([component.size for component in model.components]).tolist()
        self._places = {id(c): slice(end - c.size, end) for c, end in zip(model.components, ends)}
        self.width = ends[-1]

        self.terms = self.components(Term)
        (self.trend,), (self.area_effect,) = self.components(Trend), self.components(AreaEffect)
        (self.spatial_field,) = self.components(SpatialField)
        regressions = self.components(Regression)
        self._on_areas = [each for each in regressions if each.is_on_areas(study)]
        self._on_cells = regressions[: len(regressions) - len(self._on_areas)]
        self.raster_terms = [term for term in self._on_cells if isinstance(term, Term)]
        self.by_cell = slice(0, self.place(self._on_cells[-1]).stop)
        self.by_knot = self.place(self.spatial_field)
        self.by_area = slice(self.by_cell.stop, self.by_knot.start)
        self.by_raster = slice(self.place(self.trend).stop, self.by_cell.stop)

    def components(self, kind: Callable[..., Kind]) -> list[Kind]:
        return [c for c in self.model.components if isinstance(c, kind)]  # type: ignore[arg-type,misc]

    def place(self, component: Component) -> slice:
        """Of its coefficients."""
        return self._places[id(component)]

    def columns_of(self, components: Sequence[Component]) -> Array:
        return np.r_[(slice(0, 0), *map(self.place, components))]

    # The ground

    @cached_property
    def centres(self) -> Array:
        return self.study.cell_centres()

    @cached_property
    def cell_size(self) -> float:
        middle = self.pieces.cells[[self.cell_count // 2]]
        return float(np.sqrt(self.study.ground.cell_areas(middle)[0]))

    @cached_property
    def area_width(self) -> float:
        """The root of the surface, for each area."""
        pieces = self.pieces
        surface = self.study.ground.cell_areas(pieces.cells) @ pieces.cell_sums(pieces.fraction)
        return float(np.sqrt(surface / pieces.area_count))

    @cached_property
    def diagonal(self) -> float:
        """Of the box around the cells, out to their edges."""
        return math.hypot(
            *(axis.highest - axis.lowest + self.cell_size for axis in self.trend.axes)
        )

    # Regression columns

    def cell_columns(self, cells: Array | slice) -> Array:
        """Of shape (cells, by_cell), at the covariates' means over the periods."""
        return self._evaluate(cells) if self._cached is None else self._cached[cells]

    def cell_blocks(self) -> Iterator[tuple[slice, Array]]:
        for block in blocks(self.cell_count, self.by_cell.stop, 1 << 19):
            yield block, self.cell_columns(block)

    def raster_columns(self, cells: Array, period: int | None = None) -> Array:
        """Of shape (cells, by_raster): in a period, or at the means over them all."""
        if period is None or not self.study.changing:
            return self.cell_columns(cells)[:, self.by_raster]
        values = self._covariates_by_period[period]
        columns = [term.basis(values[term.name][cells]) for term in self.raster_terms]
        return np.hstack([np.empty((len(cells), 0)), *columns])

    @cached_property
    def area_columns(self) -> Array:
        """Of shape (areas, by_area)."""
        sites = Sites(self.study, np.empty(0), _by_name(self.study.covariates).__getitem__)
        return np.hstack([component.columns(sites) for component in self._on_areas])

    def cell_part(self, coefficients: Array) -> Array:
        """The sum of the components on cells, in each cell."""
        if (cached := self._cached) is None:
            return self._sum_in_cells(self._on_cells, coefficients)
        own = coefficients[self.by_cell]
        return by_rows(lambda cells: cached[cells] @ own, np.empty(self.cell_count), len(own))

    def area_part(self, coefficients: Array) -> Array:
        return self.area_columns @ coefficients[self.by_area]

    def average_columns(self, weights: sparse.csr_matrix) -> Array:
        """The regression columns, averaged with `weights` of shape (areas, cells)."""
        if self._cached is not None:
            return np.hstack([weights @ self._cached, self.area_columns])
        total = np.zeros((self.pieces.area_count, self.by_cell.stop))
        area, cell = self.pieces.area, self.pieces.cell

        def of(block: slice) -> tuple[Array, Array]:
            firsts = np.flatnonzero(np.diff(area[block], prepend=-1))
            weighted = self._evaluate(cell[block].astype(np.intp)).T
            weighted *= weights.data[block]
            return area[block][firsts], np.add.reduceat(weighted, firsts, axis=1).T

        for areas, sums in in_threads(of, blocks(weights.nnz, self.by_cell.stop, 1 << 18)):
            total[areas] += sums
        return np.hstack([total, self.area_columns])

    def average_term(self, term: Term, weights: Array, period: int) -> Array:
        """A term's columns in a period, averaged over each area with its pieces' `weights`."""
        columns = term.basis(self._covariates_by_period[period][term.name])
        return columns if term.is_on_areas(self.study) else self.pieces.matrix(weights) @ columns

    @cached_property
    def _covariates_by_period(self) -> list[dict[str, Array]]:
        return [_by_name(self.study.covariates_in(data)) for data in self.study.sections]

    @cached_property
    def _cached(self) -> Array | None:
        fits = self.cell_count * self.by_cell.stop <= _MOST_CACHED_VALUES
        if not fits:
            return None
        self._sites(slice(0))
        return by_rows(self._evaluate, np.empty((self.cell_count, self.by_cell.stop)), 32)

    def _evaluate(self, cells: Array | slice) -> Array:
        """Column by column in memory, as they are made and summed."""
        sites = self._sites(cells)
        return np.vstack([component.columns(sites).T for component in self._on_cells]).T

    def _sites(self, cells: Array | slice) -> Sites:
        points = self.centres[cells] if isinstance(cells, slice) else self.centres.take(cells, 0)
        values = _by_name(self.study.covariates)
        return Sites(self.study, points, lambda name: values[name][cells])

    def _sum_in_cells(self, components: Sequence[Regression], coefficients: Array) -> Array:
        def of(cells: slice) -> Array:
            sites = self._sites(cells)
            return np.sum([c.effect(sites, coefficients[self.place(c)]) for c in components], 0)

        self._sites(slice(0))  # Fills the cache before the threads ask for it.
        return by_rows(of, np.empty(self.cell_count), 32)

    # The spatial field

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.of(self.study.ground, self.pieces.cells, self.spatial_field.stride)

    @cached_property
    def knot_spacing(self) -> float:
        return knots.spacing(self.spatial_field.knots, self.diagonal)

    def field(self, range_: float) -> PredictiveProcess:
        return self.spatial_field.at(range_)

    def trend_columns(self, cells: Array | slice) -> Array:
        return self.trend.columns(self._sites(cells))

    def pattern(self, coefficients: Array, range_: float) -> Array:
        """The trend and the field in each cell."""
        pattern = self._field_in_cells(self.field(range_), coefficients[self.by_knot])
        pattern += self._sum_in_cells([self.trend], coefficients)
        return pattern.astype(np.float32)

    def interpolated_field(self, range_: float, coefficients: Array) -> Array:
        """Several fields, of shape (cells, fields), from coefficients of shape (knots, fields)."""
        at_nodes = self.field(range_).values(self.lattice.nodes, coefficients)
        return self.lattice.at_cells(at_nodes.astype(np.float32), slice(None))

    def _field_in_cells(self, field: PredictiveProcess, coefficients: Array) -> Array:
        """Interpolated from a fine lattice, but not near a knot, where it may have a cusp."""
        stride = math.isqrt(self.pieces.grid_cell_count // (_NODES_PER_KNOT * len(field.knots)))
        if stride < 2:
            return field.values(self.centres, coefficients)
        tree = cKDTree(field.knots)

        def of(block: slice) -> Array:
            lattice = Lattice.of(self.study.ground, self.pieces.cells[block], stride)
            values = lattice.in_cells(field.values(lattice.nodes, coefficients))
            apart = lattice.in_cells(tree.query(lattice.nodes)[0])
            near = apart < _NEAR_KNOT * stride * self.cell_size
            values[near] = field.values(self.centres[block][near], coefficients)
            return values

        return np.concatenate(in_threads(of, blocks(self.cell_count, 4)))


def _by_name(covariates: Sequence[Covariate]) -> dict[str, Array]:
    return {covariate.name: covariate.values for covariate in covariates}
