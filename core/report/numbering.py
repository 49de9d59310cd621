"""Where the numbers of places go on a map, so that none hides another or its place."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

_DIRECTIONS, _RINGS = 24, 8


def place_numbers(
    anchors: Array, size: tuple[float, float], frame: tuple[float, float], *, beside: bool
) -> Array:
    """The centre of each number, in a `frame` that starts at 0, 0. The first has the first choice.

    Each stands on its anchor unless `beside`, or else as near as is free, at the end of a line.
    """
    half, centres, along = np.array(size) / 2, anchors.astype(float), np.linspace(0, 1, 30)[:, None]

    def covers(boxes: Array, points: Array, reach: Array) -> Array:
        """Of shape (boxes, points)."""
        return (np.abs(boxes[:, None] - points) < reach).all(axis=-1)

    for own, anchor in enumerate(anchors):
        tried = _candidates(anchor, anchor - anchors.mean(axis=0), size[0], beside)
        tried, earlier = np.clip(tried, half, np.array(frame) - half), centres[:own]
        places = anchors if beside else np.delete(anchors, own, axis=0)
        drawn = (anchors[:own, None] + along * (earlier - anchors[:own])[:, None]).reshape(-1, 2)
        lines = (anchor + along * (tried - anchor)[:, None]).reshape(-1, 2)
        on_lines = covers(tried, drawn, half).any(axis=1)
        on_lines |= covers(earlier, lines, half).any(axis=0).reshape(len(tried), -1).any(axis=1)
        on_places = covers(tried, places, half + half[1] / 2).sum(axis=1)
        on_numbers = covers(tried, earlier, 2 * half).sum(axis=1)
        centres[own] = tried[np.lexsort((on_lines, on_places, on_numbers))[0]]
    return centres


def _candidates(anchor: Array, outward: Array, step: float, beside: bool) -> Array:
    """The nearest first, and of those the ones that point away from the other places."""
    turns = np.array(sorted(range(-_DIRECTIONS // 2, _DIRECTIONS // 2), key=abs))
    angles = np.arctan2(outward[1], outward[0]) + 2 * np.pi * turns / _DIRECTIONS
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    rings = [anchor + step * (1.2 + 0.6 * k) * ring for k in range(_RINGS)]
    return np.vstack([anchor[None]] * (not beside) + rings)
