"""The real data sets, in QGIS."""

import json

import numpy as np
import pytest
from osgeo import gdal
from running import read_raster, read_table, run

from spatial_disaggregation.tools.headless import Profile

DATASETS = [
    ("newcastle_pbc", "areas", 500),
    ("glasgow_respiratory", "areas", 400),
    ("us_homicide", "areas", 25_000),
    ("madagascar_malaria", "areas_regions", 10_000),
    ("colombia_malaria", "areas", 10_000),
]


def parameters_for(folder, areas="areas", kind="LINEAR", **more):
    return {
        "INPUT": str(folder / f"{areas}.gpkg"),
        "COUNT_FIELD": "cases",
        "POPULATION_RASTER": str(folder / "population.tif"),
        f"{kind}_COVARIATES": sorted(map(str, folder.glob("cov_*.tif"))),
        "REPORT": None,
        **more,
    }


def reference_band(path, band, like):
    """Cut to the window of the raster `like`."""
    bounds = gdal.Info(like, format="json")["cornerCoordinates"]
    gdal.Translate(
        "/vsimem/band.tif",
        str(path),
        bandList=[band],
        projWin=[*bounds["upperLeft"], *bounds["lowerRight"]],
    )
    return read_raster("/vsimem/band.tif")


@pytest.mark.parametrize(("name", "method"), [("exact", 0), ("approximate", 1)])
def test_the_authors_results_on_newcastle(qgis, data, name, method):
    folder = data / "newcastle_pbc"
    theirs = json.loads((folder / "reference" / "values.json").read_text())[name]
    given = parameters_for(
        folder, VARIANT=1, METHOD=method, KNOT_LAYER=str(folder / "reference" / "knots.gpkg")
    )
    fixed = {f"FIXED_{key.upper()}": theirs[key] for key in ("range", "spatial_sd", "error_sd")}
    found = run("ssd:disaggregate", {**given, **fixed, "EFFECTS": "memory:"})
    log_rate, sd = (
        reference_band(folder / "reference" / f"{name}.tif", band, found["RISK"]) for band in (1, 2)
    )
    np.testing.assert_allclose(np.log(found.raster()), log_rate, atol=0.005)
    variance = (np.log(found.raster("UPPER") / found.raster()) / 1.959964) ** 2
    np.testing.assert_allclose(np.sqrt(variance - theirs["error_sd"] ** 2), sd, rtol=0.02)
    assert np.log(found.table("EFFECTS")["estimate"][0]) == pytest.approx(
        theirs["imd_slope"], rel=1e-3
    )
    np.testing.assert_allclose(np.log(run("ssd:disaggregate", given).raster()), log_rate, atol=0.05)


def test_qgis_process_on_newcastle_and_back_to_its_areas(qgis, data, tmp_path):
    given = parameters_for(data / "newcastle_pbc")
    given = {
        **given,
        "LINEAR_COVARIATES": given["LINEAR_COVARIATES"][0],
        "REPORT": tmp_path / "report.html",
    }
    rasters = {name: tmp_path / f"{name}.tif" for name in ("RISK", "LOWER", "UPPER", "EXCEEDANCE")}
    model, areas = str(tmp_path / "model.ssd"), str(tmp_path / "areas.gpkg")
    Profile(tmp_path).link_checkout().run(
        "ssd:disaggregate", **given, **rasters, MODEL=model, AREAS=areas
    )
    assert [np.isfinite(read_raster(path)).sum() for path in rasters.values()] == [4850] * 4
    zones = run(
        "ssd:aggregate", {"MODEL": model, "ZONES": given["INPUT"], "OUTPUT": "memory:"}
    ).table("OUTPUT")
    np.testing.assert_allclose(zones["fitted"], read_table(areas)["fitted"], rtol=0.03)


def test_madagascar_with_smooth_covariates(qgis, data):
    found = run(
        "ssd:disaggregate",
        parameters_for(data / "madagascar_malaria", kind="SMOOTH", AREAS="memory:"),
    )
    areas = found.table("AREAS")
    np.testing.assert_allclose(areas["fitted"], areas["cases"], rtol=0.05)
    assert "filled from the nearest values" in found.log
    assert not found.warnings


@pytest.mark.parametrize("own_grid", [True, False])
@pytest.mark.parametrize(("dataset", "areas", "resolution"), DATASETS)
def test_every_data_set_runs_with_default_settings(
    qgis, data, dataset, areas, resolution, own_grid
):
    given = parameters_for(
        data / dataset, areas, POPULATION_FIELD="population", EXPECTED_CASES="TEMPORARY_OUTPUT"
    )
    found = run("ssd:disaggregate", {**given, "RESOLUTION": None if own_grid else resolution})
    lower, risk, upper = (
        found.raster(name)[np.isfinite(found.raster())] for name in ("LOWER", "RISK", "UPPER")
    )
    assert np.all((lower >= 0) & (lower < risk) & (risk < upper))
    assert np.nansum(found.raster("EXPECTED_CASES")) == pytest.approx(
        read_table(given["INPUT"])["cases"].sum(), rel=1e-6
    )
    assert "converge" not in found.warnings
    assert ("too large to trust" in found.warnings) == (dataset == "colombia_malaria")
