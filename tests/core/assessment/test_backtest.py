"""The backtest's rules, with no QGIS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import xlogy
from shapely.geometry import Point, box
from shapely.ops import unary_union

from spatial_disaggregation.core.assessment.backtest.finer import FinerCounts
from spatial_disaggregation.core.assessment.backtest.merged import Merger
from spatial_disaggregation.core.assessment.backtest.run import run_backtest
from spatial_disaggregation.core.assessment.backtest.scoring import Score
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.fitting.pipeline import fit_study
from spatial_disaggregation.core.grid.grid import Grid
from spatial_disaggregation.core.inputs.preparation import prepare_study
from spatial_disaggregation.core.inputs.sources import Inputs
from spatial_disaggregation.core.likelihoods import FAMILIES
from spatial_disaggregation.core.provenance import describe_inputs
from spatial_disaggregation.core.report.backtest_report import backtest_report, verdict
from spatial_disaggregation.core.results.maps import Maps
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.settings import MapSettings, ModelSettings
from spatial_disaggregation.core.simulation.layers import ArrayRaster, features_of

SIDE = 60
GRID = Grid((0.0, 1.0, 0.0, 0.0, 0.0, -1.0), SIDE, SIDE, "")
_random = np.random.default_rng(5)
PEOPLE = _random.integers(50, 150, GRID.shape).astype(float)
COVARIATE = np.add.outer(np.sin(np.arange(SIDE) / 4), np.cos(np.arange(SIDE) / 5))
RATE = np.exp(-4 + 0.6 * COVARIATE)
CASES = _random.poisson(PEOPLE * RATE)


def sums(image, size):
    return image.reshape(SIDE // size, size, -1, size).sum(axis=(1, 3)).ravel()


def squares(size, **columns):
    steps = range(0, SIDE, size)
    shapes = [box(x, -y - size, x + size, -y) for y in steps for x in steps]
    return features_of(shapes, {"cases": sums(CASES, size), **columns})


def points(cases=CASES):
    row, column = np.nonzero(cases)
    places = [Point(x + 0.5, -y - 0.5) for y, x in zip(row, column)]
    return features_of(places, {"n": cases[row, column]})


def inputs(areas=None, **changes):
    rasters = {
        "population_raster": ArrayRaster("people", GRID, PEOPLE),
        "linear": [ArrayRaster("covariate", GRID, COVARIATE)],
    }
    return Inputs(areas or squares(10), "cases", **{**rasters, **changes})


def backtest(given=None, fine=None, repeats=2, **chosen):
    settings = ModelSettings(knots=20, **chosen)
    return run_backtest(given or inputs(), settings, None, fine, repeats, 0.95)


def trial_of(given, likelihood="poisson", seed=1):
    study = prepare_study(given, ModelSettings(likelihood=likelihood), None)
    return Merger(study, RunLog()).trial(np.random.default_rng(seed), FAMILIES[likelihood])


@pytest.fixture(scope="module")
def merged():
    return backtest()


@pytest.fixture(scope="module")
def direct():
    return backtest(fine=FinerCounts(squares(5), "cases"))


def test_the_ratio_is_that_of_the_risk_map(direct):
    settings = ModelSettings(knots=20)
    risk = Maps(fit_study(prepare_study(inputs(), settings, None), settings).latest, MapSettings())

    def deviance(image):
        totals = (sums(CASES, 10) / sums(image, 10)).reshape(6, 6)
        true, expected = sums(CASES, 5), sums(image * np.kron(totals, np.ones((10, 10))), 5)
        return (xlogy(true, true) - xlogy(true, expected)).sum()

    by_hand = deviance(risk.image("risk") * PEOPLE) / deviance(PEOPLE)
    assert direct.ratio == pytest.approx(by_hand, rel=1e-4)
    assert backtest(fine=FinerCounts(points(), "n")).ratio == pytest.approx(by_hand, rel=1e-4)


def test_real_detail_wins_with_no_warning(merged, direct):
    for result in (merged, direct):
        assert result.interval[0] < result.ratio < result.interval[1] < 0.7
        assert result.coverage > 0.9
        assert "beat a choropleth" in verdict(result)
        assert not result.run_log.warnings
    assert "indirect evidence" in backtest_report(merged, describe_inputs(inputs()))
    assert "a direct test" in backtest_report(direct, describe_inputs(inputs()))


def test_false_detail_loses():
    """The areas' totals follow the covariate, and the cases inside them shun it."""
    shunning = PEOPLE / RATE
    shunning *= np.kron((sums(CASES, 10) / sums(shunning, 10)).reshape(6, 6), np.ones((10, 10)))
    result = backtest(fine=FinerCounts(squares(5, cases=sums(shunning, 5)), "cases"))
    assert "did worse than a choropleth" in verdict(result)
    assert result.coverage < 0.8


def test_no_detail_is_a_choropleth():
    result = backtest(detail=0.0, repeats=1)
    assert result.ratio == pytest.approx(1, abs=0.02)
    assert "not clearly" in verdict(result)


def test_the_interval_holds_the_ratio_of_all_such_areas(merged):
    random, held = np.random.default_rng(0), []
    for _ in range(400):
        scale = np.repeat(random.lognormal(0, 0.5, 15), 3)
        noise, pattern = random.normal(size=(2, 45)) * scale
        score = Score(np.arange(45) // 3, noise**2, (noise + pattern) ** 2, None, None)
        lower, upper = replace(merged, scores=(score,)).interval
        held.append(lower <= 0.5 <= upper)
    assert 0.9 < np.mean(held) < 0.98


def test_groups_are_neighbours_and_differ_between_repeats():
    first, second = (trial_of(inputs(), seed=seed) for seed in (1, 2))
    assert np.bincount(first.area).min() >= 2
    assert 2.5 < np.bincount(first.area).mean() < 3.6
    for shape in first.study.outlines.geometries():
        assert unary_union(list(shape.geoms)).geom_type == "Polygon"
    assert not np.array_equal(first.area, second.area)


def test_islands_are_grouped_too():
    areas = squares(10)
    steps = range(0, SIDE, 10)
    islands = [box(x, -y - 6, x + 6, -y).wkb for y in steps for x in steps]
    assert np.bincount(trial_of(inputs(replace(areas, geometries=islands))).area).min() >= 2


def test_the_order_of_the_features_changes_nothing(merged):
    result = backtest(inputs(squares(10).subset(range(35, -1, -1))))
    assert result.ratio == pytest.approx(merged.ratio, rel=0.01)


def test_a_field_cannot_give_the_answer_away():
    """It is the answer itself, but has one value in each group."""
    rates = np.log(sums(CASES, 10) / sums(PEOPLE, 10))
    areas = squares(10, answer=rates, side=np.where(rates > np.median(rates), "high", "low"))
    given = inputs(areas, linear=[], field_covariates=["answer", "side"])
    assert backtest(given, repeats=1).ratio > 0.8


def test_located_cases_cannot_give_the_answer_away(merged, direct):
    given = inputs(case_points=points(), point_count_field="n")
    for plain, fine in ((merged, None), (direct, direct.fine)):
        result = backtest(given, fine)
        assert result.numbers() == plain.numbers()
        assert "are left out" in result.run_log.warnings[0]


def test_hidden_and_missing_counts_stay_alone_and_pools_stay_whole():
    cases, pool = [*sums(CASES, 10)], [None] * 34 + ["a", "a"]
    cases[0], cases[7], cases[35] = "1-200", None, None
    given = inputs(squares(10, cases=cases, pool=pool), pool_field="pool")
    trial = trial_of(given)
    seen = trial.study.latest.outcomes
    assert len(trial.truth.low) == 33
    assert (seen.censored.sum(), (~seen.used).sum()) == (1, 1)
    assert seen.low[seen.used & ~seen.censored].sum() == trial.truth.low.sum()
    assert "Neither merged nor scored: 2 areas" in "".join(backtest(given, repeats=1).run_log.notes)


def test_prevalences_are_scored_on_those_tested():
    random = np.random.default_rng(2)

    def surveyed(size):
        tested = random.integers(100, 900, (SIDE // size) ** 2)
        positive = random.binomial(tested, 8 * sums(PEOPLE * RATE, size) / sums(PEOPLE, size))
        return squares(size, cases=positive, tested=tested)

    given = inputs(surveyed(10), tested_field="tested")
    for fine in (None, FinerCounts(surveyed(5), "cases", "tested")):
        result = backtest(given, fine, 1, likelihood="binomial")
        assert result.ratio < 0.5
        assert result.coverage > 0.88
    with pytest.raises(InputError, match="FINE_TESTED_FIELD"):
        backtest(given, FinerCounts(surveyed(5), "cases"), likelihood="binomial")


def test_averages_are_merged_by_their_people():
    def means(size):
        values = sums(PEOPLE * (COVARIATE - 3), size) / sums(PEOPLE, size)
        return squares(size, cases=values, error=np.full(len(values), 0.05))

    given = inputs(means(10), standard_error_field="error")
    study = trial_of(given, "gaussian").study.latest
    overall = np.average(study.outcomes.low, weights=study.population)
    assert overall == pytest.approx(np.average(COVARIATE - 3, weights=PEOPLE))
    assert (study.outcomes.standard_error < 0.04).all()
    for fine in (None, FinerCounts(means(5), "cases")):
        result = backtest(given, fine, 1, likelihood="gaussian", detail=1.0)
        assert result.ratio < 0.05  # the covariate is the whole truth
        assert "squared error" in backtest_report(result, describe_inputs(given))


def test_finer_counts_may_cover_a_part(direct):
    cases = [*sums(CASES, 5)]
    cases[0] = "<500"
    part = backtest(fine=FinerCounts(squares(5, cases=cases).subset(range(48)), "cases"))
    north = np.where(np.arange(SIDE)[:, None] < 20, CASES, 0)
    assert part.scores[0].areas == backtest(fine=FinerCounts(points(north), "n")).scores[0].areas
    assert (part.scores[0].areas, len(part.scores[0].area)) == (12, 47)
    assert np.ptp(np.log(part.interval)) > np.ptp(np.log(direct.interval))
    assert not part.run_log.warnings


def test_other_cases_than_the_areas_count_keep_their_coverage():
    sample = np.random.default_rng(3).binomial(CASES, 0.3)
    polygons = backtest(fine=FinerCounts(squares(5, cases=sums(sample, 5)), "cases"))
    located = backtest(fine=FinerCounts(points(sample), "n"))
    assert "not the same cases" in polygons.run_log.warnings[0]
    assert "a fair sample" in located.run_log.notes[-1]
    assert min(polygons.coverage, located.coverage) > 0.9


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"given": inputs(squares(20))}, "at least 12.*there are 9"),
        ({"repeats": 0}, "Give 1 to 100"),
        ({"fine": FinerCounts(squares(10), "cases")}, "no detail to test"),
        ({"fine": FinerCounts(squares(5))}, "FINE_COUNT_FIELD"),
        ({"fine": FinerCounts(squares(5).subset([]))}, "is empty"),
        ({"fine": FinerCounts(features_of([Point(500, 500)], {}))}, "No case of"),
        ({"fine": FinerCounts(points()), "likelihood": "binomial"}, "only a map of counts"),
    ],
)
def test_what_cannot_be_tested_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        backtest(**changes)
