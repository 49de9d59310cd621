"""The reports' pictures: maps as PNG, and charts as SVG."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import CancelledError
from ..grid.outlines import Outlines
from ..inputs.populated_areas import PopulatedAreas
from ..progress import checkpoint
from ..results.effects import Effect
from ..results.hotspots import Hotspots
from ..results.targeting import Targeting
from .canvas import WIDTH, canvas_of
from .charts import DASHED, DOTTED, GREY, Axis, Chart
from .html import Html, MapPng, Picture, join, key, leader_line, map_label, scale_bar
from .numbering import place_numbers
from .palettes import MOST_NUMBERED, PLACE_COLOURS, Palette

NO_VALUE = "#d9d9d9"
_PAPER = "#ffffff"


def picture(draw: Callable[..., Picture]) -> Callable[..., Picture]:
    """A picture that fails gives its cause, and does not cost the page."""

    @wraps(draw)
    def guarded(*given: Any, **named: Any) -> Picture:
        checkpoint()
        try:
            return draw(*given, **named)
        except CancelledError:
            raise
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    return guarded


@picture
def map_picture(
    image: Array, palette: Palette, study: PopulatedAreas, *, keyed: bool = True
) -> Picture:
    canvas = canvas_of(study)
    shown = canvas.sampled(image)
    classes, blank = _classes(shown, palette), np.isnan(shown)
    if palette.striped:
        rows, columns = np.ogrid[: canvas.rows, : canvas.columns]
        on_stripe = ((rows % 10).astype(np.uint8) + (columns % 10).astype(np.uint8)) % 10 < 2
        blank |= on_stripe & (classes < palette.striped)
    classes[blank] = len(palette.colours)
    legend = key(palette.colours, palette.labels, palette.striped) if keyed else Html()
    return _map(classes, palette.colours, study, legend)


@picture
def choropleth_picture(values: Array, palette: Palette, study: PopulatedAreas) -> Picture:
    """Of one value for each area, which may be NaN. It has no legend."""
    count = len(palette.colours)
    classes = np.append(np.where(np.isnan(values), count, _classes(values, palette)), count + 1)
    return _map(classes[canvas_of(study).areas], (*palette.colours, NO_VALUE), study, Html())


@picture
def places_picture(places: Hotspots, labels: Sequence[str]) -> Picture:
    """The sure places, the doubtful ones in a pale colour, and the rest. The first are numbered."""
    study = places.maps.fit.data
    canvas, colours = canvas_of(study), (*PLACE_COLOURS[places.settings.side], "#f3f3f3")
    classes = np.where(canvas.areas < 0, 3, 2)
    if len(places):
        place = canvas.filled(Outlines.of(places.geometries).moved(canvas.to_dots))
        classes[place >= 0] = places.columns["doubtful"][place[place >= 0]]
    png = _map(classes, colours, study, key(colours, labels))
    if numbered := places.geometries[:MOST_NUMBERED]:
        x, y = canvas.to_dots(*np.array([s.representative_point().coords[0] for s in numbered]).T)
        frame, size = (WIDTH, canvas.rows), (0.065 * WIDTH, 0.05 * WIDTH)
        anchors = np.clip(np.column_stack([x + (WIDTH - canvas.columns) / 2, y]), 0, frame)
        centres = place_numbers(anchors, size, frame, beside=False) / frame
        numbers = (map_label(str(rank), *centre) for rank, centre in enumerate(centres, 1))
        png.over = join([*map(leader_line, anchors / frame, centres), *numbers])
    return png


def _classes(values: Array, palette: Palette) -> Array:
    classes = np.zeros(values.shape, np.uint8)
    for limit in palette.breaks:
        classes += values > limit
    return classes


def _map(classes: Array, colours: tuple[str, ...], study: PopulatedAreas, legend: Html) -> MapPng:
    """The class after the last colour is the paper's."""
    canvas = canvas_of(study)
    span, metres = WIDTH * canvas.dot, bool(study.grid.crs)
    length = float(f"{span / 6:.0e}")
    label = (
        f"{length / 1000:g} km"
        if metres and length >= 1000
        else f"{length:g} {'m' if metres else 'units'}"
    )
    png = MapPng(canvas.png(classes, (*colours, _PAPER)))
    png.below = join([scale_bar(length / span, label), legend])
    return png


@picture
def curve_picture(effect: Effect, values: Array, label: str, no_effect: float) -> Picture:
    ticks = np.quantile(values[:: max(1, len(values) // 100_000)], np.linspace(0, 1, 51))
    x = Axis.linear("Value of the covariate", np.append(effect.value, ticks))
    scaled = Axis.logarithmic if no_effect else Axis.linear
    y = scaled(label.capitalize(), np.concatenate([effect.lower, effect.upper, [no_effect]]))
    chart = Chart(x, y)
    chart.band(effect.value, effect.lower, effect.upper)
    chart.line(np.array(x.ends), np.full(2, no_effect), GREY, DOTTED)
    chart.line(effect.value, effect.estimate)
    chart.rug(ticks)
    return chart.svg()


@picture
def targeting_picture(curve: Targeting, observation: str, population: str) -> Picture:
    people = 100 * curve.people
    x = Axis.linear(f"% of {population} covered", people, margin=0)
    chart = Chart(x, replace(x, title=f"% of {observation} reached"), 340)
    chart.line(people, 100 * curve.cases, name="By this map")
    chart.line(people, 100 * curve.by_area, GREY, DASHED, "By whole areas")
    chart.line(people[[0, -1]], people[[0, -1]], GREY, DOTTED, "At random")
    return chart.svg()


@picture
def correlation_picture(distances: Array, correlations: Array, unit: str) -> Picture:
    x = Axis.linear(f"Distance ({unit})", distances, margin=0)
    chart = Chart(x, Axis.linear("Correlation", np.array([0, 1]), margin=0))
    chart.line(distances, correlations)
    return chart.svg()


@picture
def left_out_picture(
    predicted: Array, observed: Array, people: Array, quantity: str, *, roots: bool
) -> Picture:
    both = np.append(predicted, observed)
    x = (Axis.roots if roots else Axis.linear)("Predicted from the other areas", both)
    sizes = np.clip(people / people.mean() * np.clip(3000 / len(people), 4, 30), 2, 150)
    chart = Chart(x, replace(x, title=f"Observed {quantity}"), 340)
    ends = np.array([np.nanmin(both), np.nanmax(both)])
    chart.line(ends, ends, GREY)
    chart.points(predicted, observed, 0.7 * np.sqrt(sizes))
    return chart.svg()
