"""A what-if reads its rasters as the fit did, unless told otherwise, in all three front ends."""

import numpy as np
import pytest
from running import CASES, COVARIATE, POPULATION, Town, read_raster, run

import spatial_disaggregation as ssd
from spatial_disaggregation.core.cli.main import main

QUICK = {"knots": 12, "fixed_range": 700, "fixed_spatial_sd": 0.4, "fixed_error_sd": 0.1}
READING = {
    "population_units": "density",
    "population_bands": [2, 3],
    "missing_codes": "x; 7",
    "zero_codes": -8,
}
EMPTY = np.eye(24, dtype=bool)


@pytest.fixture(scope="module")
def rasters(qgis, tmp_path_factory):
    town, people = Town(tmp_path_factory.mktemp("fitted")), np.where(EMPTY, -8, POPULATION)
    return {
        "population_raster": town.raster([POPULATION.T, people, people], "ages.tif"),
        "linear": town.raster(np.where(EMPTY[::-1], 7, COVARIATE), "green.tif"),
    }


@pytest.fixture(scope="module", params=["one period", "series"])
def fit(request, rasters, tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("model"))
    areas = town.areas(later=[count + 3 for count in CASES])
    given = {**QUICK, **READING, **rasters, "mask_unpopulated": True}
    if request.param == "series":
        fit = ssd.spacetime(areas, count_fields=["cases", "later"], **given)
    else:
        fit = ssd.disaggregate(areas, "cases", **given)
    fit.path = town.path("model.ssd")
    fit.save(fit.path)
    return fit


def in_qgis(fit, **parameters):
    outputs = {"EXPECTED_CASES": "TEMPORARY_OUTPUT", "LOWER": None, "UPPER": None}
    return run("ssd:predict", {"MODEL": fit.path, **outputs, **parameters})


def by_command(fit, folder, name, *options):
    also = ["--also", "expected_cases", "--quiet"]
    assert main(["predict", fit.path, *options, "--out", str(folder), *also]) == 0
    return read_raster(folder / f"{name}.tif")


def test_the_same_rasters_change_nothing(fit, rasters, tmp_path):
    people, green = rasters.values()
    dialog = in_qgis(fit, POPULATION_RASTER=people, LINEAR_COVARIATES=[green], MISSING_CODES="")
    for name in ("risk", "expected_cases"):
        for found in (
            fit.predict(**rasters).raster(name),
            ssd.load(fit.path).predict(**rasters).raster(name),
            dialog.raster(name.upper()),
            by_command(fit, tmp_path, name, "--population-raster", people, "--linear", green),
        ):
            np.testing.assert_allclose(found, fit.raster(name), rtol=1e-5)
    assert "'ages' is read as people per km2, as in the fit" in dialog.log
    assert "As in the fit, 7 in a raster means missing" in dialog.log


def test_a_setting_that_is_given_wins(fit, rasters, town):
    people, green = rasters.values()
    cases = fit.raster("expected_cases")
    counted = in_qgis(fit, POPULATION_RASTER=people, POPULATION_UNITS=0)
    np.testing.assert_allclose(counted.raster("EXPECTED_CASES"), 100 * cases, rtol=2e-3)
    assert "The fit read 'ages' as people per km2" in counted.log
    one_band = town.raster(np.where(EMPTY, 0, POPULATION))
    for half in (
        fit.predict(population_raster=people, population_bands=2),
        fit.predict(population_raster=one_band),
    ):
        np.testing.assert_allclose(half.raster("expected_cases"), cases / 2, rtol=1e-4)
    with pytest.warns(UserWarning, match="outside the fitted range"):
        for nothing in ("none", []):
            taken = fit.predict(linear=green, missing_codes=nothing).raster()
            assert np.nanmax(taken / fit.raster()) > 1.1
    zeroed = town.raster(np.where(EMPTY[::-1], 0, COVARIATE))
    np.testing.assert_allclose(
        fit.predict(linear=green, zero_codes="7.0").raster(), fit.predict(linear=zeroed).raster()
    )


def test_the_mask_stays_unless_it_is_switched_off(fit, tmp_path):
    for kept in (
        fit.predict().raster(),
        in_qgis(fit).raster(),
        by_command(fit, tmp_path, "risk"),
    ):
        assert np.isnan(kept[..., EMPTY]).all()
    unticked = in_qgis(fit, MASK_UNPOPULATED=False)
    assert "The fit masked cells" in unticked.log
    for unmasked in (
        fit.predict(mask_unpopulated=False).raster(),
        unticked.raster(),
        by_command(fit, tmp_path, "risk", "--no-mask-unpopulated"),
    ):
        assert np.isfinite(unmasked).all()


def test_a_series_of_one_period_takes_the_band_that_its_fit_took(town):
    green = town.raster([COVARIATE, COVARIATE.T], "green.tif")
    with pytest.warns(UserWarning, match="only one period"):
        given = {"population": "people", "resolution": 100, "linear": green, **QUICK}
        fit = ssd.spacetime(town.areas(year=[2020] * 16), "cases", "year", **given)
    np.testing.assert_allclose(fit.predict(linear=green).raster(), fit.raster(), rtol=1e-4)
