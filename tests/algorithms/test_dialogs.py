"""What the dialogs open on, and what they hand to a run."""

import re
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer
from qgis.PyQt.QtWidgets import QDoubleSpinBox
from running import CASES, PEOPLE, POPULATION, run

from spatial_disaggregation.core.tasks.catalogue import TASKS


@pytest.fixture
def dialog(qgis):
    registry, opened = QgsApplication.processingRegistry(), []

    def open_dialog(name, parameters):
        opened.append(
            registry.createAlgorithmById(f"ssd:{name}").createCustomParametersWidget(None)
        )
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
    assert made == {"RISK", "EXCEEDANCE", "MODEL", "OUTLINES"}


def test_a_what_if_opens_with_the_fits_population_units(town, dialog):
    model = town.run(POPULATION_UNITS=1, MODEL=town.path("model.ssd"))["MODEL"]
    given = {"MODEL": model, "POPULATION_RASTER": town.raster(POPULATION)}
    done = run("ssd:predict", dialog("predict", given).createProcessingParameters())
    assert "people per km2, as in the fit" in done.log


def test_a_script_gets_no_model_or_outlines_that_it_did_not_ask_for(town):
    assert not {"MODEL", "OUTLINES"} & set(town.run().results)


def test_the_next_dialog_opens_with_the_latest_model(town, dialog):
    import processing

    def opens_with():
        return dialog("hotspots", {}).mainWidget().wrappers["MODEL"].parameterValue()

    results = town.run(MODEL="TEMPORARY_OUTPUT").results
    assert not opens_with()
    dialog("disaggregate", {}).algorithmFinished.emit(True, results)
    assert opens_with() == results["MODEL"]
    processing.run("ssd:disaggregate", town.parameters())
    assert not opens_with()


@pytest.mark.parametrize(("value", "text"), [(1, "1"), (100, "100"), (2.5e-7, "0.00000025")])
def test_a_number_is_shown_without_padding_and_is_kept(dialog, value, text):
    wrapper = dialog("disaggregate", {"THRESHOLD": value}).mainWidget().wrappers["THRESHOLD"]
    box = wrapper.wrappedWidget()
    assert isinstance(box, QDoubleSpinBox)
    box.grab()
    assert box.text() == text
    box.interpretText()
    assert wrapper.parameterValue() == value


def test_the_first_screen_is_short_and_every_tool_is_in_a_group(qgis):
    first = [each.name for each in TASKS["disaggregate"].inputs if not each.advanced]
    assert len(first) <= 7
    tools = QgsApplication.processingRegistry().providerById("ssd").algorithms()
    assert all(tool.group() for tool in tools)


def test_a_message_gives_a_parameters_label(town):
    counts = ["-77", *map(str, range(20, 35))]
    town.refuses(
        "MISSING_CODES: 'Codes for missing' under Advanced", INPUT=town.areas(cases=counts)
    )


@pytest.mark.parametrize(("field", "factor"), [("expected", 1.2), ("people", 1)])
def test_expected_cases_are_not_called_people_nor_their_ratio_a_rate(town, field, factor):
    expected = factor * np.array(PEOPLE) * sum(CASES) / sum(PEOPLE)
    areas = town.areas(**{field: expected.tolist()})
    done = town.run(
        INPUT=areas,
        POPULATION_FIELD=field,
        POPULATION_RASTER=None,
        RESOLUTION=200,
        REPORT="TEMPORARY_OUTPUT",
    )
    opening = Path(done["REPORT"]).read_text(encoding="utf-8").partition("<h2>Where to act")[0]
    assert "Overall relative risk" in done.log
    assert not re.search(r"\b(rates?|population)\b", re.sub("<img[^>]*>", "", opening))
