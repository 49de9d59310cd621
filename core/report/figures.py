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
from ..prediction.targeting import Targeting
from ..progress import checkpoint
from .html import KeyedPng, Picture, key
from .palettes import Palette

NO_VALUE = "#d9d9d9"
_INK, _BAND = "#1f4e79", "#c6dbef"
# So narrow that 10-point text is still 12 pixels high on a phone.
_WIDTH, _DPI = 4.2, 160
_MOST_OUTLINED = 2_000


def can_draw() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def _picture(draw: Callable[[Any], None], height: float = 3) -> Picture:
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
    figure = Figure(figsize=(_WIDTH, height), dpi=_DPI)
    axes = figure.add_axes((0.19, 0.5 / height, 0.76, 1 - 0.6 / height))
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
    draw(axes)
    canvas, data = FigureCanvasAgg(figure), io.BytesIO()
    canvas.print_png(data, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return data.getvalue()


def map_picture(image: Array, palette: Palette, study: Support, *, keyed: bool = True) -> Picture:
    def paint(axes: Any, pixels: tuple[int, int]) -> None:
        from matplotlib.colors import to_rgba_array

        rows, columns = (
            ((np.arange(count) + 0.5) * size / count).astype(np.intp)
            for count, size in zip(pixels, image.shape)
        )
        shown = image[np.ix_(rows, columns)]
        classes = np.searchsorted(palette.breaks, shown)
        blank = np.isnan(shown)
        if palette.striped:
            on_stripe = np.add.outer(np.arange(pixels[0]), np.arange(pixels[1])) % 10 < 2
            blank |= on_stripe & (classes < palette.striped)
        classes[blank] = -1
        colours = (to_rgba_array([*palette.colours, "#ffffff"]) * 255).round().astype(np.uint8)
        # Already at the picture's resolution: imshow would resample it at several times the cost.
        axes.figure.figimage(colours[classes], *axes.bbox.p0.round(), origin="upper", zorder=-1)

    png = _map(paint, study)
    if keyed and isinstance(png, bytes):
        png = KeyedPng(png)
        png.key = key(palette.colours, palette.labels, palette.striped)
    return png


def choropleth_picture(values: Array, palette: Palette, study: Support) -> Picture:
    """Of one value for each area, which may be NaN. It has no legend."""

    def paint(axes: Any, pixels: tuple[int, int]) -> None:
        from matplotlib.collections import PolyCollection

        outlines = study.outlines.moved(study.grid.to_pixels)
        classes = np.where(np.isnan(values), -1, np.searchsorted(palette.breaks, values))
        colours = np.array([*palette.colours, NO_VALUE])[classes[outlines.ring_shape]]
        colours[outlines.ring_is_hole] = "#ffffff"
        # The largest first, and a hole before what fills it.
        starts = outlines.ring_starts[:-1]
        boxes = np.maximum.reduceat(outlines.points, starts)
        boxes -= np.minimum.reduceat(outlines.points, starts)
        order = np.argsort(-boxes.prod(axis=1) * (1 + 1e-3 * outlines.ring_is_hole))
        rings = _thinned(outlines, study.grid.columns / pixels[1])
        axes.add_collection(
            PolyCollection(
                [rings[k] for k in order],
                closed=False,
                facecolors=colours[order],
                linewidths=0,
                antialiaseds=False,
            ),
            autolim=False,
        )

    return _map(paint, study)


def _map(paint: Callable[[Any, tuple[int, int]], None], study: Support) -> Picture:
    """`paint` gets axes in the grid's pixel coordinates, and their rows and columns of dots."""
    grid, middle = study.grid, (np.array([study.grid.columns / 2]), np.array([study.grid.rows / 2]))
    across, down = (
        float(
            np.linalg.norm(study.ground.at(middle[0] + x, middle[1] + y) - study.ground.at(*middle))
        )
        for x, y in ((1, 0), (0, 1))
    )
    sides = np.array([grid.rows * down, grid.columns * across])
    rows, columns = np.ceil(sides * _DPI * min((4.4, _WIDTH - 0.05) / sides)).astype(int)
    width, margin = round(_WIDTH * _DPI), round(0.25 * _DPI)
    height = rows + margin + 2

    def draw(axes: Any) -> None:
        from matplotlib.collections import LineCollection

        left = (width - columns) // 2
        axes.set_position((left / width, margin / height, columns / width, rows / height))
        axes.set_axis_off()
        axes.set(xlim=(0, grid.columns), ylim=(grid.rows, 0))
        paint(axes, (rows, columns))
        if len(study.outlines) <= _MOST_OUTLINED:
            rings = _thinned(study.outlines.moved(grid.to_pixels), grid.columns / columns)
            # As one line with gaps, which is drawn much faster than many.
            line = np.concatenate([part for ring in rings for part in (ring, [[np.nan] * 2])])
            axes.add_collection(
                LineCollection([line], colors="#000000", linewidths=0.25, alpha=0.5), autolim=False
            )
        _scale_bar(axes.figure, width * grid.columns * across / columns, metres=bool(grid.crs))

    return _picture(draw, (height + 0.01) / _DPI)


def _thinned(outlines: Outlines, step: float) -> list[Array]:
    """The rings, without vertices that are too close together to be seen."""
    kept = np.diff(np.floor(outlines.points / step), axis=0, prepend=np.nan).any(axis=1)
    kept[outlines.ring_starts[:-1]] = kept[outlines.ring_starts[1:] - 1] = True
    return np.split(outlines.points[kept], np.cumsum(kept)[outlines.ring_starts[1:-1] - 1])


def _scale_bar(figure: Any, span: float, *, metres: bool) -> None:
    """`span` is the picture's width on the ground."""
    from matplotlib.lines import Line2D

    length = float(f"{span / 6:.0e}")
    label = (
        f"{length / 1000:g} km"
        if metres and length >= 1000
        else f"{length:g} {'m' if metres else 'units'}"
    )
    level, end = 0.11 / figure.get_figheight(), 0.02 + length / span
    figure.add_artist(Line2D([0.02, end], [level] * 2, color="k", solid_capstyle="butt"))
    figure.text(end + 0.015, level, label, verticalalignment="center")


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


def targeting_picture(curve: Targeting, observation: str) -> Picture:
    def draw(axes: Any) -> None:
        people = 100 * curve.people
        axes.fill_between(people, 100 * curve.lower, 100 * curve.upper, color=_BAND)
        axes.plot(people, 100 * curve.cases, color=_INK, label="By this map")
        axes.plot(people, 100 * curve.by_area, "k--", linewidth=1, label="By whole areas")
        axes.plot(people, people, ":", color="#555555", linewidth=1, label="At random")
        axes.set(xlabel="% of people covered", ylabel=f"% of {observation} reached")
        axes.set(xlim=(0, 100), ylim=(0, 100))
        axes.legend(loc="lower right", frameon=False)

    return _picture(draw, 3.4)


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


def left_out_picture(
    predicted: Array, observed: Array, people: Array, quantity: str, *, roots: bool
) -> Picture:
    """With `roots`, on square-root axes, which hold both zeros and rates that differ widely."""

    def draw(axes: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        placed = np.sqrt if roots else np.asarray
        x, y = placed(predicted), placed(observed)
        ends = [min(x.min(), y.min()), max(x.max(), y.max())]
        axes.plot(ends, ends, color="#555555", linewidth=0.8)
        sizes = np.clip(people / people.mean() * np.clip(3000 / len(x), 4, 30), 2, 150)
        axes.scatter(x, y, sizes, color=_INK, alpha=0.5, linewidths=0)
        axes.set(xlabel="Predicted from the other areas", ylabel=f"Observed {quantity}")
        if roots:
            even = MaxNLocator(4).tick_values(*np.square(ends))
            if ends[1] > 3 * ends[0]:
                even = np.array([float(f"{v**2:.1g}") for v in np.linspace(ends[0], ends[1], 5)])
            ticks = np.unique(even[(even >= ends[0] ** 2) & (even <= 1.05 * ends[1] ** 2)])
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_ticks(np.sqrt(ticks))
                axis.set_ticklabels([f"{tick:,g}" for tick in ticks])

    return _picture(draw, 3.4)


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
