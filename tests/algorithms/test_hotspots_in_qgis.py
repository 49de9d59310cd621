"""ssd:hotspots through Processing."""

from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from qgis.core import QgsVectorLayer
from running import EPSG, POPULATION, SQUARES, Town, assert_refused, run


@pytest.fixture(scope="module")
def model(qgis, tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("fit"))
    people = town.raster(POPULATION)
    return town.run(MODEL="TEMPORARY_OUTPUT", RATE_PER=1000, POPULATION_RASTER=people)["MODEL"]


@pytest.mark.parametrize("ending", ["gpkg", "shp"])
def test_hotspots_are_written_with_their_fields(model, tmp_path, ending):
    found = run("ssd:hotspots", {"MODEL": model, "OUTPUT": str(tmp_path / f"hot.{ending}")})
    table, layer = found.table("OUTPUT"), QgsVectorLayer(found["OUTPUT"])
    assert layer.crs().authid() == f"EPSG:{EPSG}"
    assert all(feature.geometry().isGeosValid() for feature in layer.getFeatures())
    assert len(table["rank"]) == found["HOTSPOT_COUNT"] > 0
    assert table["areas"][0].startswith("ward ")
    np.testing.assert_allclose(table["risk"], 1000 * table["fitted"] / table["population"])
    assert "1. In ward" in found.log
    assert not found.warnings


@pytest.mark.parametrize("ending", ["gpkg", "shp", "csv", "geojson"])
def test_finding_none_is_said_and_is_no_warning(model, tmp_path, ending):
    path = tmp_path / f"hot.{ending}"
    found = run("ssd:hotspots", {"MODEL": model, "THRESHOLD": 50, "OUTPUT": str(path)})
    assert path.exists()
    assert found["HOTSPOT_COUNT"] == 0
    assert "No hotspot was found" in found.log
    assert not found.warnings


@pytest.mark.parametrize("number", [1, 2, 3])
def test_files_of_every_format_have_cold_spots(qgis, number):
    model = str(ROOT / "tests" / "data" / f"format{number}.ssd")
    given = {"THRESHOLD": 1, "THRESHOLD_TYPE": 0, "SIDE": 1, "OUTPUT": "memory:"}
    assert run("ssd:hotspots", {"MODEL": model, **given}).table("OUTPUT")["excess"][0] < 0


def test_a_script_gets_the_places_too_and_the_report_only_if_it_asks(model, town):
    found = run("ssd:hotspots", {"MODEL": model, "OUTPUT": "memory:"})
    assert len(found.table("PLACES")["name"]) == found["PLACE_COUNT"] > 0
    assert "REPORT" not in found.results
    zones = town.areas(SQUARES, code=[f"z{k + 1}" for k in range(16)])
    given = {"ZONES": zones, "ZONE_NAME_FIELD": "code", "REPORT": town.path("places.html")}
    among = run("ssd:hotspots", {"MODEL": model, "OUTPUT": "memory:", **given})
    first = found.table("PLACES")["name"][0].replace("ward ", "z")
    assert among.table("PLACES")["name"][0] == first
    assert f"<td>{first}</td>" in Path(among["REPORT"]).read_text(encoding="utf-8")


def test_hotspots_that_cut_evenly_peopled_areas_are_warned_of(town):
    evenly = {"POPULATION_RASTER": None, "POPULATION_FIELD": "people", "RESOLUTION": 100}
    model = town.run(MODEL="TEMPORARY_OUTPUT", **evenly)["MODEL"]
    found = run("ssd:hotspots", {"MODEL": model, "OUTPUT": "memory:"})
    assert "People were spread evenly" in found.warnings


def test_a_percentage_is_refused(model):
    given = {"MODEL": model, "FALSE_SHARE": 10, "OUTPUT": "memory:"}
    assert_refused("ssd:hotspots", given, "false share is 10", "0.1")
