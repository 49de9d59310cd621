"""A few points that stand for all the people of an area."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..grid.grid import Mesh
from ..grid.pieces import Pieces
from ..progress import checkpoint

POINTS = 55
_GOLDEN = (np.sqrt(5) - 1) / 2


def sample_points(pieces: Pieces, shares: Array, ground: Mesh) -> Array:
    """A Fibonacci lattice over each area's shares, as ground points of shape (areas, points, 2)."""
    cells = pieces.cells[pieces.cell]
    running = np.concatenate([[0], np.cumsum(shares)])
    first, last = pieces.starts[:-1, None], pieces.starts[1:, None] - 1

    def pick(start: Array, stop: Array, quantiles: Array) -> Array:
        # The nudge keeps rounding error from deciding between two pieces of equal share.
        target = running[start] + (running[stop] - running[start]) * (quantiles + 1.234e-5)
        return np.clip(np.searchsorted(running, target) - 1, first, last)

    checkpoint()
    steps = np.arange(POINTS) + 0.5
    lines = pieces.area.astype(np.int64) * ground.rows + cells // ground.columns
    line = lines[pick(first, last + 1, steps / POINTS)]
    checkpoint()
    start, stop = np.searchsorted(lines, line), np.searchsorted(lines, line, side="right")
    chosen = pick(start, stop, (steps * _GOLDEN) % 1)
    return ground.centres(cells[chosen.ravel()]).reshape(-1, POINTS, 2)
