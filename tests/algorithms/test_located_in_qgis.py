"""Located cases through Processing and the Python API, in the forms that layers have."""

from pathlib import Path

import numpy as np
import pytest
from osgeo import osr
from qgis.core import QgsFeature, QgsGeometry, QgsVectorLayer
from running import EPSG, LEFT, TOP, assert_refused, run, spatial_reference

from spatial_disaggregation.core import disaggregate, limits

PLACES = [LEFT, TOP] + np.random.default_rng(4).beta(2, 3, (60, 2)) * [2400, -2400]


def layer_of(shapes, kind="Point", crs=EPSG):
    layer = QgsVectorLayer(
        f"{kind}?crs=EPSG:{crs}&field=name:string&field=n:int", "cases", "memory"
    )
    features = [QgsFeature(layer.fields()) for _ in shapes]
    for feature, shape in zip(features, shapes):
        feature.setGeometry(QgsGeometry.fromWkt(shape))
        feature.setAttributes(["A patient", 2])
    layer.dataProvider().addFeatures(features)
    return layer


def plain_layer():
    return layer_of([f"POINT({x} {y})" for x, y in PLACES])


def test_every_form_of_the_points_gives_one_map(town, clean):
    found = town.run(
        CASE_POINTS=plain_layer(), REPORT=town.path("r.html"), MODEL=town.path("m.ssd")
    )
    assert "60 of the 60" in found.log
    assert not found.warnings
    assert np.abs(np.log(found.raster() / clean.raster())).max() > 0.05
    page = Path(found["REPORT"]).read_text(encoding="utf-8")
    assert "Within areas" in page
    assert "A patient" not in page
    run("ssd:predict", {"MODEL": found["MODEL"]}).assert_repeats(found, 0)

    move = osr.CoordinateTransformation(spatial_reference(EPSG), spatial_reference(4326))
    degrees = [place[:2] for place in move.TransformPoints(PLACES.tolist())]
    table = Path(town.path("cases.csv"))
    table.write_text("Lat,Lon\n" + "".join(f"{y},{x}\n" for x, y in degrees))
    pairs = [f"MULTIPOINT Z({a} {b} 1,{c} {d} 1)" for a, b, c, d in np.reshape(degrees, (-1, 4))]
    town.run(CASE_POINTS=str(table)).assert_repeats(found)
    town.run(
        CASE_POINTS=layer_of(pairs, "MultiPointZ", 4326), POINT_COUNT_FIELD="n"
    ).assert_repeats(found)
    given = town.parameters()
    result = disaggregate(
        given["INPUT"],
        "cases",
        population_raster=given["POPULATION_RASTER"],
        linear=given["LINEAR_COVARIATES"],
        case_points=table,
        knots=16,
    )
    np.testing.assert_allclose(result.raster(), found.raster(), rtol=1e-4)


def test_an_empty_layer_changes_nothing(town, clean):
    town.run(CASE_POINTS=layer_of([])).assert_repeats(clean, 0)


def test_too_many_points_are_refused(town, monkeypatch):
    monkeypatch.setattr(limits, "MAX_POINTS", 50)
    assert_refused("ssd:disaggregate", town.parameters(CASE_POINTS=plain_layer()), "limit is 50")


def test_cross_validation_takes_them(town):
    given = town.parameters(CASE_POINTS=plain_layer(), FOLDS=2, OUTPUT="memory:")
    found = run("ssd:crossvalidate", given)
    assert "60 of the 60" in found.log
    assert found["COVERAGE"] == pytest.approx(0.9, abs=0.15)
