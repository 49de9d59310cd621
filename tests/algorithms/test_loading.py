"""What a run leaves in the layer tree."""

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsLayerTreeModel,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
)
from qgis.PyQt.QtCore import QSize
from running import CASES, SIDE, Town, read_raster, run

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture(scope="module")
def model(qgis, tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("fit"))
    half_known = town.areas(cases=[30 * cases for cases in CASES[:8]] + [None] * 8)
    return town.run(INPUT=half_known, MODEL=town.path("wards.ssd"), RATE_PER=1000)["MODEL"]


@pytest.fixture
def root(qgis):
    QgsProject.instance().clear()
    yield QgsProject.instance().layerTreeRoot()
    QgsProject.instance().clear()


def load(algorithm, parameters):
    import processing

    results = processing.runAndLoadResults(algorithm, parameters)
    QgsApplication.processEvents()
    return results


def tree(root):
    return [(group.name(), [node.name() for node in group.children()]) for group in root.children()]


def test_each_run_has_a_group_of_its_own_and_outlines_stay_on_top(model, root):
    maps = {"MODEL": model, "EXCEEDANCE": TEMPORARY, "RISK": TEMPORARY}
    load("ssd:predict", maps)
    load("ssd:hotspots", {"MODEL": model, "THRESHOLD": 0.5, "OUTPUT": TEMPORARY})
    load("ssd:predict", maps)
    load("ssd:hotspots", {"MODEL": model, "THRESHOLD": 50, "OUTPUT": TEMPORARY})
    layers = ["Risk per 1,000", "Exceedance probability (above the overall rate)"]
    assert tree(root) == [
        ("Find hotspots 2: wards.ssd", ["Hotspots (above 50 times the overall rate): none found"]),
        ("Find hotspots: wards.ssd", ["Hotspots (above 0.5 times the overall rate)"]),
        ("Predict from a saved model 2: wards.ssd", layers),
        ("Predict from a saved model: wards.ssd", layers),
    ]
    assert len(QgsProject.instance().mapLayers()) == 6


def test_the_results_group_of_the_settings_holds_the_runs(model, root):
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue("RESULTS_GROUP_NAME", "Results")
    try:
        load("ssd:predict", {"MODEL": model, "RISK": TEMPORARY})
    finally:
        ProcessingConfig.setSettingValue("RESULTS_GROUP_NAME", "")
    assert tree(root) == [("Results", ["Predict from a saved model: wards.ssd"])]


def test_legends_give_the_unit_also_in_a_saved_project(model, root, tmp_path):
    files = {name: str(tmp_path / f"{name}.tif") for name in ("RISK", "EXCEEDANCE")}
    load("ssd:predict", {"MODEL": model, **files})
    assert QgsProject.instance().write(str(tmp_path / "saved.qgs"))
    assert QgsProject.instance().read()
    legends = QgsLayerTreeModel(root)
    lines = [[line.data(0) for line in legends.layerLegendNodes(n)] for n in root.findLayers()]
    assert [legend[0] for legend in lines] == ["cases per 1,000 people", "probability"]
    assert all(legend[1].startswith("up to") for legend in lines)


def drawn(layers):
    """Red, green and blue of each cell."""
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setExtent(layers[0].extent())
    settings.setOutputSize(QSize(SIDE, SIDE))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return np.array([image.pixelColor(x, y).getRgb()[:3] for y, x in np.ndindex(SIDE, SIDE)])


def test_colour_fades_where_the_interval_is_wide(model, root):
    found = load("ssd:predict", {"MODEL": model, "RISK": TEMPORARY, "UNCERTAINTY": TEMPORARY})
    bounds, widths = run("ssd:predict", {"MODEL": model}), read_raster(found["UNCERTAINTY"])
    np.testing.assert_allclose(widths, bounds.raster("UPPER") / bounds.raster("LOWER"), rtol=1e-5)
    layers = [node.layer() for node in root.findLayers()]
    colour_left = np.ptp(drawn(layers), axis=1) / np.ptp(drawn(layers[1:]), axis=1)
    by_width = colour_left[np.argsort(widths.ravel())]
    assert np.diff(by_width).max() < 0.05
    assert by_width[-1] < by_width[0] - 0.15
