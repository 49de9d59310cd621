"""The predictor: each piece's marginal posterior in every period, as fitted or in a scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..distributions import PROBABILITIES, Normal
from ..inputs.study import CrossSection
from ..likelihoods.links import Link
from ..model.design import Design
from ..threads import in_threads
from .basis import AreaBases, AreaBasis
from .kriging import Kriging
from .marginals import Shape, shape_of
from .posterior import Posterior, Surfaces
from .predictor import Conditions, CovariateChange, NodePosterior, PiecePosterior


def predict_surfaces(design: Design, posterior: Posterior, link: Link) -> tuple[Surfaces, ...]:
    bases, areas = AreaBases(design, posterior), design.pieces.area_count
    places = [_Places(data, areas) for data in design.study.sections]
    found = [each.empty_surfaces() for each in places]
    design.raster_columns(np.arange(1), 0)  # Fills the caches before the threads ask for them.

    def predict(areas: Array) -> None:
        stack = _Stack(bases.build(areas), design, posterior, link)
        for period, pieces, shape in stack.periods(places):
            surfaces, (here, own, area) = found[period], places[period].of(stack.basis)
            surfaces.median[own] = (pieces.location + shape.median_shift)[here]
            surfaces.scale[own] = stack.scale(pieces, shape)[here]
            surfaces.spatial[own] = pieces.spatial()[here]
            surfaces.shapes[area] = shape.quantiles[here]
            surfaces.level.mean[area] = pieces.level[here]
            surfaces.level.variance[area] = pieces.level_variance[here]

    in_threads(predict, bases.stacks(), reports=True)
    return tuple(replace(s, spatial=p.centred_in_cells(s.spatial)) for s, p in zip(found, places))


def predict_what_if(
    design: Design, posterior: Posterior, link: Link, fitted: Sequence[Surfaces], other: Design
) -> tuple[Surfaces, ...]:
    """The fitted surfaces, moved by the difference that the `other` covariates make.

    So the error of the quadrature cancels, and an area with the same covariates keeps its map.
    """
    bases, areas = AreaBases(design, posterior), design.pieces.area_count
    places, found = [_Places(data, areas) for data in design.study.sections], deepcopy(fitted)
    for each in (design, other):
        each.raster_columns(np.arange(1), 0)
    mean, factor = posterior.coefficients.mean, posterior.coefficients.factor

    def change(basis: AreaBasis, period: int | None) -> CovariateChange | None:
        cells, slopes = design.pieces.cell[basis.own].ravel(), design.by_raster
        new, old = (each.raster_columns(cells, period) for each in (other, design))
        if np.array_equal(new, old):
            return None
        return CovariateChange(
            (new - old).reshape(*basis.own.shape, -1), mean[slopes], factor[slopes]
        )

    def predict(areas: Array) -> None:
        stack = _Stack(bases.build(areas), design, posterior, link)
        both = zip(stack.periods(places), stack.periods(places, change))
        for (period, before, fitted_shape), (_, pieces, shape) in both:
            surfaces, (here, own, area) = found[period], places[period].of(stack.basis)
            surfaces.median[own] += (pieces.location - before.location)[here]
            ratio = stack.scale(pieces, shape) / stack.scale(before, fitted_shape)
            surfaces.scale[own] *= ratio[here]
            surfaces.shapes[area] += (shape.quantiles - fitted_shape.quantiles)[here]
            surfaces.level.mean[area] = pieces.level[here]
            surfaces.level.variance[area] = pieces.level_variance[here]

    in_threads(predict, bases.stacks(), reports=True)
    return tuple(found)


class _Stack:
    """What some areas have in every period."""

    def __init__(self, basis: AreaBasis, design: Design, posterior: Posterior, link: Link) -> None:
        self.basis, self._design, self._posterior, self._link = basis, design, posterior, link
        self._nodes = NodePosterior(basis, posterior)
        self._kriging = Kriging(basis) if basis.is_blended else None

    def periods(
        self,
        places: Sequence[_Places],
        change: Callable[[AreaBasis, int | None], CovariateChange | None] = lambda *_: None,
    ) -> Iterator[tuple[int, PiecePosterior, Shape]]:
        """Those that have any of the areas. All take their shape from a typical period."""
        basis, design, posterior = self.basis, self._design, self._posterior
        usual = Conditions.typical(basis, design, posterior)
        pieces = typical = PiecePosterior(self._nodes, usual, self._link, change(basis, None))
        shape = shape_of(typical, posterior)
        for period, place in enumerate(places):
            if not place.has_any(basis.area):
                continue
            if len(places) > 1:
                conditions = Conditions.of(basis, design, posterior, period)
                pieces = PiecePosterior(self._nodes, conditions, self._link, change(basis, period))
            yield period, pieces, shape.with_normal(pieces.level_variance - typical.level_variance)

    def scale(self, pieces: PiecePosterior, shape: Shape) -> Array:
        return np.sqrt(pieces.variance(self._kriging) + shape.nonlinear_variance)


class _Places:
    """Where the study's areas and pieces are among one period's own."""

    def __init__(self, data: CrossSection, study_areas: int) -> None:
        self._pieces, self._place = data.pieces, np.full(study_areas, -1)
        self._place[data.area] = np.arange(data.pieces.area_count)

    def has_any(self, areas: Array) -> bool:
        return bool((self._place[areas] >= 0).any())

    def of(self, basis: AreaBasis) -> tuple[Array, Array, Array]:
        """Which of a stack's areas the period has, and the places of their pieces and of them."""
        here = self._place[basis.area] >= 0
        areas = self._place[basis.area[here]]
        return here, (basis.own - basis.own[:, :1])[here] + self._pieces.starts[areas, None], areas

    def empty_surfaces(self) -> Surfaces:
        """With `spatial` in pieces, as yet."""
        median, scale, spatial = (np.empty(len(self._pieces.cell), "f4") for _ in range(3))
        count = self._pieces.area_count
        level = Normal(np.empty(count), np.empty(count))
        return Surfaces(median, scale, np.empty((count, len(PROBABILITIES))), level, spatial)

    def centred_in_cells(self, by_piece: Array) -> Array:
        by_cell = self._pieces.cell_means(by_piece)
        return (by_cell - by_cell.mean()).astype(np.float32)
