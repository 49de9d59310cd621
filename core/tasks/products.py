"""What a task returns for an output: an image, a table, a page or another file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Union

import numpy as np

from ..arrays import Array
from ..grid.grid import Grid
from ..inputs.time.periods import Period
from ..report.html import missing_pictures
from ..report.palettes import Palette, sequential
from .layers import Layer


@dataclass(frozen=True)
class Image:
    values: Any  # an array; with `periods`, whatever gives that of each by its index
    grid: Grid
    metadata: Mapping[str, str]  # with its TITLE
    unit: str
    palette: Callable[[], Palette]  # only worked out for a map that is shown
    periods: Sequence[Period] = ()

    @property
    def title(self) -> str:
        return self.metadata["TITLE"]

    @property
    def band_names(self) -> list[str]:
        return [period.name for period in self.periods]

    def array(self) -> Array:
        """With `periods`, stacked along the first axis."""
        bands = [self.values[band] for band in range(len(self.periods))]
        return np.array(bands) if bands else self.values


@dataclass(frozen=True)
class Outlines:
    """Polygons that are drawn with no fill."""


@dataclass(frozen=True)
class Graduated:
    """Polygons that are filled by classes of a column."""

    column: str
    palette: Callable[[Array], Palette] = sequential  # from its values


@dataclass(frozen=True)
class Ranks:
    """Polygons that are labelled with their `rank`, and drawn faintly where `doubtful`."""

    side: str
    are_whole: bool  # places, which are outlined; hotspots are hatched
    are_small: bool  # too small to hold their numbers on a map of the region


@dataclass(frozen=True)
class Table:
    """New columns: alone, on new `shapes`, or after the fields of a user's own `layer`."""

    title: str
    columns: dict[str, Array]
    style: Outlines | Graduated | Ranks | None = None
    periods: Sequence[Period] = ()  # if it is to be shown one period at a time
    layer: Layer | None = None  # which the task has read
    features: Array | None = None  # the layer's feature for each row; None for each in turn
    shapes: Sequence[bytes | None] | None = None  # polygons as WKB, in place of the layer's
    crs: str = ""  # of shapes with no layer


@dataclass(frozen=True)
class Page:
    html: str

    @property
    def warnings(self) -> list[str]:
        return missing_pictures(self.html)

    def write(self, path: Path) -> None:
        path.write_text(self.html, encoding="utf-8")


@dataclass(frozen=True)
class File:
    write: Callable[[Path], None]


Product = Union[Image, Table, Page, File]
