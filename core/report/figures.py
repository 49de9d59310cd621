"""The reports' pictures, as PNG. Users' text goes in captions, never in here."""

from __future__ import annotations

import importlib.util
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import CancelledError
from ..grid.outlines import Outlines
from ..inputs.covariates import Support
from ..prediction.tables import Effect
from ..progress import checkpoint
from .html import Picture
from .palettes import Palette

_INK, _BAND = "#1f4e79", "#c6dbef"
_MOST_PIXELS = 900
_MOST_OUTLINED = 2_000


def can_draw() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def _picture(draw: Callable[[Any], None], height: float = 3.3) -> Picture:
    if not can_draw():
        return None
    try:
        return _png(draw, height)
    except CancelledError:
        raise
    except Exception as error:  # A broken matplotlib fails in any way, and must not cost the page.
        return f"{type(error).__name__}: {error}"


def _png(draw: Callable[[Any], None], height: float) -> bytes:
    # Figure and Agg, never pyplot, whose global state is unsafe in a worker thread.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    checkpoint()
    figure = Figure(figsize=(5, height), dpi=130)
    axes = figure.add_axes((0.19, 0.5 / height, 0.78, 1 - 0.6 / height))
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
    draw(axes)
    canvas, data = FigureCanvasAgg(figure), io.BytesIO()
    canvas.print_png(data, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return data.getvalue()


def map_picture(image: Array, palette: Palette, study: Support) -> Picture:
    grid = study.grid
    middle = np.array([grid.columns / 2]), np.array([grid.rows / 2])
    across, down = (
        float(
            np.linalg.norm(study.ground.at(middle[0] + x, middle[1] + y) - study.ground.at(*middle))
        )
        for x, y in ((0.5, 0), (0, 0.5))
    )
    height = float(np.clip(3.6 * grid.rows * down / (grid.columns * across) + 0.4, 2.4, 5.6))

    def draw(axes: Any) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        step = -(-max(grid.shape) // _MOST_PIXELS)
        shown = image[::step, ::step]
        classes: Array = np.ma.masked_array(np.searchsorted(palette.breaks, shown), np.isnan(shown))
        axes.set_position((0.01, 0.3 / height, 0.7, 1 - 0.35 / height))
        axes.imshow(
            classes,
            cmap=ListedColormap(palette.colours),
            vmin=-0.5,
            vmax=len(palette.colours) - 0.5,
            extent=(0, shown.shape[1] * step, shown.shape[0] * step, 0),
            aspect=down / across,
            interpolation="nearest",
        )
        if len(study.outlines) <= _MOST_OUTLINED:
            rings = _thinned(study.outlines.moved(grid.to_pixels), max(grid.shape) / _MOST_PIXELS)
            axes.add_collection(
                LineCollection(rings, colors="#000000", linewidths=0.25, alpha=0.45)
            )
        _scale_bar(axes, grid.columns, grid.rows, 2 * across, metres=bool(grid.crs))
        axes.set_axis_off()
        handles = [
            Patch(facecolor=colour, edgecolor="#777777", linewidth=0.3)
            for colour in palette.colours
        ]
        axes.figure.legend(
            handles[::-1],
            palette.labels[::-1],
            loc="center right",
            frameon=False,
            fontsize=7.5,
            handlelength=1.1,
            handletextpad=0.4,
            borderaxespad=0,
        )

    return _picture(draw, height)


def _thinned(outlines: Outlines, step: float) -> list[Array]:
    """The rings, without vertices that are too close together to be seen."""
    kept = np.diff(np.floor(outlines.points / step), axis=0, prepend=np.nan).any(axis=1)
    kept[outlines.ring_starts[:-1]] = kept[outlines.ring_starts[1:] - 1] = True
    return np.split(outlines.points[kept], np.cumsum(kept)[outlines.ring_starts[1:-1] - 1])


def _scale_bar(axes: Any, columns: int, rows: int, cell_size: float, *, metres: bool) -> None:
    length = float(f"{columns * cell_size / 5:.0e}")
    label = (
        f"{length / 1000:g} km"
        if metres and length >= 1000
        else f"{length:g} {'m' if metres else 'units'}"
    )
    below = {"xycoords": ("data", "axes fraction"), "annotation_clip": False}
    axes.plot(
        [0, length / cell_size],
        [-0.03] * 2,
        "k",
        lw=1.5,
        clip_on=False,
        transform=axes.get_xaxis_transform(),
    )
    axes.annotate(
        label, (length / cell_size, -0.03), (4, -3), textcoords="offset points", fontsize=8, **below
    )
    axes.set(xlim=(0, columns), ylim=(rows, 0))


def curve_picture(effect: Effect, values: Array, label: str, no_effect: float) -> Picture:
    def draw(axes: Any) -> None:
        axes.fill_between(effect.value, effect.lower, effect.upper, color=_BAND)
        axes.plot(effect.value, effect.estimate, color=_INK)
        axes.axhline(no_effect, color="#777777", linewidth=0.8, linestyle=":")
        ticks = np.quantile(values[:: max(1, len(values) // 100_000)], np.linspace(0, 1, 51))
        axes.plot(
            ticks,
            np.full(len(ticks), 0.02),
            "|",
            color="#555555",
            transform=axes.get_xaxis_transform(),
        )
        axes.set(xlabel="Value of the covariate", ylabel=label.capitalize())
        if no_effect:
            _plain_log(axes, "y")

    return _picture(draw)


def forest_picture(rows: Array, label: str, no_effect: float) -> Picture:
    """`rows` has the estimate, lower and upper bound of each line of the table."""

    def draw(axes: Any) -> None:
        lines = np.arange(1, len(rows) + 1)
        axes.hlines(lines, rows[:, 1], rows[:, 2], color=_INK)
        axes.plot(rows[:, 0], lines, "o", color=_INK)
        axes.axvline(no_effect, color="#777777", linewidth=0.8, linestyle=":")
        axes.set(xlabel=label.capitalize(), ylabel="Row", yticks=lines, ylim=(len(rows) + 0.6, 0.4))
        if no_effect:
            _plain_log(axes, "x")

    return _picture(draw, min(1.1 + 0.25 * len(rows), 9))


def correlation_picture(distances: Array, correlations: Array, unit: str) -> Picture:
    def draw(axes: Any) -> None:
        axes.plot(distances, correlations, color=_INK)
        axes.set(
            xlabel=f"Distance ({unit})", ylabel="Correlation", xlim=(0, distances[-1]), ylim=(0, 1)
        )

    return _picture(draw)


def scatter_picture(predicted: Array, observed: Array, label: str, *, counts: bool) -> Picture:
    def draw(axes: Any) -> None:
        low, high = min(predicted.min(), observed.min()), max(predicted.max(), observed.max())
        axes.plot([low, high], [low, high], color="#777777", linewidth=0.8)
        axes.plot(
            predicted, observed, "o", color=_INK, alpha=0.45, markersize=3.5, markeredgewidth=0
        )
        axes.set(xlabel=label, ylabel="Observed")
        if counts and high > 50:
            for set_scale, set_limits in (
                (axes.set_xscale, axes.set_xlim),
                (axes.set_yscale, axes.set_ylim),
            ):
                set_scale("symlog", linthresh=1, linscale=0.4)
                set_limits(low / 1.5 - 0.2, high * 1.5)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:,.0f}")

    return _picture(draw)


def _plain_log(axes: Any, which: str) -> None:
    """A log axis with ordinary numbers on it."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high / 300 < low else (1,)
    axis.set_major_locator(MaxNLocator(6) if high / 6 < low else LogLocator(subs=steps))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter("{x:g}")
