"""The graphical models, run from the toolbox."""

import pytest
from qgis.core import QgsApplication, QgsProject
from running import COVARIATE, POPULATION, run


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
