"""What earlier releases gave their users: names, scripts and saved models."""

import json
import runpy
import shutil

import numpy as np
import pytest
from conftest import ROOT
from qgis.core import QgsApplication
from running import CASES, COVARIATE, LEFT, POPULATION, TOP, changed, run
from shapely.geometry import Point

from spatial_disaggregation.core.files.model_file import FORMAT_VERSION

DATA = ROOT / "tests" / "data"
RASTERS = "RISK LOWER UPPER EXCEEDANCE RELATIVE_RISK SPATIAL_EFFECT EXPECTED_CASES"
ALL_RASTERS = dict.fromkeys(RASTERS.split(), "TEMPORARY_OUTPUT")
# Across areas, over the region's edge, and inside one cell.
ZONES = [
    Point(LEFT + x, TOP - y).buffer(radius)
    for x, y, radius in ((600, 600, 400), (2300, 100, 500), (1050, 1550, 30))
]


def test_released_names_are_kept(qgis):
    """New names may be added to the list. None may change, and no choice may move."""
    released = json.loads((DATA / "released_names.json").read_text())
    for name, expected in released.items():
        algorithm = QgsApplication.processingRegistry().algorithmById(name)
        assert set(expected["parameters"].split()) <= {
            p.name() for p in algorithm.parameterDefinitions()
        }
        assert set(expected["outputs"].split()) <= {o.name() for o in algorithm.outputDefinitions()}
        for parameter, options in expected["choices"].items():
            assert algorithm.parameterDefinition(parameter).options()[: len(options)] == options


def fill_for_the_script(town):
    files = {
        "areas.gpkg": town.areas(
            hidden=changed(list(map(str, CASES)), at3="*"),
            income=[20 + (7 * k) % 11 for k in range(16)],
            error=[0.5] * 16,
        ),
        "knots.gpkg": town.areas(
            [Point(LEFT + x, TOP - y) for x in (400, 1200, 2000) for y in (400, 1200, 2000)]
        ),
        "population.tif": town.raster(POPULATION),
        "green.tif": town.raster(COVARIATE),
        "cover.tif": town.raster((COVARIATE.T > 0).astype("uint8")),
    }
    for name, path in files.items():
        shutil.move(path, town.folder / name)


@pytest.mark.filterwarnings("default")  # The script sets its own.
def test_a_script_for_1_1_0_runs_and_the_published_variant_is_unchanged(town, monkeypatch, capsys):
    fill_for_the_script(town)
    monkeypatch.chdir(town.folder)
    runpy.run_path(str(DATA / "script_1_1_0.py"))
    found = json.loads(capsys.readouterr().out)
    expected = json.loads((DATA / "script_1_1_0.json").read_text())
    assert found["same"] == expected["same"]
    for name, values in expected["close"].items():
        np.testing.assert_allclose(found["close"][name], values, rtol=1e-3, err_msg=name)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_every_format_opens_whole(town, version):
    path = DATA / f"format{version}.ssd"
    model, expected = {"MODEL": str(path)}, json.loads(path.with_suffix(".json").read_text())
    found = run("ssd:predict", {**model, **ALL_RASTERS})
    what_if = run("ssd:predict", {**model, "LINEAR_COVARIATES": [town.raster(COVARIATE)]})
    what_if.assert_repeats(found)
    for name in ALL_RASTERS:
        np.testing.assert_allclose(
            found.raster(name)[::8, 5],
            expected[name],
            rtol=0.03 if name == "EXPECTED_CASES" else 1e-6,
        )
    zones = run("ssd:aggregate", {**model, "ZONES": town.areas(), "OUTPUT": "memory:"})
    np.testing.assert_allclose(zones.table("OUTPUT")["fitted"], expected["fitted"], rtol=1e-5)


@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_a_saved_series_opens_whole(town, version):
    path = DATA / f"format{version}_series.ssd"
    model, expected = {"MODEL": str(path)}, json.loads(path.with_suffix(".json").read_text())
    found = run("ssd:predict", {**model, **dict.fromkeys(expected["maps"], "TEMPORARY_OUTPUT")})
    for name, values in expected["maps"].items():
        np.testing.assert_allclose(found.raster(name)[..., ::8, 5], values, 1e-5, err_msg=name)
    fitted = town.raster([COVARIATE, COVARIATE, COVARIATE * (0.9 if version == 3 else 1)])
    run("ssd:predict", {**model, "LINEAR_COVARIATES": [fitted]}).assert_repeats(found)
    zones = run("ssd:aggregate", {**model, "ZONES": town.areas(ZONES), "OUTPUT": "memory:"})
    assert list(zones.table("OUTPUT")["period"][::3]) == ["2017", "2018", "2020", "2021"]
    np.testing.assert_allclose(zones.table("OUTPUT")["fitted"], expected["fitted"], rtol=1e-5)


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_file_gives_the_what_if_maps_and_zones_of_1_1_0(town, version):
    expected = json.loads((DATA / "predicted_by_1_1_0.json").read_text())[f"format{version}"]
    model = {"MODEL": str(DATA / f"format{version}.ssd")}
    replaced = {
        "LINEAR_COVARIATES": [town.raster(0.8 * COVARIATE.T)],
        "POPULATION_RASTER": town.raster(1.5 * POPULATION.T),
    }
    maps = run("ssd:predict", {**model, **replaced, **ALL_RASTERS})
    zones = run("ssd:aggregate", {**model, "ZONES": town.areas(ZONES), "OUTPUT": "memory:"})
    for name, values in expected.items():
        found = maps.raster(name)[::8, 5] if name.isupper() else zones.table("OUTPUT")[name]
        np.testing.assert_allclose(found, values, rtol=1e-5, err_msg=name)
