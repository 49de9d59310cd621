"""The posterior in each cell, on the additive scale."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...model.basis import Basis
from ...model.design import TREND, Design
from ...model.distributions import Normal
from ...model.plain_posterior import Component, PlainPosterior, PlainSurfaces
from ...progress import stage
from .variance import piece_variances, polish_near_knots


def predict_surfaces(design: Design, posterior: PlainPosterior) -> PlainSurfaces:
    """The mixture's mean and variance, which define the normal that is mapped."""
    first, second, spatial = np.zeros((3, design.cell_count))
    count = len(posterior.components)
    for done, component in enumerate(posterior.components):
        with stage(done / count, (done + 0.6) / count):
            second += component.weight * _cell_variances(design, component)
        with stage((done + 0.6) / count, (done + 1) / count):
            _add_means(design, component, first, second, spatial)
    second -= first**2
    return PlainSurfaces(Normal(first, np.maximum(second, 1e-12)), spatial - spatial.mean())


def _cell_variances(design: Design, component: Component) -> Array:
    basis = Basis(design, component.range)
    variances = polish_near_knots(basis, component, piece_variances(basis, component))
    return design.pieces.cell_means(variances)


def _add_means(
    design: Design, component: Component, first: Array, second: Array, spatial: Array
) -> None:
    # Not interpolated: the field has a cusp at each knot, which a lattice would blunt.
    field = design.field(component.range).values(design.centres, component.mean[design.by_knot])
    by_area = design.area_part(component.mean) + component.effect.mean
    of_areas = design.pieces.cell_means(design.pieces.spread(by_area))
    for block, columns in design.cell_blocks():
        mean = columns @ component.mean[design.by_cell] + field[block] + of_areas[block]
        first[block] += component.weight * mean
        second[block] += component.weight * mean**2
        spatial[block] += component.weight * (
            columns[:, TREND] @ component.mean[TREND] + field[block]
        )
