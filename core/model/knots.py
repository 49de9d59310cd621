"""How many knots, and where."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array
from ..grid.grid import Mesh
from ..grid.pieces import Pieces
from ..progress import checkpoint

_CANDIDATES_PER_KNOT = 30
_ROUNDS = 12


def automatic_count(areas: int, variant: str) -> int:
    if variant == "published":
        return min(350, 2 * areas)
    return int(max(np.clip(2 * areas, 100, 350), min(areas // 8, 700)))


def fill_space(pieces: Pieces, ground: Mesh, count: int, seed: int) -> Array:
    """Knots that cover the areas evenly: equal shares of the surface, relaxed by Lloyd's method.

    Every step is continuous in the covered fractions, so a sliver of a cell moves no knot far.
    """
    pieces = pieces.merged()
    if count >= len(pieces.cells):
        return ground.centres(pieces.cells)
    points, weights = _candidates(pieces, ground, max(count * _CANDIDATES_PER_KNOT, 10_000))
    # The seed turns the cuts, which also breaks the ties of a regular grid.
    angle = np.random.default_rng(seed).uniform(0, np.pi / 2)
    turned = (points - points[0]) @ [
        [np.cos(angle), -np.sin(angle)],
        [np.sin(angle), np.cos(angle)],
    ]
    owner, knots = equal_shares(turned, weights, count), np.zeros((count, 2))
    for _ in range(_ROUNDS):
        checkpoint()
        mass = np.bincount(owner, weights, count)
        sums = np.column_stack([np.bincount(owner, weights * axis, count) for axis in points.T])
        knots[mass > 0] = sums[mass > 0] / mass[mass > 0, None]
        owner = cKDTree(knots).query(points)[1]
    return knots


def equal_shares(points: Array, weights: Array, count: int) -> Array:
    """Split points into compact groups of equal weight, by cutting across the longer side."""
    group = np.empty(len(points), dtype=int)
    pending = [(np.arange(len(points)), 0, count)]
    while pending:
        members, first, groups = pending.pop()
        if groups == 1:
            group[members] = first
            continue
        centred = points[members] - np.average(points[members], axis=0, weights=weights[members])
        members = members[
            np.argsort(centred[:, (weights[members] @ centred**2).argmax()], kind="stable")
        ]
        half, running = groups // 2, np.cumsum(weights[members])
        cut = np.searchsorted(running, running[-1] * (half / groups + 1e-9), side="right")
        cut = np.clip(cut, half, len(members) - (groups - half))
        pending += [(members[:cut], first, half), (members[cut:], first + half, groups - half)]
    return group


def _candidates(pieces: Pieces, ground: Mesh, wanted: int) -> tuple[Array, Array]:
    """About `wanted` points in the areas, and the surface that each stands for."""
    cover = np.minimum(pieces.cell_sums(pieces.fraction), 1)
    row, column = np.divmod(pieces.cells, ground.columns)
    stride = max(int(np.sqrt(len(cover) / wanted)), 1)
    kept = (row % stride == 0) & (column % stride == 0)
    if kept.sum() < wanted / 2:
        kept[:] = True
    side = max(round(np.sqrt(wanted / kept.sum())), 1)
    down, across = (np.indices((side, side)).reshape(2, -1) + 0.5) / side
    points = ground.at((column[kept, None] + across).ravel(), (row[kept, None] + down).ravel())
    return points, np.repeat(cover[kept] * ground.cell_areas(pieces.cells[kept]), side**2)


def spacing(knots: Array, diagonal: float) -> float:
    """The typical distance from a knot to the next."""
    if len(knots) < 2:
        return diagonal
    return float(np.median(cKDTree(knots).query(knots, 2)[0][:, 1]))
