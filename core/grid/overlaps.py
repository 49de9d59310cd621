"""Which polygons may meet, and the exact surface they share. shapely 1 takes far longer."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, blocks, chosen_runs, ranks_within
from .outlines import Outlines

_NEIGHBOURS = 256


def meeting_boxes(boxes: Array, others: Array) -> tuple[Array, Array]:
    """The pairs whose insides meet, in order. A box is its left, bottom, right and top.

    Sort-tile-recursive packing puts neighbours together, and each such group meets few others.
    """
    strip = np.argsort(np.argsort(boxes[:, 0])) // np.ceil(np.sqrt(len(boxes) * _NEIGHBOURS))
    order, found = np.lexsort((boxes[:, 1], strip)), [np.empty(0, np.int64)]
    for block in blocks(len(boxes), elements=_NEIGHBOURS):
        own = boxes[order[block]]
        near = np.flatnonzero(_meet(np.append(own[:, :2].min(0), own[:, 2:].max(0)), others))
        box, other = np.nonzero(_meet(own[:, None], others[near]))
        found.append(order[block][box].astype(np.int64) * len(others) + near[other])
    return np.divmod(np.sort(np.concatenate(found)), len(others))


def _meet(a: Array, b: Array) -> Array:
    across, up = ((a[..., k] < b[..., k + 2]) & (b[..., k] < a[..., k + 2]) for k in (0, 1))
    return across & up


class _Edges:
    """Those that are not level, as x = x_low + slope (y - low) from `low` to `high`."""

    def __init__(self, outlines: Outlines) -> None:
        start, end, shape = outlines.edges()
        kept = start[:, 1] != end[:, 1]
        (x0, y0), (x1, y1) = start[kept].T, end[kept].T
        self.low, self.high, self.sign = np.minimum(y0, y1), np.maximum(y0, y1), np.sign(y1 - y0)
        self.x_low, self.slope = np.where(y0 < y1, x0, x1), (x1 - x0) / (y1 - y0)
        self.starts = np.searchsorted(shape[kept], np.arange(len(outlines) + 1))

    def x_at(self, edge: Array, y: Array) -> Array:
        return self.x_low[edge] + self.slope[edge] * (y - self.low[edge])


def shared_surfaces(large: Outlines, small: Outlines, of_large: Array, of_small: Array) -> Array:
    """For each pair of a large and a small shape. `of_large` must ascend.

    A polygon is the signed sum of the strips to the left of its edges. Two strips share the
    integral of min(x_e, x_f) dy, and on any level line a polygon's signs add up to 0. So

        surface = -1/2 sum over edges e and f of sign_e sign_f integral |x_e(y) - x_f(y)| dy

    over the heights that both edges span. Borders that coincide are no special case.
    """
    outer, inner, surfaces = _Edges(large), _Edges(small), np.zeros(len(of_large))
    shapes, firsts = np.unique(of_large, return_index=True)
    for shape, pairs in zip(shapes, map(slice, firsts, [*firsts[1:], len(of_large)])):
        own = np.arange(outer.starts[shape], outer.starts[shape + 1])
        edges, starts = chosen_runs(inner.starts, of_small[pairs])
        pair = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        for block in blocks(len(edges), elements=1 << 13):
            e, f = _level_with(inner, edges[block], outer, own)
            terms = _between(inner, edges[block][e], outer, own[f])
            surfaces[pairs] -= np.bincount(pair[block][e], terms, len(starts) - 1) / 2
    return np.maximum(surfaces, 0)


def _level_with(first: _Edges, e: Array, second: _Edges, f: Array) -> tuple[Array, Array]:
    """The places in `e` and `f` of the edges that share some heights: one starts in the other."""

    def starting_in(lows: Array, low: Array, high: Array, *, ties: bool) -> tuple[Array, Array]:
        order = np.argsort(lows)
        start = np.searchsorted(lows[order], low, "left" if ties else "right")
        counts = np.searchsorted(lows[order], high) - start
        found = order[np.repeat(start, counts) + ranks_within(counts)]
        return found, np.repeat(np.arange(len(low)), counts)

    e_above, f_below = starting_in(first.low[e], second.low[f], second.high[f], ties=True)
    f_above, e_below = starting_in(second.low[f], first.low[e], first.high[e], ties=False)
    return np.append(e_above, e_below), np.append(f_below, f_above)


def _between(first: _Edges, e: Array, second: _Edges, f: Array) -> Array:
    """The signed surface between each pair of edges: a trapezium, or two triangles."""
    low, high = np.maximum(first.low[e], second.low[f]), np.minimum(first.high[e], second.high[f])
    below, above = (first.x_at(e, y) - second.x_at(f, y) for y in (low, high))
    widths = np.abs(below) + np.abs(above)
    widths += 2 * np.minimum(below * above, 0) / np.maximum(widths, 1e-300)
    return first.sign[e] * second.sign[f] * (high - low) * widths / 2
