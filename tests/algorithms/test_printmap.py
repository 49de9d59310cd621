"""ssd:printmap: the page, and the layout that stays in the project."""

from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from PIL import Image
from qgis.core import QgsCoordinateReferenceSystem, QgsLayoutExporter, QgsProject
from running import CASES, SQUARES, Town, run
from shapely.affinity import translate

from spatial_disaggregation.algorithms.bridge.layouts import _true_to_scale
from spatial_disaggregation.core.report.palettes import VIRIDIS

TITLE = "<b>Cases</b> [% 1 + 1 %] " + "in a very long title " * 8


@pytest.fixture(scope="module")
def model(qgis, tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("fit"))
    names = [f"ward {k} " + "of a long name " * 9 for k in range(16)]
    areas = town.areas(label=names, cases=[5 * cases for cases in CASES])
    return town.run(INPUT=areas, NAME_FIELD="label", MODEL=town.path("wards.ssd"))["MODEL"]


@pytest.fixture
def project(qgis):
    QgsProject.instance().clear()
    yield QgsProject.instance()
    QgsProject.instance().clear()


def print_map(**given):
    import processing

    return processing.run("ssd:printmap", given)["OUTPUT"]


def dots_of(png):
    with Image.open(png) as image:
        return np.asarray(image.convert("RGB")).astype(int)


def share_in_risk_colours(png):
    dots = dots_of(png) @ [1 << 16, 1 << 8, 1]
    return np.isin(dots, [int(colour[1:], 16) for colour in VIRIDIS]).mean()


def test_the_page_has_the_map_and_the_places_and_all_of_it_fits(model, project, tmp_path):
    page = print_map(MODEL=model, TITLE=TITLE, OUTPUT=str(tmp_path / "page.png"))
    height, width, _ = dots_of(page).shape
    assert height / width == pytest.approx(297 / 210, abs=0.002)
    assert share_in_risk_colours(page) > 0.15

    (layout,) = project.layoutManager().printLayouts()
    assert layout.itemById("Title").currentText() == TITLE
    names = ("Title", "Finding", "Risk", "Chance", "Scale bar", "Legend", "Table")
    boxes = [layout.itemById(name).sceneBoundingRect() for name in (*names, "Source and method")]
    for index, box in enumerate(boxes):
        assert layout.pageCollection().page(0).rect().contains(box), index
        assert not any(box.intersects(other) for other in boxes[:index]), index
    (table,) = layout.multiFrames()
    places = run("ssd:hotspots", {"MODEL": model, "OUTPUT": "memory:"}).table("PLACES")
    shown = [row[1].content() for row in table.tableContents()]
    assert [name[:8] for name in shown] == [name[:8] for name in places["name"][:10]]
    assert table.totalSize().width() < 187


def test_the_layout_outlives_the_session_and_a_second_run(model, project, tmp_path):
    for _ in range(2):
        page = print_map(MODEL=model, TITLE="Wards", OUTPUT=str(tmp_path / "page.pdf"))
    assert (tmp_path / "page.pdf").read_bytes().startswith(b"%PDF") and page.endswith("page.pdf")
    assert project.write(str(tmp_path / "saved.qgz")) and project.read()
    assert [each.name() for each in project.layoutManager().layouts()] == ["Wards", "Wards 2"]
    exporter = QgsLayoutExporter(project.layoutManager().layoutByName("Wards"))
    exporter.exportToImage(str(tmp_path / "again.png"), exporter.ImageExportSettings())
    assert share_in_risk_colours(tmp_path / "again.png") > 0.15


@pytest.mark.parametrize("name", ["format1", "format4_series"])
def test_old_models_and_series_print_for_other_zones_or_no_place(town, project, name):
    given = {"MODEL": str(ROOT / "tests" / "data" / f"{name}.ssd"), "ZONES": town.areas(SQUARES)}
    given |= {"THRESHOLD": 50, "THRESHOLD_TYPE": 0}
    assert share_in_risk_colours(print_map(**given, OUTPUT=town.path("page.png"))) > 0.15
    (layout,) = project.layoutManager().printLayouts()
    assert "No place is surely enough above 50 times" in layout.itemById("Finding").text()


def layout_of(model, town, project, **given):
    print_map(MODEL=model, OUTPUT=town.path("page.png"), **given)
    (layout,) = project.layoutManager().printLayouts()
    return layout


def test_with_counts_alone_each_area_is_painted_in_its_own_estimate(town, project):
    given = {"INPUT": town.areas(), "COUNT_FIELD": "cases", "POPULATION_FIELD": "people"}
    given |= {"RESOLUTION": 200, "KNOTS": 9, "RATE_PER": 1000, "AREAS": "memory:"}
    fit = run("ssd:disaggregate", {**given, "MODEL": town.path("m.ssd"), "REPORT": None})
    layout = layout_of(fit["MODEL"], town, project)
    painted = [area["value"] for area in layout.itemById("Risk").layers()[-1].getFeatures()]
    assert painted == pytest.approx(list(fit.table("AREAS")["risk"]))
    foot = layout.itemById("Source and method").text()
    assert "Population: the field 'people'. Each area has one colour" in foot
    assert "Source:" not in foot


@pytest.mark.parametrize(("side", "zones"), [(0, None), (1, SQUARES[::-1])])
def test_the_small_map_calls_sure_the_places_that_the_table_does(model, town, project, side, zones):
    layout = layout_of(model, town, project, SIDE=side, ZONES=zones and town.areas(zones))
    places, chances = layout.itemById("Risk").layers()[0], layout.itemById("Chance").layers()[-1]
    top = chances.renderer().ranges()[-1]
    assert top.label() == "sure (above 0.975)"

    def middles(features):
        return {each.geometry().centroid().asWkt(0) for each in features}

    sure = middles(places.getFeatures("doubtful = 0"))
    assert sure and sure == middles(chances.getFeatures(f"value > {top.lowerValue()}"))


def test_a_series_over_expected_cases_names_its_base_and_calls_no_rise_a_fall(town, project):
    first = np.array([20 * cases for cases in CASES])
    second = first * ([2] + [4] * 15)
    areas = town.areas(
        y2019=first.tolist(), y2020=second.tolist(), expected=((first + second) / 2).tolist()
    )
    given = {"INPUT": areas, "COUNT_FIELDS": ["y2019", "y2020"], "POPULATION_FIELD": "expected"}
    given |= {"RESOLUTION": 200, "KNOTS": 9, "MODEL": town.path("years.ssd")}
    fit = run("ssd:spacetime", {**given, "REPORT": town.path("report.html")})
    report = Path(fit["REPORT"]).read_text(encoding="utf-8")
    assert report.split("<th>Rose less than the region<")[1].split("<td>")[1].startswith("ward 1<")
    finding = layout_of(fit["MODEL"], town, project).itemById("Finding").text()
    assert "A relative risk of 1 is the whole region's average over y2019 to y2020" in finding


@pytest.mark.parametrize("likelihood", [1, 2], ids=["prevalence", "average"])
def test_small_areas_without_covariates_print_with_a_caution(town, project, likelihood):
    given = {"INPUT": town.areas(error=[1.0] * 16), "COUNT_FIELD": "cases", "KNOTS": 9}
    given |= {"TESTED_FIELD": "people"} if likelihood == 1 else {"STANDARD_ERROR_FIELD": "error"}
    given |= {"SMALL_AREAS": town.areas(), "SMALL_POPULATION_FIELD": "people", "RESOLUTION": 200}
    given |= {"LIKELIHOOD": likelihood, "MODEL": town.path("m.ssd"), "REPORT": None}
    page = print_map(MODEL=run("ssd:disaggregate", given)["MODEL"], OUTPUT=town.path("page.png"))
    (layout,) = project.layoutManager().printLayouts()
    assert "are not clusters" in layout.itemById("Finding").text()
    assert share_in_risk_colours(page) > 0.15


def test_the_page_carries_the_runs_warnings(model, town, project):
    zones = town.areas([SQUARES[0], translate(SQUARES[0], -1200)])
    print_map(MODEL=model, ZONES=zones, OUTPUT=town.path("page.png"))
    (layout,) = project.layoutManager().printLayouts()
    assert "Outside the fitted region" in layout.itemById("Source and method").text()


def test_another_format_is_refused_and_leaves_nothing(model, project, tmp_path):
    with pytest.raises(Exception, match="End it in .pdf or .png"):
        print_map(MODEL=model, OUTPUT=str(tmp_path / "page.svg"))
    assert not (
        list(tmp_path.iterdir()) or project.mapLayers() or project.layoutManager().layouts()
    )


@pytest.mark.parametrize(("epsg", "is_kept"), [(27700, True), (4326, False), (3857, False)])
def test_the_scale_bar_is_in_a_crs_that_is_true_to_scale(project, epsg, is_kept):
    import processing

    extent = {"INPUT": "420000,440000,555000,570000 [EPSG:27700]", "OUTPUT": "memory:"}
    box = processing.run("native:extenttolayer", extent)["OUTPUT"]
    crs = QgsCoordinateReferenceSystem(f"EPSG:{epsg}")
    given = {"INPUT": box, "TARGET_CRS": crs, "OUTPUT": "memory:"}
    areas = processing.run("native:reprojectlayer", given)["OUTPUT"]
    chosen = _true_to_scale(areas, project)
    assert (chosen == crs) == is_kept
    assert is_kept or "+proj=laea +lat_0=54.9" in chosen.toProj()


def test_the_change_of_a_series_has_its_own_page(town, project):
    """The first ward's cases are four times as many in the second year, and no other's change."""
    first = [10 * cases for cases in CASES]
    areas = town.areas(y2019=first, y2020=[4 * first[0], *first[1:]])
    given = {"INPUT": areas, "COUNT_FIELDS": ["y2019", "y2020"], "POPULATION_FIELD": "people"}
    given |= {"RESOLUTION": 200, "KNOTS": 9, "MODEL": town.path("years.ssd"), "REPORT": None}
    given = {"MODEL": run("ssd:spacetime", given)["MODEL"], "SHOW": 1}
    print_map(**given, OUTPUT=town.path("page.png"))
    (layout,) = project.layoutManager().printLayouts()
    assert "to have risen more than the region" in layout.itemById("Finding").text()
    top = [cell.content() for cell in layout.multiFrames()[0].tableContents()[0]]
    assert top[1] == "ward 1" and 3 < float(top[2].split()[0]) < 4.5 and top[4] == "over 0.99"
    with pytest.raises(Exception, match="judges the fitted areas"):
        print_map(**given, ZONES=areas, OUTPUT=town.path("page.png"))


def test_one_period_has_no_page_of_change(model, project, tmp_path):
    with pytest.raises(Exception, match="no change to print"):
        print_map(MODEL=model, SHOW=1, OUTPUT=str(tmp_path / "page.png"))
