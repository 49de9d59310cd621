"""A layer that a background run made keeps its CRS when that run's thread has ended."""

import threading
import time

import pytest
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsProcessingContext,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QThread
from running import Log, spatial_reference

# No code stands for it, and its PROJ string would not name its datum.
CUSTOM = (
    'PROJCS["Town grid",GEOGCS["ED50",DATUM["European_Datum_1950",'
    'SPHEROID["International 1924",6378388,297]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433]],PROJECTION["Transverse_Mercator"],'
    'PARAMETER["latitude_of_origin",0],PARAMETER["central_meridian",3.5],'
    'PARAMETER["scale_factor",1],PARAMETER["false_easting",1234],'
    'PARAMETER["false_northing",0],UNIT["metre",1]]'
)


def in_background(algorithm, parameters, output):
    """In a thread that then ends, as that of a dialog's run does after 30 seconds."""
    QgsCoordinateReferenceSystem.invalidateCache()
    layers, made, drawn = [], threading.Event(), threading.Event()

    class Run(QThread):
        def run(self):
            try:
                context, registry = QgsProcessingContext(), QgsApplication.processingRegistry()
                given = {**parameters, output: "memory:"}
                results, _ = registry.algorithmById(algorithm).run(given, context, Log())
                layers.append(context.takeResultLayer(results[output]))
                layers[0].moveToThread(QgsApplication.instance().thread())
            finally:
                made.set()
            drawn.wait(10)

    thread = Run()
    thread.start()
    made.wait()
    layers[0].crs().toWkt()  # As drawing it would. An emptied CRS then stays in the cache.
    drawn.set()
    thread.wait()
    time.sleep(0.3)  # A thread clears up after it has said that it is done.
    return layers[0]


def reprojected(town, crs):
    given = {"INPUT": town.areas(), "TARGET_CRS": crs}
    layer = in_background("native:reprojectlayer", given, "OUTPUT")
    if layer.crs().toWkt():
        assert Qgis.QGIS_VERSION_INT >= 32300, "QGIS 3.22 is known to empty it"
    return layer


@pytest.fixture(autouse=True)
def no_emptied_crs_is_left(qgis):
    yield
    QgsCoordinateReferenceSystem.invalidateCache()


def test_qgis_can_still_draw_our_temporary_layer_in_another_crs():
    layer = in_background("ssd:simulate", {}, "AREAS")
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    assert QgsCoordinateTransform(layer.crs(), degrees, QgsProject.instance()).isValid()
    assert QgsCoordinateReferenceSystem(layer.crs().authid()).toWkt()


def test_another_tools_temporary_layer_is_fitted_in_its_crs(town):
    from_file = town.run(INPUT=town.reprojected(4258))
    found = town.run(INPUT=reprojected(town, "EPSG:4258"))
    found.assert_repeats(from_file)
    assert not found.warnings


def test_a_cell_size_is_in_metres_for_a_temporary_layer_in_degrees(town):
    alone = {"POPULATION_RASTER": None, "LINEAR_COVARIATES": None, "POPULATION_FIELD": "people"}
    found = town.run(INPUT=reprojected(town, "EPSG:4258"), RESOLUTION=200, **alone)
    assert "No input has a CRS" not in found.log
    assert min(found.raster().shape) >= 12


def test_a_custom_crs_is_restored_from_the_layers_source(town):
    from spatial_disaggregation.algorithms.bridge.projections import restore_crs, wkt_of

    layer = reprojected(town, f"WKT:{CUSTOM}")
    restore_crs(layer)
    assert spatial_reference(wkt_of(layer.crs())).IsSame(spatial_reference(CUSTOM))


@pytest.mark.parametrize("crs", ["EPSG:4258", f"WKT:{CUSTOM}"], ids=["code", "custom"])
def test_a_table_keeps_the_crs_of_a_temporary_input(town, crs):
    found = town.run(INPUT=reprojected(town, crs), AREAS=town.path("areas.gpkg"))
    written = QgsVectorLayer(found["AREAS"]).crs().toWkt()
    assert spatial_reference(written).IsSame(spatial_reference(crs.removeprefix("WKT:")))
