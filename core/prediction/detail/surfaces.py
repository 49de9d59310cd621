"""Each piece's marginal posterior."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, applied, row_dots
from ...model.design import Design
from ...model.detail_posterior import DetailPosterior, DetailSurfaces
from ...model.distributions import CHANCES, Normal
from ...model.interior import Interiors
from ...model.links import Link
from ...threads import in_threads
from .inside import Change, Inside
from .shapes import marginals


def predict_pieces(
    design: Design,
    posterior: DetailPosterior,
    pattern: Array,
    link: Link,
    scenario: tuple[Design, Array] | None = None,
) -> DetailSurfaces:
    """`scenario` is a design with other covariates, and the fitted medians that they move."""
    pieces, slopes = design.pieces, design.by_raster
    median, scale, spatial = np.empty((3, len(pieces.cell)), np.float32)
    shapes = np.empty((pieces.area_count, len(CHANCES)))
    level, level_variance = np.empty((2, pieces.area_count))
    interiors = Interiors(design, posterior, pattern)

    def predict(areas: Array) -> None:
        interior, change = interiors.build(areas), None
        own, cells = interior.own, pieces.cell[interior.own]
        if scenario is not None:
            columns = scenario[0].cell_columns(cells.ravel()) - design.cell_columns(cells.ravel())
            change = Change(columns.reshape(*own.shape, -1)[..., slopes], slopes)
        inside = Inside(interior, posterior, link, change)
        median[own], scale[own], shapes[areas] = marginals(inside)
        if scenario is not None:
            median[own] = scenario[1][own] + (inside.location - inside.fitted_location)
        level[areas], level_variance[areas] = inside.level, inside.level_variance
        first = slopes.stop - slopes.start
        contrast = applied(interior.rows[..., first:], inside.mean[:, first:])
        spatial[own] = contrast + row_dots(interior.shares, pattern[cells] - contrast)[:, None]

    in_threads(predict, interiors.stacks(), reports=True)
    by_cell = pieces.cell_means(spatial)
    return DetailSurfaces(
        median,
        scale,
        shapes,
        Normal(level, level_variance),
        pattern,
        (by_cell - by_cell.mean()).astype(np.float32),
    )
