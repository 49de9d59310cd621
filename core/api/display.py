"""What a result shows of itself: a summary in a console or a notebook, and a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..inputs.populated_areas import PopulatedAreas
from ..report.html import bullets, paragraph, tag
from ..report.palettes import Palette
from .extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_OUTLINES = 2_000


class Summarised:
    def _summary(self) -> tuple[str, Sequence[str], Sequence[str]]:
        """A title, some lines, and the warnings."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, lines, warnings = self._summary()
        return "\n  ".join([title, *lines, *(f"Warning: {warning}" for warning in warnings)])

    def _repr_html_(self) -> str:
        title, lines, warnings = self._summary()
        caution = [paragraph(tag("b", "Read before use")), bullets(warnings)] if warnings else []
        # The classes keep a notebook from reading the text between two dollar signs as a formula.
        plain = "tex2jax_ignore mathjax_ignore"
        return str(tag("div", paragraph(tag("b", title)), bullets(lines), *caution, css=plain))


def plot_map(
    image: Array, study: PopulatedAreas, palette: Palette, title: str, axes: Axes | None
) -> Axes:
    """In the colours of the plugin's layers, and in the coordinates of the grid."""
    if axes is None:
        axes = require("matplotlib.pyplot").subplots(constrained_layout=True)[1]
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap

    grid = study.grid
    (left, right), (top, bottom) = grid.to_map(
        np.array([0, grid.columns]), np.array([0, grid.rows])
    )
    across, down = (
        np.linalg.norm(np.diff(study.ground.at(grid.columns / 2 + x, grid.rows / 2 + y), axis=0))
        for x, y in (np.array([[0, 0.5], [0, 0]]), np.array([[0, 0], [0, 0.5]]))
    )
    drawn = axes.imshow(
        np.ma.masked_array(np.searchsorted(palette.breaks, image), np.isnan(image)),
        cmap=ListedColormap(palette.colours),
        vmin=-0.5,
        vmax=len(palette.colours) - 0.5,
        extent=(left, right, bottom, top),
        aspect=down / across * abs(grid.transform[1] / grid.transform[5]),
        interpolation="nearest",
    )
    if len(study.outlines) <= _MAX_OUTLINES:
        rings = study.outlines.rings()
        axes.add_collection(LineCollection(rings, colors="black", linewidths=0.25, alpha=0.45))
    edges = np.arange(len(palette.breaks)) + 0.5
    legend = axes.inset_axes([1.03, 0, 0.04, 1])  # as tall as the map, whatever its shape
    axes.figure.colorbar(drawn, cax=legend, ticks=edges).set_ticklabels(palette.break_labels)
    axes.set_title(title)
    axes.set_axis_off()
    return axes
