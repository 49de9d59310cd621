"""Weeks and months: the season, its forecast, and which periods a change compares."""

from dataclasses import replace

import numpy as np
import pytest

from spatial_disaggregation.core.files.geodata.projections import PyprojProjections
from spatial_disaggregation.core.files.model_file import read_model, write_model
from spatial_disaggregation.core.fitting.pipeline import fit_study
from spatial_disaggregation.core.inputs.preparation import prepare_study
from spatial_disaggregation.core.inputs.time.axis import TimeAxis
from spatial_disaggregation.core.inputs.time.calendar import MONTH, QUARTER, WEEK, YEAR
from spatial_disaggregation.core.inputs.time.periods import Timeline
from spatial_disaggregation.core.inputs.time.rows import Timing
from spatial_disaggregation.core.report.series_report import series_report
from spatial_disaggregation.core.results.results import Results
from spatial_disaggregation.core.settings import MapSettings, ModelSettings
from spatial_disaggregation.core.simulation.designs import Recipe, simulate
from spatial_disaggregation.core.simulation.layers import features_of, inputs_of

SETTINGS = ModelSettings(knots=9, method="weighted", fixed_range=2000)
TOWN = simulate(Recipe("paper", area_size=34, variance=0.2, intercept=-1))
MEANS = TOWN.area_sums(TOWN.population * np.exp(TOWN.log_risk))


def factors(months):
    """July has four times January's cases, and all places rise by a tenth in a year."""
    return 2 ** -np.cos(2 * np.pi * months / 12) * 1.1 ** (months / 12)


def study_of(labels, forecast):
    cases = np.random.default_rng(0).poisson(np.outer(factors(np.arange(len(labels))), MEANS))
    areas = features_of(TOWN.polygons, dict(zip(labels, cases)))
    inputs = replace(inputs_of(TOWN), areas=areas, count_field=None, resolution=500)
    return prepare_study(inputs, SETTINGS, PyprojProjections(), Timing(None, labels, forecast))


def months(count):
    return [MONTH.label(12 * 2020 + k) for k in range(count)]


@pytest.fixture(scope="module")
def seasonal():
    return Results(fit_study(study_of(months(31), 6), SETTINGS), MapSettings())


def test_the_forecast_follows_the_season(seasonal):
    fitted = [seasonal.fit.period(k).area_counts.sum() for k in range(31, 37)]
    np.testing.assert_allclose(fitted, MEANS.sum() * factors(np.arange(31, 37)), rtol=0.08)
    assert not any("season" in warning for warning in seasonal.fit.study.run_log.warnings)


def test_from_a_january_to_a_july_the_change_is_that_of_whole_years(seasonal):
    change, truth = seasonal.change, factors(np.arange(19, 31)).sum() / factors(np.arange(12)).sum()
    assert change.span == "from (2020-01 to 2020-12) to (2021-08 to 2022-07)"
    _, lower, upper, _ = change.overall()
    assert 1.1 < lower < truth < upper < 1.25
    risk = seasonal.raster("risk").array()
    np.testing.assert_allclose(change.image("change"), risk[19:31].sum(0) / risk[:12].sum(0), 1e-4)
    # All rise alike.
    assert np.median(change.values("change_probability")) > 0.95
    assert (np.abs(change.values("relative_change_probability") - 0.5) > 0.45).mean() <= 0.05


def test_an_areas_change_against_the_trend_is_its_own_over_the_overall_one(seasonal):
    tables, overall = seasonal.change_tables, seasonal.change.overall()[0]
    own = tables.of_areas(seasonal.latest.fit.data)["change"]
    np.testing.assert_allclose(seasonal.change.estimates(tables.against_trend())[0], own / overall)


def test_the_report_of_a_saved_series_shows_the_season(seasonal, tmp_path):
    write_model(tmp_path / "months.ssd", seasonal.fit, MapSettings())
    saved = Results(*read_model(tmp_path / "months.ssd"))
    page = series_report(saved, saved.fit.change)
    assert "peaks in July, and is lowest in January" in page
    assert "The trend without the season" in page
    assert "could not be drawn" not in page


def test_a_long_series_is_told_by_its_years():
    results = Results(fit_study(study_of(months(48), 0), SETTINGS), MapSettings())
    assert results.change.span == "from 2020 to 2023"
    page = series_report(results, results.fit.change)
    assert all(f">{year}</text>" in page for year in range(2020, 2024))


@pytest.mark.parametrize(
    ("labels", "words"), [(months(23), "too short to tell a season"), (["a1", "a2"], "no dates")]
)
def test_a_forecast_that_cannot_know_the_season_says_so(labels, words):
    assert words in " ".join(study_of(labels, 1).run_log.warnings)
    assert words not in " ".join(study_of(labels, 0).run_log.warnings)


@pytest.mark.parametrize(
    ("unit", "first", "count", "compared", "has_season"),
    [
        (YEAR, 2000, 5, 1, False),
        (QUARTER, 8001, 8, 4, True),
        (MONTH, 24001, 12, 1, False),
        (MONTH, 24001, 15, 3, False),
        (MONTH, 24001, 24, 12, True),
        (WEEK, 105000, 103, 51, False),
        (WEEK, 105000, 104, 52, True),
        (WEEK, 105000, 520, 52, True),
    ],
)
def test_a_change_compares_like_times_of_year(unit, first, count, compared, has_season):
    times = range(first, first + count)
    time = TimeAxis.of(Timeline(list(map(unit.label, times)), times, unit).periods(2))
    before, after = time.compared
    assert list(before) == list(range(compared))
    assert list(after) == list(range(count - compared, count))
    assert time.shows_season == has_season
