"""The posterior in each cell, on the additive scale."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..distributions import Normal
from ..model.basis import Basis
from ..model.design import Design
from ..progress import stage
from .posterior import AtRange, CellSurfaces, PublishedPosterior
from .variance import piece_variances, polish_near_knots


def predict_cells(design: Design, posterior: PublishedPosterior) -> CellSurfaces:
    """The mixture's mean and variance, which define the normal that is mapped."""
    first, second, spatial = np.zeros((3, design.cell_count))
    count = len(posterior.ranges)
    for done, at_range in enumerate(posterior.ranges):
        with stage(done / count, (done + 0.6) / count):
            second += at_range.weight * _cell_variances(design, at_range)
        with stage((done + 0.6) / count, (done + 1) / count):
            _add_means(design, at_range, first, second, spatial)
    second -= first**2
    return CellSurfaces(Normal(first, np.maximum(second, 1e-12)), spatial - spatial.mean())


def _cell_variances(design: Design, at_range: AtRange) -> Array:
    basis = Basis(design, at_range.range)
    variances = polish_near_knots(basis, at_range, piece_variances(basis, at_range))
    return design.pieces.cell_means(variances)


def _add_means(
    design: Design, at_range: AtRange, first: Array, second: Array, spatial: Array
) -> None:
    # Not interpolated: the field has a cusp at each knot, which a lattice would blunt.
    field = design.field(at_range.range).values(design.centres, at_range.mean[design.by_knot])
    by_area = design.area_part(at_range.mean) + at_range.effect.mean
    of_areas = design.pieces.cell_means(design.pieces.spread(by_area))
    trend = design.place(design.trend)
    for block, columns in design.cell_blocks():
        mean = columns @ at_range.mean[design.by_cell] + field[block] + of_areas[block]
        first[block] += at_range.weight * mean
        second[block] += at_range.weight * mean**2
        spatial[block] += at_range.weight * (
            columns[:, trend] @ at_range.mean[trend] + field[block]
        )
