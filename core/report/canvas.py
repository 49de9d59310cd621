"""The canvas on which a report's maps are painted, and its form as a PNG."""

from __future__ import annotations

import struct
import weakref
import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array, blocks, ranks_within
from ..grid.outlines import Outlines
from ..inputs.populated_areas import PopulatedAreas

WIDTH = 672
_MOST_ACROSS, _MOST_DOWN = 664, 704
_MOST_OUTLINED = 2_000
# Each colour comes in this many shades, for the smooth edge of an outline.
_SHADES, _DARKEST = 8, 0.5
_SHEETS: dict[int, Canvas] = {}


def canvas_of(study: PopulatedAreas) -> Canvas:
    """The maps of a study share one, which is kept as long as the study is."""
    if id(study) not in _SHEETS:
        _SHEETS[id(study)] = Canvas(study)
        weakref.finalize(study, _SHEETS.pop, id(study), None)
    return _SHEETS[id(study)]


class Canvas:
    """Dots over the study's grid, which are square on the ground."""

    def __init__(self, study: PopulatedAreas) -> None:
        grid = study.grid
        middle, right, below = study.ground.at(
            grid.columns / 2 + np.array([0, 1, 0]), grid.rows / 2 + np.array([0, 0, 1])
        )
        sides = np.linalg.norm([below - middle, right - middle], axis=1) * grid.shape
        self.dot = float(max(sides / (_MOST_DOWN, _MOST_ACROSS)))  # its side on the ground
        self.rows, self.columns = (int(side) for side in np.ceil(sides / self.dot - 1e-9))
        self._grid = grid
        self._outlines = study.outlines.moved(self.to_dots)

    def to_dots(self, x: Array, y: Array) -> tuple[Array, Array]:
        """From the grid's CRS, to columns and rows."""
        x, y = self._grid.to_pixels(x, y)
        return x * (self.columns / self._grid.columns), y * (self.rows / self._grid.rows)

    def sampled(self, image: Array) -> Array:
        """The grid's cell under each dot."""
        rows, columns = (
            ((np.arange(count) + 0.5) * size / count).astype(np.intp)
            for count, size in zip((self.rows, self.columns), image.shape)
        )
        return image[rows][:, columns]

    @cached_property
    def areas(self) -> Array:
        """The area under each dot, or -1. Where areas overlap, the smallest."""
        return self.filled(self._outlines)

    def filled(self, shapes: Outlines) -> Array:
        """Likewise, of any shapes whose points are in dots."""
        start, end, area = shapes.edges()
        first, last = (np.ceil(ends[:, 1] - 0.5).astype(np.int64) for ends in (start, end))
        counts = np.abs(last - first)
        edge = np.repeat(np.arange(len(counts)), counts)
        row = np.minimum(first, last)[edge] + ranks_within(counts)
        (x, y), (run, rise) = start[edge].T, (end[edge] - start[edge]).T
        column = np.clip(np.ceil(x + run * (row + 0.5 - y) / rise - 0.5), 0, self.columns)
        dot, area = row * self.columns + column.astype(np.int64), area[edge]
        # Along a row, a shape is filled from each crossing that leaves it wound to the next.
        order = np.lexsort((dot, area, -shapes.areas()[area]))
        dot, area, wound = dot[order], area[order], np.cumsum(np.sign(rise[order])) != 0
        lengths = np.diff(dot, append=0) * (wound & (row[order] >= 0) & (row[order] < self.rows))
        image = np.full(self.rows * self.columns, -1)
        image[np.repeat(dot, lengths) + ranks_within(lengths)] = np.repeat(area, lengths)
        return image.reshape(self.rows, self.columns)

    @cached_property
    def _shades(self) -> Array:
        """How dark the outlines make each dot, with a border of one dot."""
        height, width = self.rows + 2, self.columns + 2
        if len(self._outlines) > _MOST_OUTLINED:
            return np.zeros((height, width), np.uint8)
        outlines, ink = self._outlines, np.zeros(height * width)
        # Wiggles within a dot would add length, and so darkness, that cannot be seen.
        kept = np.diff(np.floor(outlines.points), axis=0, prepend=np.nan).any(axis=1)
        kept[outlines.ring_starts[:-1]] = kept[outlines.ring_starts[1:] - 1] = True
        points = np.clip(outlines.points[kept], 0, (self.columns, self.rows)) + 0.5
        steps = np.diff(points, axis=0, append=points[-1:])
        steps[np.cumsum(kept)[outlines.ring_starts[1:] - 1] - 1] = 0
        lengths = np.hypot(*steps.T)
        for block in blocks(len(points), int(lengths.mean()) + 1):
            counts = np.ceil(lengths[block]).astype(np.int64)
            edge = block.start + np.repeat(np.arange(len(counts)), counts)
            parts = np.repeat(counts, counts)
            along = (ranks_within(counts) + 0.5) / parts
            x, y = (points[edge, k] + steps[edge, k] * along for k in (0, 1))
            column, row = x.astype(np.int64), y.astype(np.int64)
            dot, amount, x, y = row * width + column, lengths[edge] / parts, x - column, y - row
            for down, share in ((0, amount * (1 - y)), (width, amount * y)):
                np.add(ink, np.bincount(dot + down, share * (1 - x), len(ink)), out=ink)
                np.add(ink, np.bincount(dot + down + 1, share * x, len(ink)), out=ink)
        shades = np.minimum(ink * (0.55 * (_SHADES - 1)) + 0.5, _SHADES - 1)
        return shades.astype(np.uint8).reshape(height, width)

    def png(self, classes: Array, colours: Sequence[str]) -> bytes:
        """`classes` gives each dot's colour. The margins take the last, of at most 32."""
        height, left = self.rows + 2, (WIDTH - self.columns) // 2
        dots = np.full((height, 1 + WIDTH), len(colours) - 1, np.uint8)
        dots[1:-1, 1 + left : 1 + left + self.columns] = classes
        dots *= _SHADES
        dots[:, left : left + self.columns + 2] += self._shades
        dots[:, 0] = 0  # Each row starts with its filter: none.
        plain = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
        shaded = plain[:, None] * np.linspace(1, 1 - _DARKEST, _SHADES)[:, None]
        if len(plain) * _SHADES > 256:
            raise ValueError("too many colours for a map")
        chunks = (
            b"IHDR" + struct.pack(">IIBBBBB", WIDTH, height, 8, 3, 0, 0, 0),
            b"PLTE" + shaded.round().astype(np.uint8).tobytes(),
            b"IDAT" + zlib.compress(dots.tobytes(), 1),
            b"IEND",
        )
        return b"\x89PNG\r\n\x1a\n" + b"".join(
            struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
            for chunk in chunks
        )
