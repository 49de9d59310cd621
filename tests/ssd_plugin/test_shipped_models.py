"""The graphical models, run from the toolbox."""

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProject
from running import COVARIATE, LEFT, POPULATION, TOP, read_raster, run
from shapely.geometry import Point


@pytest.mark.parametrize("chosen", ["", "Mine"])
def test_a_model_finds_what_its_steps_find_and_loads_one_group(town, chosen):
    import processing

    model = QgsApplication.processingRegistry().algorithmById("ssdmodels:From areas to hotspots")
    if chosen:
        if not hasattr(model, "setOutputGroup"):
            pytest.skip("a model names its group from QGIS 3.32")
        model = model.create()
        model.setOutputGroup(chosen)
    outputs = {p.description(): p.name() for p in model.destinationParameterDefinitions()}
    areas, people, covariate = town.areas(), town.raster(POPULATION), town.raster(COVARIATE)
    given = {"areas": areas, "count": "cases", "population": people, "covariates": [covariate]}
    given |= {"threshold": 0.8, outputs["Hotspots"]: "TEMPORARY_OUTPUT"}
    fit = town.run(KNOTS=None, LINEAR_COVARIATES=[covariate], MODEL="TEMPORARY_OUTPUT")
    steps = run("ssd:hotspots", {"MODEL": fit["MODEL"], "THRESHOLD": 0.8, "OUTPUT": "memory:"})
    project = QgsProject.instance()
    project.clear()
    try:
        processing.runAndLoadResults(model, {**given, outputs["Risk"]: "TEMPORARY_OUTPUT"})
        QgsApplication.processEvents()
        (group,) = project.layerTreeRoot().children()
        assert group.name() == (chosen or "From areas to hotspots")
        assert [node.name() for node in group.children()] == ["Hotspots", "Risk"]
        excess = [spot["excess"] for spot in group.children()[0].layer().getFeatures()]
        assert excess and excess == pytest.approx(steps.table("OUTPUT")["excess"], rel=0.02)
    finally:
        project.clear()


@pytest.mark.parametrize("peopled", [False, True])
def test_case_points_with_only_a_boundary_are_gridded_counted_and_fitted(town, peopled):
    import processing

    places = [LEFT, TOP] + np.random.default_rng(1).beta(2, 5, (400, 2)) * [2400, -2400]
    given = {
        "points": town.areas(list(map(Point, places)), cases=[1] * 400, people=[1] * 400),
        "boundary": town.areas(),
        "population": town.raster(np.full((24, 24), 10.0)) if peopled else None,
        "hexagons": 20,
        "fit:Risk": town.path("risk.tif"),
    }
    processing.run("ssdmodels:From case points to a map", given)
    risk = read_raster(given["fit:Risk"])
    half = len(risk) // 2
    assert np.isfinite(risk).mean() > 0.97
    assert np.nanmean(risk) * (5760 if peopled else 2.4**2) == pytest.approx(400, rel=0.1)
    assert np.nanmean(risk[:half, :half]) > 10 * np.nanmean(risk[half:, half:])
