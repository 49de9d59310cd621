"""Straight edges cut at the grid lines: what exact fractions and exact resampling both rest on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ranks_within


@dataclass(frozen=True)
class Segments:
    """The parts of edges that lie in one cell each."""

    edge: Array
    row: Array
    column: Array  # -1 left of the window, and its width right of it
    height: Array  # signed: positive towards higher rows
    middle: Array  # distance from the cell's left side, 0 to 1


def cut_edges(start: Array, end: Array, rows: int, columns: int) -> Segments:
    """Cut edges (pixel coordinates, shape (edges, 2)), leaving out what is above or below."""
    low, high = np.minimum(start[:, 1], end[:, 1]), np.maximum(start[:, 1], end[:, 1])
    kept = np.flatnonzero((high > low) & (high > 0) & (low < rows))
    first = np.maximum(np.floor(low[kept]), 0).astype(np.int64)
    counts = np.minimum(np.ceil(high[kept]), rows).astype(np.int64) - first
    edge = np.repeat(kept, counts)
    row = np.repeat(first, counts) + ranks_within(counts)

    x, y = start[edge, 0], start[edge, 1]
    run, rise = end[edge, 0] - x, end[edge, 1] - y
    top, bottom = np.maximum(low[edge], row), np.minimum(high[edge], row + 1)
    x_top, x_bottom = x + run * ((top - y) / rise), x + run * ((bottom - y) / rise)
    left, right = np.minimum(x_top, x_bottom), np.maximum(x_top, x_bottom)
    height = (bottom - top) * np.sign(rise)

    first = np.clip(np.floor(left), -1, columns).astype(np.int64)
    counts = np.maximum(np.clip(np.ceil(right), 0, columns + 1).astype(np.int64) - first, 1)
    part = np.repeat(np.arange(len(edge)), counts)
    column = first[part] + ranks_within(counts)
    left, right = left[part], right[part]
    enters = np.where(column < 0, left, np.maximum(left, column))
    leaves = np.where(column >= columns, right, np.minimum(right, column + 1))
    share = np.divide(leaves - enters, right - left, out=np.ones(len(part)), where=right > left)
    middle = np.clip((enters + leaves) / 2 - column, 0, 1)
    return Segments(edge[part], row[part], column, height[part] * share, middle)
