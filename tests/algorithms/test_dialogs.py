"""What the dialogs open on, and what they hand to a run."""

import pytest
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from running import POPULATION, run

from spatial_disaggregation.core.tasks.catalogue import TASKS


@pytest.fixture
def dialog(qgis):
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    registry, opened = QgsApplication.processingRegistry(), []

    def open_dialog(name, parameters):
        opened.append(AlgorithmDialog(registry.createAlgorithmById(f"ssd:{name}")))
        opened[-1].setParameters(parameters)
        return opened[-1]

    yield open_dialog
    QgsProject.instance().clear()


@pytest.mark.parametrize(("field", "expected"), [("cases", "cases"), ("deaths", None)])
def test_a_required_field_opens_on_a_likely_one_or_none(town, dialog, field, expected):
    layer = QgsVectorLayer(town.areas(), "areas")
    layer.dataProvider().renameAttributes({layer.fields().indexOf("cases"): field})
    layer.updateFields()
    QgsProject.instance().addMapLayer(layer)
    for task in TASKS.values():
        required = [each for each in task.inputs if each.kind == "field" and each.is_required]
        boxes = required and dialog(task.id, {each.parent: layer for each in required})
        for each in required:
            shown = boxes.mainWidget().wrappers[each.name].parameterValue() or None
            assert shown == (expected if each.name == "COUNT_FIELD" else None), each


def test_an_output_that_is_skipped_is_not_made(town, dialog):
    given = {"INPUT": town.areas(), "POPULATION_FIELD": "people", "RESOLUTION": 200, "KNOTS": 12}
    skipped = dict.fromkeys(["LOWER", "UPPER", "REPORT"])
    parameters = dialog("disaggregate", given | skipped).createProcessingParameters()
    made = set(run("ssd:disaggregate", parameters).results) - set(TASKS["disaggregate"].numbers)
    assert made == {"RISK", "EXCEEDANCE"}


def test_a_what_if_opens_with_the_fits_population_units(town, dialog):
    model = town.run(POPULATION_UNITS=1, MODEL=town.path("model.ssd"))["MODEL"]
    given = {"MODEL": model, "POPULATION_RASTER": town.raster(POPULATION)}
    done = run("ssd:predict", dialog("predict", given).createProcessingParameters())
    assert "people per km2, as in the fit" in done.log
