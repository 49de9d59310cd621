"""Parts that lie far from the rest, and stretch the grid's rectangle over empty space."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...grid.outlines import Outlines

_WIDE_GAP = 0.15  # of the rectangle's side


def far_shapes(outlines: Outlines, most_surface: float) -> Array:
    """The shapes with far parts, if the rectangle around the rest is at most `most_surface`."""
    starts = outlines.ring_starts[:-1]
    low, high = (f.reduceat(outlines.points, starts) for f in (np.minimum, np.maximum))
    sizes, kept = (high - low).prod(axis=1), np.arange(len(starts))
    while True:
        sides = high[kept].max(axis=0) - low[kept].min(axis=0)
        splits = [_split(low[kept, axis], high[kept, axis]) for axis in (0, 1)]
        gap, before = max(splits, key=lambda split: split[0])
        # Once it fits, only what is further off than the rest is wide is still to blame.
        fits = sides.prod() <= most_surface
        if gap <= (0.5 if fits else _WIDE_GAP) * sides.max():
            far = np.setdiff1d(np.arange(len(starts)), kept) if fits else kept[:0]
            return np.unique(outlines.ring_shape[far])
        kept = max(kept[before], kept[~before], key=lambda side: sizes[side].sum())


def _split(low: Array, high: Array) -> tuple[float, Array]:
    """The widest gap between the intervals, and which lie before it."""
    order = np.argsort(low)
    gaps = np.append(low[order][1:] - np.maximum.accumulate(high[order])[:-1], 0)
    return float(gaps.max()), low <= low[order[gaps.argmax()]]
