"""Systematic samples: a few points or pieces that stand for all the people of an area."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..grid.grid import Mesh
from ..grid.pieces import Pieces
from ..progress import checkpoint

POINTS = 55
_GOLDEN = (np.sqrt(5) - 1) / 2
_PLASTIC = 1.324717957244746  # does for two dimensions what the golden ratio does for one


def sample_points(pieces: Pieces, shares: Array, ground: Mesh) -> Array:
    """Ground points of shape (areas, points, 2)."""
    chosen = sample_pieces(pieces, shares, ground, POINTS)
    return ground.centres(pieces.cells[pieces.cell[chosen.ravel()]]).reshape(-1, POINTS, 2)


def sample_pieces(pieces: Pieces, shares: Array, ground: Mesh, count: int) -> Array:
    """A Fibonacci lattice over each area's shares, as pieces of shape (areas, count)."""
    cells = pieces.cells[pieces.cell]
    running = np.concatenate([[0], np.cumsum(shares)])
    first, last = pieces.starts[:-1, None], pieces.starts[1:, None] - 1

    def pick(start: Array, stop: Array, quantiles: Array) -> Array:
        # The nudge keeps rounding error from deciding between two pieces of equal share.
        target = running[start] + (running[stop] - running[start]) * (quantiles + 1.234e-5)
        return np.clip(np.searchsorted(running, target) - 1, first, last)

    checkpoint()
    steps = np.arange(count) + 0.5
    lines = pieces.area.astype(np.int64) * ground.rows + cells // ground.columns
    line = lines[pick(first, last + 1, steps / count)]
    checkpoint()
    start, stop = np.searchsorted(lines, line), np.searchsorted(lines, line, side="right")
    return pick(start, stop, (steps * _GOLDEN) % 1)


def dither(cells: Array, columns: int) -> Array:
    """For each cell a number from 0 to 1. Those below any bound lie evenly over the grid."""
    row, column = np.divmod(cells, columns)
    return (0.5 + row / _PLASTIC + column / _PLASTIC**2) % 1


def thin_each(probabilities: Array, dithered: Array) -> tuple[Array, Array]:
    """For each row: the indices taken, and their Horvitz-Thompson weights; 0 in padding."""
    taken = [thin(*row) for row in zip(probabilities, dithered)]
    counts = np.array([len(indices) for indices in taken])
    chosen = np.repeat([[indices[0]] for indices in taken], counts.max(), axis=1)
    is_taken, stands_for = np.arange(counts.max()) < counts[:, None], np.zeros(chosen.shape)
    chosen[is_taken] = np.concatenate(taken)
    stands_for[is_taken] = 1 / np.minimum(np.take_along_axis(probabilities, chosen, 1)[is_taken], 1)
    return chosen, stands_for


def priority_sample(
    weights: Array, dithered: Array, count: int, usual: Array
) -> tuple[Array, Array]:
    """As `thin_each`, but of one size, and in proportion to the weights (Duffield et al. 2007).

    They come in their order under the `usual` weights, so other weights mostly change the last.
    """
    ratios = np.pad(dithered / (weights + 1e-200), [(0, 0), (0, 1)], constant_values=1e201)
    count = min(count, weights.shape[1])
    lowest = np.argpartition(ratios, count)[:, : count + 1]
    threshold, chosen = np.take_along_axis(ratios, lowest[:, -1:], 1), np.sort(lowest[:, :-1])
    order = np.take_along_axis(dithered / (usual + 1e-200), chosen, 1).argsort(kind="stable")
    chosen = np.take_along_axis(chosen, order, 1)
    weights = np.take_along_axis(weights, chosen, 1)
    return chosen, (weights > 0) / np.minimum(weights * threshold + 1e-300, 1)


def thin(probabilities: Array, dithered: Array) -> Array:
    """Indices, each taken with its probability, and never none."""
    taken = np.flatnonzero(dithered < probabilities)
    return taken if len(taken) else np.array([probabilities.argmax()])
