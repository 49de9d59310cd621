"""Each piece's marginal posterior.

Its centre and spread come by formula. Sharing out a level is not linear, and u has heavy tails:
what those do to the median and the shape is read from joint draws in a sample of the area's pieces.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...model.design import TREND, Design
from ...model.detail import DetailPosterior, DetailSurfaces
from ...model.interior import Interiors
from ...model.links import Link
from ...model.posterior import CHANCES, SCORES, Normal
from .inside import Change, Inside, Normals, mirrored

SAMPLED_PIECES = 40
DRAWS = 512


def pattern_in_cells(design: Design, coefficients: Array, range_: float) -> Array:
    """The trend and the field."""
    pattern = design.field(range_).values(design.centres, coefficients[design.by_knot])
    for block, columns in design.cell_blocks():
        pattern[block] += columns[:, TREND] @ coefficients[TREND]
    return pattern.astype(np.float32)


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
    # The same normals serve every area, so that neither their order nor a seed shows in a map.
    random = np.random.default_rng(0)
    joint = mirrored(posterior.joint.factor.shape[1], DRAWS, random)
    normals = Normals.of(joint, posterior.nodes, 4 * SAMPLED_PIECES, random)
    for interior in Interiors(design, posterior, pattern).each():
        area, own, cells = interior.area, interior.own, pieces.cell[interior.own]
        change = None
        if scenario is not None:
            columns = scenario[0].cell_columns(cells) - design.cell_columns(cells)
            change = Change(columns[:, slopes], slopes)
        inside = Inside(interior, posterior, link, change)
        median[own], scale[own], shapes[area] = _marginals(inside, normals)
        if scenario is not None:
            median[own] = scenario[1][own] + (inside.location - inside.fitted_location)
        level[area], level_variance[area] = inside.level, inside.level_variance
        first = slopes.stop - slopes.start
        contrast = interior.rows[:, first:] @ inside.mean[first:].astype(np.float32)
        spatial[own] = contrast + interior.shares @ (pattern[cells] - contrast)
    by_cell = pieces.cell_means(spatial)
    return DetailSurfaces(
        median,
        scale,
        shapes,
        Normal(level, level_variance),
        pattern,
        (by_cell - by_cell.mean()).astype(np.float32),
    )


def _marginals(inside: Inside, normals: Normals) -> tuple[Array, Array, Array]:
    variance = inside.variance()
    chosen, stands_for = inside.sample(SAMPLED_PIECES * inside.weights)
    chosen, stands_for = chosen[: len(normals.pieces)], stands_for[: len(normals.pieces)]
    weights = inside.tilted(inside.interior.shares[chosen] * stands_for, chosen)
    level, contrasts = inside.draw_level(normals), inside.draw_contrasts(chosen, normals)
    contrasts -= weights.astype(np.float32) @ contrasts
    linear = contrasts + level.astype(np.float32)
    errors = inside.predictors(chosen, stands_for, contrasts, level)
    errors -= inside.location[chosen, None].astype(np.float32)

    beyond = float((errors[0] - linear[0]).var())
    # By the draws' own spread, which takes most of their chance out of the shape.
    spread = np.sqrt((linear**2).mean(axis=1, keepdims=True) + np.float32(beyond + 1e-12))
    lean = float(np.median(errors))
    errors -= lean
    errors /= spread
    shape = np.maximum.accumulate(np.quantile(errors, CHANCES)) + 1e-3 * SCORES
    shape[len(shape) // 2] = 0
    return inside.location + lean, np.sqrt(variance + beyond), shape
