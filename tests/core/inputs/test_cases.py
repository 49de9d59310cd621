"""Small hard inputs from ../shared/cases, each against its right result."""

import re
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsVectorLayer
from running import FAST, assert_refused, run


class Case:
    def __init__(self, folder):
        self.folder = folder

    def parameters(self, **changes):
        given = {"INPUT": "areas.gpkg", "COUNT_FIELD": "cases", **FAST, **changes}
        if (self.folder / "population.tif").exists():
            given.setdefault("POPULATION_RASTER", "population.tif")
        return {name: self._located(value) for name, value in given.items()}

    def run(self, **changes):
        return run("ssd:disaggregate", self.parameters(**changes))

    def refuses(self, *words, **changes):
        assert_refused("ssd:disaggregate", self.parameters(**changes), *words)

    def _located(self, value):
        is_file = isinstance(value, str) and (self.folder / value).is_file()
        return str(self.folder / value) if is_file else value


@pytest.fixture
def case(qgis, data):
    return lambda name: Case(data.parent / "cases" / name)


def assert_warns(found, *words):
    assert any(all(word in text for word in words) for text in found.feedback.warnings), found.log


def assert_like_clean(found, twin):
    found.assert_repeats(twin)
    assert not twin.warnings


def test_a_colour_picture(case):
    picture = case("colour-picture")
    assert_warns(picture.run(LINEAR_COVARIATES="heat.tif"), "'heat'", "colours", "not the values")
    assert not picture.run(LINEAR_COVARIATES="twin.tif").warnings


def test_a_fill_code_in_a_raster(case):
    rain = case("covariate-fill-code")
    found, twin = rain.run(LINEAR_COVARIATES="rain.tif"), rain.run(LINEAR_COVARIATES="twin.tif")
    found.assert_repeats(twin)
    assert_warns(found, "'rain'", "32767", "91 cells")
    declared = rain.run(LINEAR_COVARIATES="rain.tif", MISSING_CODES="32767")
    declared.assert_repeats(twin)
    assert declared.warnings == twin.warnings.replace("twin", "rain")


def test_a_dash_that_means_zero(case):
    dashes = case("dash-means-zero")
    assert_warns(dashes.run(), "'-'", "may mean zero", "too high", "ZERO_CODES")
    declared = dashes.run(ZERO_CODES="-")
    declared.assert_repeats(dashes.run(COUNT_FIELD="cases_twin"))
    assert not declared.warnings


def test_the_edge_has_no_stripe(case):
    found = case("edge-stripe").run(RESOLUTION=700, EXPECTED_CASES="TEMPORARY_OUTPUT")
    side = np.append(np.full(len(found.raster()) - 1, 7), 1)
    np.testing.assert_allclose(found.raster("EXPECTED_CASES"), np.outer(side, side), rtol=0.03)


def test_exploded_parts(case):
    parts = case("exploded-parts")
    assert_warns(parts.run(), "4 areas", "17 (A15), 18 (A15)", "dissolve", "'code'")
    pooled = parts.run(POOL_FIELD="code")
    assert_like_clean(pooled, parts.run(INPUT="twin.gpkg"))
    assert not pooled.warnings


def test_a_false_zero(case, tmp_path):
    zero = case("false-zero")
    found = zero.run(REPORT=str(tmp_path / "report.html"))
    assert_warns(found, "'cases'", "predict: A16 has 0, against about", "leave it empty")
    assert found.warnings.count(" has ") == 1
    report = Path(found["REPORT"]).read_text(encoding="utf-8")
    assert re.search(r"hardest to believe.*?<td>(.*?)</td>", report, re.DOTALL)[1] == "A16"
    assert "predict" not in zero.run(COUNT_FIELD="cases_twin").warnings


def test_a_missing_code_in_a_field(case):
    income = case("field-missing-code")
    found = income.run(FIELD_COVARIATES="income")
    found.assert_repeats(income.run(FIELD_COVARIATES="income_twin"))
    assert_warns(found, "'income'", "-666666666")


@pytest.mark.parametrize(("field", "flag"), [("cases", "'p'"), ("cases_star", "'*'")])
def test_flagged_numbers(case, field, flag):
    flagged = case("flagged-numbers")
    found = flagged.run(COUNT_FIELD=field)
    assert_like_clean(found, flagged.run(COUNT_FIELD="cases_twin"))
    assert flag in found.log
    assert not found.warnings


def test_longitudes_from_0_to_360(case):
    found, twin = (
        case("netcdf-0-to-360").run(
            POPULATION_FIELD="people", RESOLUTION=50_000, LINEAR_COVARIATES=name
        )
        for name in ("humidity.nc", "twin.nc")
    )
    assert_like_clean(found, twin)


def test_overseas_parts(case):
    case("overseas-parts").refuses(
        "features 37 (A37), 38 (A38).",
        "on their own",
        "filter them out",
        POPULATION_FIELD="people",
        RESOLUTION=1000,
    )


def test_points_between_thousands(case):
    table = case("point-thousands")

    def fit(name, **more):
        uri = f"{(table.folder / name).as_uri()}?delimiter=;&wktField=WKT&crs=EPSG:32633"
        layer = QgsVectorLayer(uri, "areas", "delimitedtext")
        return table.run(INPUT=layer, POPULATION_FIELD="people", RESOLUTION=250, **more)

    assert_warns(fit("areas.csv"), "'people'", "thousands", "DECIMAL_MARK")
    assert_like_clean(fit("areas.csv", DECIMAL_MARK=2), fit("twin.csv"))


def test_a_population_in_bands(case):
    ages = case("population-in-bands")
    assert_warns(ages.run(POPULATION_RASTER="ages.tif"), "'ages'", "POPULATION_BANDS")
    added = ages.run(POPULATION_RASTER="ages.tif", POPULATION_BANDS=[1, 2, 3, 4])
    assert_like_clean(added, ages.run())
    assert not added.warnings


def test_travel_time_where_nobody_lives(case):
    remote = case("remote-travel-time")
    found = remote.run(LINEAR_COVARIATES="minutes.tif")
    lived = gdal.Open(str(remote.folder / "population.tif")).ReadAsArray() > 0
    assert found.raster().max() < 1.5 * found.raster()[lived].max()
    assert found.raster().min() > found.raster()[lived].min() / 1.5
    assert_warns(found, "'minutes'", "In 72 it is far outside")


def test_rows_by_age(case):
    rows = case("rows-by-age")
    assert_warns(rows.run(), "mean row", "added up first", "ssd:jointable")
    assert_like_clean(rows.run(POOL_FIELD="code"), rows.run(INPUT="twin.gpkg"))


def test_words_for_suppressed_counts(case):
    words, hidden = case("suppression-words"), {"SUPPRESSED_RANGE": "0-9"}
    twin = words.run(COUNT_FIELD="cases_twin", **hidden)
    marks = {"": "Suppressed", "_x": "x", "_c": "[c]", "_d": "(D)", "_code": "-99"}
    for suffix, mark in marks.items():
        found = words.run(COUNT_FIELD=f"cases{suffix}", **hidden)
        assert_like_clean(found, twin)
        assert f"'{mark}' in 14 cells" in found.log
        words.refuses(mark, "SUPPRESSED_RANGE", COUNT_FIELD=f"cases{suffix}")


def test_people_just_outside(case, tmp_path):
    found = case("unassigned-people").run(REPORT=str(tmp_path / "report.html"))
    for words in ("39,200 people", "15% of 254,002", "just outside"):
        assert words in found.warnings
        assert words in Path(found["REPORT"]).read_text(encoding="utf-8")


def test_whole_number_rates(case):
    rates = case("whole-number-rates")
    assert_warns(rates.run(COUNT_FIELD="incidence"), "'incidence'", "rates", "does not rise")
    assert not rates.run().warnings
