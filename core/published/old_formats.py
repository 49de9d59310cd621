"""What only files of formats 1 and 2 need, so that their default variant gives its old maps."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, blocks, row_dots
from ..distributions import SCORES, Marginals, Normal
from ..grid.pieces import Pieces
from ..model.predictive_process import PredictiveProcess
from .posterior import CellShape

_PATCHES = 5.0
_FEW = slice(2, None, 5)


def patch_factor(part_of_area: Array) -> Array:
    """On the error variance, for a set of pieces that holds this part of its area's people."""
    return 1 / np.maximum(part_of_area, 1 / _PATCHES)


def two_half_normals(cells: Normal, shape: CellShape, pieces: Pieces) -> Marginals:
    median_shift, below, above = (
        pieces.cell_means(pieces.spread(by_area))
        for by_area in (shape.median_shift, shape.below, shape.above)
    )
    # Border cells mix their areas' shapes. Rounding lets those of one area share theirs.
    ratios, of_cell = np.unique(np.round(above / below, 9), return_inverse=True)
    shapes = np.where(SCORES < 0, SCORES, ratios[:, None] * SCORES)
    return Marginals(cells.mean + median_shift, cells.sd * below, shapes, of_cell)


def block_residual(field: PredictiveProcess, samples: Array, spacing: float) -> Array:
    """The variance that the knots miss of each set's mean. `samples` is (sets, points, 2)."""
    sets, points, _ = samples.shape
    of_mean, at_point, within = np.empty((3, sets))
    for block in blocks(sets, points * max(len(field.knots), points), 1 << 22):
        these = samples[block]
        basis = field.basis(these.reshape(-1, 2)).reshape(len(these), points, -1)
        mean = field.whiten(basis.mean(axis=1))
        x, y = these[..., 0] / field.range, these[..., 1] / field.range
        apart = np.sqrt((x[:, None] - x[..., None]) ** 2 + (y[:, None] - y[..., None]) ** 2)
        with_mean = field.correlation(apart).mean(axis=2)
        within[block] = 1 - with_mean.mean(axis=1)
        of_mean[block] = 1 - within[block] - row_dots(mean, mean)
        # At a few points: the field's variance around the mean, less the part that knots carry.
        few = field.whiten(basis[:, _FEW].reshape(-1, len(field.knots))).reshape(
            len(these), -1, len(field.knots)
        )
        around = (
            2
            - 2 * with_mean[:, _FEW]
            - within[block, None]
            - ((few - mean[:, None]) ** 2).sum(axis=2)
        )
        at_point[block] = of_mean[block] + around.mean(axis=1)
    # A point is fully correlated with itself, but the share that it stands for is not.
    across_share = 0.52 * np.sqrt(6 * samples.var(axis=1).sum(axis=1) / points)
    kept = field.correlation(across_share / min(field.range, spacing / 2))
    of_mean = np.maximum(of_mean - at_point * (1 - kept) / points, of_mean * kept)
    return np.maximum(of_mean, 0)
