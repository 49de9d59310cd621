"""The reports' pictures put things where they belong."""

from types import SimpleNamespace
from xml.etree import ElementTree as ET

import numpy as np
import pytest
from shapely.geometry import Point, box

from spatial_disaggregation.core.grid.grid import Grid, Mesh
from spatial_disaggregation.core.grid.outlines import Outlines
from spatial_disaggregation.core.report.canvas import Canvas
from spatial_disaggregation.core.report.charts import Axis, Chart


@pytest.mark.parametrize("kind", [Axis.linear, Axis.logarithmic, Axis.roots])
@pytest.mark.parametrize("ends", [(0.9, 1.3), (0.002, 40), (3, 7e6), (1e6, 1e6 + 3), (5, 5)])
def test_a_point_lies_at_the_tick_that_names_its_value(kind, ends):
    axis = kind("", np.array([*ends, np.inf, np.nan]))
    named = np.array([float(label.replace(",", "")) for label in axis.labels])
    chart = Chart(axis, axis)
    chart.points(named, named, 1)
    drawn = ET.fromstring(chart.svg())
    points = dict(zip(axis.labels, drawn.iter("circle")))
    ticks = [text for text in drawn.iter("text") if text.text]
    across = [text for text in ticks if text.get("text-anchor") == "middle"]
    assert len(across) >= 2
    assert np.all(np.diff([float(text.get("x")) for text in across]) > 8 * len(across[-1].text))
    for text in ticks:
        if text in across:
            assert text.get("x") == points[text.text].get("cx")
        else:
            assert 4 < float(text.get("y")) - float(points[text.text].get("cy")) < 6
    assert np.all(np.diff([float(point.get("cy")) for point in points.values()]) < 0)


def test_names_stay_text():
    names = ["<b>&", "२०२०"]
    chart = Chart(Axis("</svg>", (0, 1), np.arange(2), names), Axis.linear('"', np.arange(2)))
    chart.line(np.arange(2), np.arange(2), name="<i>")
    assert {*names, "</svg>", '"', "<i>"} <= set(ET.fromstring(chart.svg()).itertext())


def test_each_dot_shows_the_smallest_area_that_holds_it():
    ring = Point(5, 5).buffer(5).difference(Point(4, 4).buffer(2))
    shapes = [box(6, 6, 8, 7), ring, Point(4, 4).buffer(1), box(12, 0, 20, 10)]
    ground = Mesh(10, 20, *np.meshgrid([0.0, 20], [10.0, 0]))
    grid = Grid((0, 1, 0, 10, 0, -1), 10, 20, "")
    canvas = Canvas(SimpleNamespace(grid=grid, ground=ground, outlines=Outlines.of(shapes)))
    assert canvas.columns == 2 * canvas.rows
    for row, column in np.random.default_rng(0).integers(0, canvas.areas.shape, (500, 2)):
        centre = Point((column + 0.5) * canvas.dot, 10 - (row + 0.5) * canvas.dot)
        holding = [k for k, shape in enumerate(shapes) if shape.contains(centre)]
        assert canvas.areas[row, column] == [*holding, -1][0]
