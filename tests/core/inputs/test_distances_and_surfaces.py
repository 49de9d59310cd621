"""Distances to features as covariates, and rates per km2 for events with no population."""

import re

import geopandas
import numpy as np
import pytest
from models import study_of
from shapely.geometry import LineString, MultiPoint, Point, box
from village import CELL, CRS, PEOPLE, QUICK, SIDE, SOUTH, WEST, heard, raster, wards

import spatial_disaggregation as ssd
from spatial_disaggregation.core.inputs.covariates.distances import read_distances
from spatial_disaggregation.core.inputs.sources import Inputs
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.simulation.layers import features_of

ROAD = LineString(
    [(WEST - 500, SOUTH + 200), (WEST + 900, SOUTH + 700), (WEST + 1100, SOUTH + 3e3)]
)
_ROW, _COLUMN = np.mgrid[:SIDE, :SIDE] + 0.5
CENTRES = list(map(Point, (WEST + CELL * _COLUMN).ravel(), (SOUTH + CELL * (SIDE - _ROW)).ravel()))


def layer(*shapes):
    return geopandas.GeoDataFrame(geometry=list(shapes), crs=CRS)


@pytest.mark.parametrize(
    "shapes",
    [
        [ROAD],
        [Point(WEST + 310, SOUTH - 400), MultiPoint([(WEST, SOUTH), (WEST + 777, SOUTH + 1234)])],
        [box(WEST + 200, SOUTH + 300, WEST + 900, SOUTH + 2000), Point(WEST + 9e4, SOUTH)],
    ],
    ids=["line", "points", "polygon"],
)
def test_distances_are_those_of_geos(shapes):
    areas = features_of(list(wards().geometry), wards()[["cases", "people"]])
    study = study_of(Inputs(areas, "cases", "people", resolution=CELL))
    found = read_distances(features_of(shapes, {}), study, None, RunLog())
    exact = [min(shape.distance(centre) for shape in shapes) for centre in CENTRES]
    np.testing.assert_allclose(found, exact, atol=0.01)


def test_the_effect_is_for_each_doubling_in_any_crs_and_a_what_if_takes_a_new_layer():
    metres = np.reshape([ROAD.distance(centre) for centre in CENTRES], (SIDE, SIDE))
    areas = wards(rows=8, columns=8, rate=0.2 * 0.7 ** np.log2(metres / 30 + 1))
    # These data have no spatial field, and a large one would take part of the road's effect.
    options = {"population_raster": raster(PEOPLE), **QUICK, "fixed_spatial_sd": 0.1}
    with heard() as warnings:
        found = ssd.disaggregate(areas, "cases", distance_covariates=layer(ROAD), **options)
    assert not warnings
    effect = found.effects.iloc[0]
    assert re.fullmatch(r"log2\(distance to GeoDataFrame \+ \d0\)", effect.term)
    assert effect.lower < 0.7 < effect.upper < 0.9

    with heard():
        moved = found.predict(distance_covariates=layer(ROAD).to_crs("EPSG:4326"))
        more = found.predict(distance_covariates=layer(ROAD, Point(WEST + 50, SOUTH + 1550)))
    np.testing.assert_allclose(moved.raster(), found.raster(), rtol=5e-3)
    assert more.raster()[0, 0] > 2 * found.raster()[0, 0]


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        (None, "no feature to measure|no points"),
        (Point(WEST + 2e5, SOUTH), "far from the areas"),
        (box(WEST - 9, SOUTH - 9, WEST + 2000, SOUTH + 2000), "Polygons to lines"),
    ],
)
def test_a_useless_distance_is_refused(shape, words):
    with pytest.raises(ssd.InputError, match=words):
        ssd.disaggregate(wards(), "cases", population="people", distance_covariates=layer(shape))


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326"])
def test_rates_per_km2_never_speak_of_people(crs, tmp_path):
    with heard() as warnings:
        found = ssd.disaggregate(
            wards().to_crs(crs), "cases", per_area=True, resolution=50, **QUICK
        )
    assert not warnings
    assert found.overall_rate == pytest.approx(wards().cases.sum() / 1.6**2, rel=2e-3)
    found.write_report(tmp_path / "report.html")
    page = re.sub(r"<[^>]*>", " ", (tmp_path / "report.html").read_text(encoding="utf-8"))
    for text in (repr(found), page):
        assert re.search("per km[2²]", text)
        assert not re.findall(r".{0,40}\b(?:[Pp]eople|[Pp]opulation|person|lives?)\b.{0,40}", text)
    with pytest.raises(ssd.InputError, match="have no population"):
        ssd.disaggregate(wards(), "cases", per_area=True, population="people")


def test_points_with_only_a_boundary_are_sent_to_the_model():
    points = layer(*CENTRES).assign(cases=1)
    for areas in (points, wards(rows=1, columns=1)):
        with pytest.raises(ssd.InputError, match="From case points to a map"):
            ssd.disaggregate(areas, "cases", per_area=True)
