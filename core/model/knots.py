"""How many knots, and where."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array
from ..progress import checkpoint

_CANDIDATES_PER_KNOT = 30
_ROUNDS = 15


def automatic_count(areas: int, variant: str) -> int:
    if variant == "published":
        return min(350, 2 * areas)
    return int(max(np.clip(2 * areas, 100, 350), min(areas // 8, 700)))


def fill_space(centres: Array, count: int, cell_size: float, seed: int) -> Array:
    """Knots that cover the cells evenly: a farthest-point design, relaxed by Lloyd's method."""
    if count >= len(centres):
        return centres.copy()
    random = np.random.default_rng(seed)
    size = max(count * _CANDIDATES_PER_KNOT, 10_000)
    chosen = ((np.arange(size) + random.random(size)) * (len(centres) / size)).astype(int)
    # The jitter breaks the ties of a regular grid, which rounding error would otherwise decide.
    points = centres[chosen] + (random.random((size, 2)) - 0.5) * cell_size

    knots, nearest = np.empty((count, 2)), np.full(size, np.inf)
    x, y = points.T.copy()
    for index in range(count):
        knots[index] = points[nearest.argmax()]
        np.minimum(nearest, (x - knots[index, 0]) ** 2 + (y - knots[index, 1]) ** 2, out=nearest)
    for _ in range(_ROUNDS):
        checkpoint()
        owner = cKDTree(knots).query(points)[1]
        members = np.bincount(owner, minlength=count)
        sums = np.column_stack([np.bincount(owner, axis, count) for axis in (x, y)])
        knots[members > 0] = sums[members > 0] / members[members > 0, None]
    return knots


def spacing(knots: Array, diagonal: float) -> float:
    """The typical distance from a knot to the next."""
    if len(knots) < 2:
        return diagonal
    return float(np.median(cKDTree(knots).query(knots, 2)[0][:, 1]))
