"""The predictor: each piece's marginal posterior in every period, as fitted or in a scenario."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..distributions import PROBABILITIES, Normal
from ..inputs.study import CrossSection
from ..likelihoods.links import Link
from ..model.design import Design
from ..threads import in_threads
from .basis import AreaBases, AreaBasis
from .marginals import Shape, shape_of
from .posterior import Posterior, Surfaces
from .predictor import Conditions, CovariateChange, NodePosterior, PiecePosterior


@dataclass(frozen=True)
class WhatIf:
    design: Design  # with other covariates
    fitted: Sequence[Surfaces]  # whose medians they move


def predict_surfaces(
    design: Design, posterior: Posterior, link: Link, what_if: WhatIf | None = None
) -> tuple[Surfaces, ...]:
    bases, areas = AreaBases(design, posterior), design.pieces.area_count
    found = [_PeriodSurfaces(data, areas) for data in design.study.sections]
    for each in (design, *([what_if.design] if what_if else [])):
        each.raster_columns(np.arange(1), 0)  # Fills the caches before the threads ask for them.

    def change(basis: AreaBasis, period: int | None) -> CovariateChange | None:
        if what_if is None:
            return None
        cells, slopes = design.pieces.cell[basis.own].ravel(), design.by_raster
        new, fitted = (each.raster_columns(cells, period) for each in (what_if.design, design))
        if np.array_equal(new, fitted):
            return None
        beta = posterior.coefficients
        columns = (new - fitted).reshape(*basis.own.shape, new.shape[1])
        return CovariateChange(columns, beta.mean[slopes], beta.factor[slopes])

    def predict(stack: Array) -> None:
        basis = bases.build(stack)
        nodes, usual = NodePosterior(basis, posterior), Conditions.typical(basis, design, posterior)
        pieces = typical = PiecePosterior(nodes, usual, link, change(basis, None))
        shape = shape_of(typical)
        for period, surfaces in enumerate(found):
            if not surfaces.has_any(stack):
                continue
            if len(found) > 1:
                conditions = Conditions.of(basis, design, posterior, period)
                pieces = PiecePosterior(nodes, conditions, link, change(basis, period))
            surfaces.fill(
                pieces, shape, typical, what_if.fitted[period].median if what_if else None
            )

    in_threads(predict, bases.stacks(), reports=True)
    return tuple(each.finished() for each in found)


class _PeriodSurfaces:
    """Gathers the stacks' results in one period's own areas and pieces."""

    def __init__(self, data: CrossSection, study_areas: int) -> None:
        self._pieces, count = data.pieces, data.pieces.area_count
        self._place = np.full(study_areas, -1)
        self._place[data.area] = np.arange(count)
        self._median, self._scale, self._spatial = (
            np.empty(len(data.people), "f4") for _ in range(3)
        )
        self._shapes = np.empty((count, len(PROBABILITIES)))
        self._level = Normal(np.empty(count), np.empty(count))

    def has_any(self, areas: Array) -> bool:
        return bool((self._place[areas] >= 0).any())

    def fill(
        self, pieces: PiecePosterior, shape: Shape, typical: PiecePosterior, fitted: Array | None
    ) -> None:
        basis = pieces.basis
        here = self._place[basis.area] >= 0
        areas = self._place[basis.area[here]]
        own = (basis.own - basis.own[:, :1])[here] + self._pieces.starts[areas, None]
        if fitted is None:
            self._median[own] = (pieces.location + shape.median_shift)[here]
        else:
            self._median[own] = fitted[own] + (pieces.location - pieces.fitted_location)[here]
        self._scale[own] = np.sqrt(pieces.variance() + shape.nonlinear_variance)[here]
        self._spatial[own] = pieces.spatial()[here]
        self._shapes[areas] = shape.with_normal(pieces.level_variance - typical.level_variance)[
            here
        ]
        self._level.mean[areas] = pieces.level[here]
        self._level.variance[areas] = pieces.level_variance[here]

    def finished(self) -> Surfaces:
        spatial = self._pieces.cell_means(self._spatial)
        spatial = (spatial - spatial.mean()).astype(np.float32)
        return Surfaces(self._median, self._scale, self._shapes, self._level, spatial)
