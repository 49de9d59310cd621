"""The log and the reports call things what they are, in the dialog's words."""

import re

import numpy as np
import pytest
from village import COVARIATE, PEOPLE, QUICK, blocks, heard, raster, sums, wards

import spatial_disaggregation as ssd

WARDS = wards()


def text_of(path):
    page = path.read_text(encoding="utf-8").partition("<h2>Settings and citation")[0]
    return re.sub(r"<style.*</style>|<[^>]*>", " ", page, flags=re.S)


def report_of(result, folder):
    result.write_report(folder / "report.html")
    return text_of(folder / "report.html")


@pytest.mark.parametrize(("rounded", "are_expected"), [(np.asarray, True), (np.round, False)])
def test_fractions_that_add_up_to_about_the_cases_are_expected_cases(
    tmp_path, rounded, are_expected
):
    field = rounded(WARDS.people * WARDS.cases.sum() / WARDS.people.sum() / 0.86)
    given = {"population_field": "population", "resolution": 250, **QUICK}
    text = report_of(ssd.disaggregate(WARDS.assign(population=field), "cases", **given), tmp_path)
    assert ("The overall relative risk is" in text) == ("Expected cases: " in text) == are_expected
    assert ("overall rate" in text) != are_expected


def test_events_per_km2_have_no_people(tmp_path):
    holes = np.where(np.arange(len(COVARIATE)) < 6, np.nan, COVARIATE)
    given = {"linear": [raster(holes, "green"), raster(0 * COVARIATE + 1, "flat")], **QUICK}
    given |= {"per_area": True, "resolution": 250}
    with heard() as said:
        result = ssd.disaggregate(WARDS, "cases", **given)
        ssd.crossvalidate(WARDS, "cases", folds=2, **given).write_report(tmp_path / "folds.html")
        test = ssd.backtest(WARDS, "cases", fine=wards(1, 8, 8), fine_count_field="cases", **given)
        test.write_report(tmp_path / "test.html")
    assert any("of the surface" in line for line in said)
    pages = report_of(result, tmp_path), *map(text_of, tmp_path.glob("[ft]*.html"))
    assert not re.findall(
        r".{30}(?:people|person|popul|nobody).{20}", " ".join([*said, *pages]), re.I
    )


def test_a_report_names_parameters_by_their_labels(tmp_path):
    with heard() as said:
        fit = ssd.disaggregate(WARDS, "cases", population_field="people", resolution=250, **QUICK)
        fit.places(zones=blocks(3, 5), report=tmp_path / "places.html")
    assert "(POPULATION_RASTER)" in " ".join(said)
    text = text_of(tmp_path / "places.html")
    assert "Population raster" in text and not re.search("[A-Z]_[A-Z]", text)


def test_the_report_of_small_areas_names_the_highest(tmp_path):
    census = blocks(12, 12).assign(
        residents=sums(PEOPLE, 12, 12), name=[f"unit {k}" for k in range(144)]
    )
    given = {"counts": "cases", "small_population_field": "residents", "resolution": 250, **QUICK}
    result = ssd.small_areas(WARDS, small_areas=census, **given)
    listed = re.findall(
        r"unit \d+", report_of(result, tmp_path).partition("highest small areas")[2]
    )
    assert listed[:10] == list(result.output.nlargest(10, "risk").name)


def test_a_missing_count_in_a_total_is_not_left_out():
    areas = WARDS.assign(cases=WARDS.cases.where(~WARDS.index.isin([0, 1, 15])))
    region = WARDS[:4][["cases", "geometry"]].dissolve(aggfunc="sum")
    given = {"totals": region, "totals_count_field": "cases", **QUICK}
    with heard() as said:
        ssd.disaggregate(areas, "cases", population_raster=raster(PEOPLE), **given)
    fates = {line.split(",")[0]: re.findall(r"ward \d+", line) for line in said}
    assert fates["Left out of the fit"] == ["ward 16"]
    assert fates["Known only through a total"] == ["ward 1", "ward 2"]
