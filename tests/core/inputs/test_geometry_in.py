"""Polygons and coordinate systems, as analysts have them."""

import numpy as np
import pytest
from qgis.core import (
    QgsFeatureRequest,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsVectorLayer,
)
from running import (
    CASES,
    COVARIATE,
    LEFT,
    PEOPLE,
    POPULATION,
    SQUARES,
    TOP,
    TRANSFORM,
    changed,
    run,
)
from shapely.affinity import affine_transform
from shapely.geometry import MultiPolygon, Point, Polygon, box
from shapely.ops import transform

X, Y = LEFT, TOP
FAR = box(X + 9000, Y, X + 9600, Y + 600)
CORNERS = [f"{x} {y}" for x, y in SQUARES[0].exterior.coords]
TWINS_OF_THE_FIRST = {
    "reversed": Polygon(SQUARES[0].exterior.coords[::-1]),
    "spike": Polygon(
        [(X, Y), (X + 600, Y), (X + 900, Y), (X + 600, Y), (X + 600, Y - 600), (X, Y - 600)]
    ),
    "overlapping parts": MultiPolygon(
        [box(X, Y - 600, X + 400, Y), box(X + 200, Y - 600, X + 600, Y)]
    ),
    "filled hole": MultiPolygon(
        [
            SQUARES[0].difference(box(X + 50, Y - 90, X + 99, Y - 20)),
            box(X + 50, Y - 90, X + 99, Y - 20),
        ]
    ),
    "z": transform(lambda x, y: (x, y, np.full(len(x), 7)), SQUARES[0]),
    "m": f"POLYGON M (({' 1, '.join(CORNERS)} 1))",
    "curve": f"CURVEPOLYGON (COMPOUNDCURVE (({', '.join(CORNERS)})))",
}


@pytest.mark.parametrize("twin", TWINS_OF_THE_FIRST)
def test_odd_geometries_give_the_same_map(town, clean, twin):
    context = QgsProcessingContext()
    context.setInvalidGeometryCheck(QgsFeatureRequest.InvalidGeometryCheck.GeometrySkipInvalid)
    areas = town.areas(changed(SQUARES, at0=TWINS_OF_THE_FIRST[twin]))
    run("ssd:disaggregate", town.parameters(INPUT=areas), context=context).assert_repeats(clean)


def test_a_bow_tie_keeps_both_halves_and_an_arc_its_bulge(town):
    bow_tie = Polygon([(X, Y), (X + 600, Y - 600), (X + 600, Y), (X, Y - 600)])
    circle = f"CURVEPOLYGON (CIRCULARSTRING ({X} {Y - 300}, {X + 600} {Y - 300}, {X} {Y - 300}))"
    for shape, share in ((bow_tie, 0.5), (circle, np.pi / 4)):
        found = town.run(
            INPUT=town.areas(changed(SQUARES, at0=shape)),
            POPULATION_RASTER=town.raster(np.ones((24, 24))),
        )
        assert sum(CASES) / found["OVERALL_RATE"] == pytest.approx(36 * (15 + share), abs=0.01)
        assert ("Repaired 1 invalid polygon: feature 1" in found.log) == (shape is bow_tie)


def test_areas_smaller_than_a_cell_keep_their_people_and_cases(town, clean):
    sliver = box(X + 10, Y - 10.01, X + 500, Y - 10)
    areas = town.areas([*SQUARES, sliver], cases=[*CASES, 1], people=[*PEOPLE, 1])
    found = town.run(INPUT=areas, RESOLUTION=900, EXPECTED_CASES="TEMPORARY_OUTPUT")
    assert "17 of 17 areas are smaller than a cell" in found.warnings
    assert np.nansum(found.raster("EXPECTED_CASES")) == pytest.approx(sum(CASES) + 1, rel=1e-6)
    assert (sum(CASES) + 1) / found["OVERALL_RATE"] == pytest.approx(sum(PEOPLE), rel=1e-5)


@pytest.mark.parametrize("nothing", [None, "POLYGON EMPTY"])
def test_no_geometry_is_refused_only_with_cases(town, clean, nothing):
    def areas(cases):
        return town.areas([*SQUARES, nothing], cases=[*CASES, cases], people=[*PEOPLE, 5])

    town.refuses("no geometry", "ward 17", INPUT=areas(2))
    found = town.run(INPUT=areas(0), AREAS="memory:")
    found.assert_repeats(clean)
    assert np.isnan(found.table("AREAS")["risk"]).tolist() == [False] * 16 + [True]


def test_repeated_areas_are_each_an_observation(town):
    areas = town.areas(SQUARES * 2, cases=CASES * 2, people=PEOPLE * 2)
    found = town.run(INPUT=areas, EXPECTED_CASES="TEMPORARY_OUTPUT")
    assert "about 50.0%" in found.warnings
    assert found.raster("EXPECTED_CASES").sum() == pytest.approx(2 * sum(CASES), rel=1e-6)


@pytest.mark.parametrize("how", ["selection", "filter", "memory", "edits"])
def test_the_layer_is_read_as_the_user_sees_it(town, clean, how):
    layer = QgsVectorLayer(
        town.areas([*SQUARES, FAR], cases=[*CASES, 99], people=[*PEOPLE, 5]), "areas"
    )
    source = QgsProject.instance().addMapLayer(layer)
    if how == "selection":
        layer.selectByExpression("name != 'ward 17'")
        source = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    elif how == "filter":
        layer.setSubsetString("name != 'ward 17'")
    elif how == "memory":
        source = layer.materialize(QgsFeatureRequest().setLimit(16))
    else:
        layer.startEditing()
        layer.deleteFeature(17)
    town.run(INPUT=source, RESOLUTION=100).assert_repeats(clean)
    layer.rollBack()
    QgsProject.instance().clear()


@pytest.mark.parametrize("crs", [4326, 3857, "+proj=utm +zone=31 +datum=WGS84 +units=us-ft"])
def test_areas_in_another_crs(town, clean, crs):
    areas = town.reprojected(crs)
    on_the_rasters_grid = town.run(INPUT=areas)
    assert on_the_rasters_grid["OVERALL_RATE"] == pytest.approx(clean["OVERALL_RATE"], rel=1e-4)
    assert on_the_rasters_grid["RANGE"] == pytest.approx(clean["RANGE"], rel=0.1)
    square_cells = town.run(INPUT=areas, RESOLUTION=100)
    assert set(square_cells.raster().shape) <= {24, 25}
    assert square_cells["RANGE"] == pytest.approx(clean["RANGE"], rel=0.1)


def in_degrees(town, left, *, wrap=False):
    """The town at 0.01 degrees a cell, south of the equator."""

    def place(shape):
        shape = affine_transform(shape, [1e-4, 0, 0, 1e-4, left - LEFT * 1e-4, -17 - TOP * 1e-4])
        if not wrap:
            return shape
        east = (
            affine_transform(shape.intersection(box(180, -90, 360, 90)), [1, 0, 0, 1, -360, 0])
            if shape.bounds[2] > 180
            else None
        )
        return MultiPolygon(
            [
                part
                for part in (shape.intersection(box(0, -90, 180, 90)), east)
                if part and part.area
            ]
        )

    def image(values):
        if not wrap:
            return town.raster(values, transform=(left, 0.01, 0, -17, 0, -0.01), crs=4326)
        globe = np.roll(
            np.pad(values, ((0, 0), (0, 36_000 - 24)), constant_values=np.nan),
            round((left + 180) * 100),
            axis=1,
        )
        return town.raster(globe, transform=(-180, 0.01, 0, -17, 0, -0.01), crs=4326)

    areas = town.areas([place(square) for square in SQUARES], crs=4326)
    return {
        "INPUT": areas,
        "POPULATION_RASTER": image(POPULATION),
        "LINEAR_COVARIATES": [image(COVARIATE)],
    }


@pytest.mark.parametrize("resolution", [None, 1000])
def test_the_antimeridian(town, resolution):
    across = town.run(**in_degrees(town, 179.91, wrap=True), RESOLUTION=resolution)
    across.assert_repeats(town.run(**in_degrees(town, 9.91), RESOLUTION=resolution), 1e-3)


def test_no_crs_at_all_is_planar(town, clean):
    rasters = {
        "POPULATION_RASTER": town.raster(POPULATION, crs=None),
        "LINEAR_COVARIATES": [town.raster(COVARIATE, crs=None)],
    }
    found = town.run(INPUT=town.areas(crs=None), **rasters)
    found.assert_repeats(clean)
    assert "No input has a CRS" in found.log


def test_a_missing_crs_is_assumed_only_if_extents_agree(town, clean):
    for changes in (
        {"INPUT": town.areas(crs=None)},
        {"POPULATION_RASTER": town.raster(POPULATION, crs=None)},
    ):
        found = town.run(**changes)
        found.assert_repeats(clean)
        assert "assumed to be in WGS 84 / UTM zone 31N" in found.warnings
    elsewhere = town.raster(POPULATION, "people.tif", crs=None, transform=(0, *TRANSFORM[1:]))
    town.refuses("'people' has no CRS", "Set its CRS", POPULATION_RASTER=elsewhere)


def test_metres_labelled_as_degrees_are_refused(town):
    town.refuses("do not fit its CRS", INPUT=town.areas(crs=4326))


def test_own_knots(town):
    points = [square.centroid for square in SQUARES]
    found = town.run(KNOT_LAYER=town.areas([*points[:15], points[0]]))
    assert "1 repeated anchor point" in found.log
    town.refuses("lies among the areas", KNOT_LAYER=town.areas([Point(LEFT + 1e5, TOP)] * 16))
