"""Small areas in the dialog: the user's own features come back, styled."""

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProject
from running import CASES, SQUARES, assert_refused, read_raster, run
from shapely.geometry import Point


@pytest.mark.parametrize(("radius", "symbol"), [(0, "SimpleMarker"), (20, "SimpleFill")])
def test_points_and_footprints_come_back_in_order_and_styled(town, radius, symbol):
    import processing

    places = [Point(s.centroid.x + step, s.centroid.y) for s in SQUARES for step in (-99, 99)]
    shapes = [place.buffer(radius) if radius else place for place in places]
    given = {"INPUT": town.areas(), "COUNT_FIELD": "cases", "RESOLUTION": 150, "KNOTS": 9}
    given["SMALL_AREAS"] = town.areas(shapes, cases=[0] * 32, people=[10, 30] * 16)
    given |= {"SMALL_POPULATION_FIELD": "people", "OUTPUT": "TEMPORARY_OUTPUT", "REPORT": None}
    project = QgsProject.instance()
    try:
        layer = project.mapLayer(processing.runAndLoadResults("ssd:smallareas", given)["OUTPUT"])
        QgsApplication.processEvents()
        rows = list(layer.getFeatures())
        assert [row["name"] for row in rows] == [f"ward {k + 1}" for k in range(32)]
        assert [row["population"] for row in rows] == [10, 30] * 16
        np.testing.assert_allclose(
            np.reshape([r["allocated"] for r in rows], (16, 2)).sum(1), CASES
        )
        ranges = layer.renderer().ranges()
        assert {each.symbol().symbolLayer(0).layerType() for each in ranges} == {symbol}
    finally:
        project.clear()


def test_blocks_give_the_map_of_their_raster(qgis, data):
    folder = data.parent / "cases" / "population-as-polygons"
    given = {"INPUT": str(folder / "areas.geojson"), "COUNT_FIELD": "cases", "RESOLUTION": 250}
    blocks = {"SMALL_AREAS": str(folder / "blocks.geojson"), "SMALL_POPULATION_FIELD": "people"}
    found = run("ssd:disaggregate", given | blocks)
    twin = run("ssd:disaggregate", given | {"POPULATION_RASTER": str(folder / "twin.tif")})
    assert "225,337" in found.log and not found.feedback.warnings
    np.testing.assert_allclose(read_raster(found["RISK"]), read_raster(twin["RISK"]), rtol=1e-4)
    assert_refused(
        "ssd:disaggregate", given | {"POPULATION_RASTER": blocks["SMALL_AREAS"]}, "SMALL_AREAS"
    )
