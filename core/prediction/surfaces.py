"""The posterior in each cell, on the additive scale."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..model.design import TREND, Basis, Design
from ..model.fitted import Surfaces
from ..model.posterior import Component, Normal, Posterior
from ..model.variance import piece_variances
from ..progress import stage


def predict_surfaces(design: Design, posterior: Posterior, point_factor: float) -> Surfaces:
    """The mixture's mean and variance, which define the normal that is mapped."""
    pieces, count = design.pieces, len(posterior.components)
    first, second, spatial = np.zeros((3, design.cell_count))
    for done, component in enumerate(posterior.components):
        with stage(done / count, (done + 0.4) / count):
            basis = Basis(design, component.range)
            second += component.weight * pieces.cell_means(
                piece_variances(basis, component, point_factor)
            )
        with stage((done + 0.4) / count, (done + 1) / count):
            field = _exact_field(basis, component)
            del basis
        by_area = design.area_part(component.mean) + component.effect.mean
        mean = design.cell_part(component.mean) + field + pieces.cell_means(pieces.spread(by_area))
        first += component.weight * mean
        second += component.weight * mean**2
        trend = np.zeros(design.width)
        trend[TREND] = component.mean[TREND]
        spatial += component.weight * (design.cell_part(trend) + field)
    predictor = Normal(first, np.maximum(second - first**2, 1e-12))
    return Surfaces(predictor, spatial - spatial.mean())


def _exact_field(basis: Basis, component: Component) -> Array:
    """Not interpolated: the field has a cusp at each knot, which a lattice would blunt."""
    design = basis.design
    if design.lattice.is_exact:
        return basis.node_field(component.mean)
    return basis.field.values(design.centres, component.mean[design.by_knot])
