"""The small areas' counts of other years shape the detail, as far as their pattern still holds."""

import numpy as np
import pytest
from scipy import stats
from village import CELL, COVARIATE, PEOPLE, blocks, heard, raster, stacked, sums, wards

import spatial_disaggregation as ssd
from spatial_disaggregation.core.inputs.covariates import smoothed_rates
from spatial_disaggregation.core.likelihoods.outcomes import Outcomes

OWN = {"small_population_field": "people", "resolution": CELL, "knots": 9}
# Each block has a rate of its own, which no smooth field can find.
RATES = 0.06 * np.exp(np.random.default_rng(0).normal(0, 0.6, 64))
IMAGE = np.kron(RATES.reshape(8, 8), np.ones((2, 2)))
RESIDENTS = sums(PEOPLE, 8, 8)
EARLIER = np.random.default_rng(1).poisson(5 * RESIDENTS * RATES).astype(float)
NOW = wards(2, rate=IMAGE)


def estimate(earlier=EARLIER, areas=NOW, order=slice(None), **options):
    small = blocks(8, 8).assign(people=RESIDENTS, before=earlier).iloc[order]
    chosen = {} if earlier is None else {"small_count_field": "before"}
    return ssd.disaggregate(areas, "cases", small_areas=small, **{**OWN, **chosen, **options})


def by_block(result, name="risk"):
    return np.asarray(result.raster(name))[::2, ::2].ravel()


def error(result, chosen=slice(None)):
    return np.std(np.log(by_block(result) / RATES)[chosen])


def widths(result):
    return np.log(by_block(result, "upper") / by_block(result, "lower"))


def report(result, folder):
    result.write_report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def alone():
    return estimate(None)


@pytest.fixture(scope="module")
def both():
    with heard() as warnings:
        found = estimate()
    assert not warnings
    return found


def test_a_lasting_pattern_sharpens_the_map_and_narrows_the_intervals(alone, both, tmp_path):
    assert error(both) < 0.4 * error(alone)
    assert widths(both).mean() < 0.7 * widths(alone).mean()
    lower, upper = (by_block(both, name) for name in ("lower", "upper"))
    assert np.mean((lower < RATES) & (upper > RATES)) > 0.9
    assert "their pattern still holds" in report(both, tmp_path)


def test_the_level_is_that_of_the_current_counts(both):
    assert np.nansum(both.raster("expected_cases")) == pytest.approx(NOW.cases.sum(), rel=0.02)
    np.testing.assert_allclose(estimate(3 * EARLIER).areas.fitted, both.areas.fitted, rtol=0.03)


def test_an_unrelated_pattern_tells_little(alone, tmp_path):
    ratios, said = [], []
    for seed in range(5):
        rates = np.random.default_rng(seed).permutation(EARLIER / RESIDENTS)
        found = estimate(np.round(rates * RESIDENTS))
        ratios.append(error(found) / error(alone))
        said.append("told little" in report(found, tmp_path))
    assert np.mean(ratios) < 1.05
    assert sum(said) >= 4


def test_ranges_and_gaps_still_tell(alone):
    hidden = np.where(EARLIER < 40, "<40", EARLIER.astype(int).astype(str)).astype(object)
    hidden[::9] = None
    assert (hidden == "<40").sum() == 10
    assert error(estimate(hidden)) < 0.7 * error(alone)


def test_counts_for_part_of_the_region_narrow_only_that_part(alone):
    north = np.arange(64) < 48
    found = estimate(np.where(north, EARLIER, np.nan))
    assert error(found, north) < 0.6 * error(alone, north)
    assert widths(found)[~north].mean() > 1.3 * widths(found)[north].mean()


def test_counts_in_too_few_areas_are_not_carried(alone, tmp_path):
    found = estimate(np.where(np.isin(np.arange(64), [0, 1, 8, 9]), EARLIER, np.nan))
    assert "too few to see" in report(found, tmp_path)
    assert error(found) == pytest.approx(error(alone), rel=0.1)


def test_the_order_of_the_small_areas_does_not_matter(both):
    np.testing.assert_allclose(
        by_block(estimate(order=slice(None, None, -1))), by_block(both), 1e-4
    )


def test_a_saved_model_gives_the_same_map(both, tmp_path):
    both.save(tmp_path / "model.ssd")
    again = ssd.load(tmp_path / "model.ssd").predict(threshold=2)
    np.testing.assert_allclose(by_block(again, "upper"), by_block(both, "upper"), rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"likelihood": "binomial"},
        {"linear": [raster(COVARIATE, "green")], "population_raster": raster(PEOPLE)},
        {"areas": NOW.assign(cases=[NOW.cases[0], "<60", *NOW.cases[2:]])},
    ],
)
def test_with_other_features(options, alone):
    assert error(estimate(**options)) < 0.65 * error(alone)


def test_in_a_series(alone):
    rows = stacked(wards(k, rate=IMAGE, year=2019 + k) for k in range(2))
    small = blocks(8, 8).assign(people=RESIDENTS, before=EARLIER)
    found = ssd.spacetime(
        rows, "cases", period_field="year", small_areas=small, small_count_field="before", **OWN
    )
    latest = np.asarray(found.raster("risk"))[-1, ::2, ::2].ravel()
    assert np.std(np.log(latest / RATES)) < 0.4 * error(alone)


@pytest.mark.parametrize(
    ("earlier", "options", "words"),
    [
        (0 * EARLIER, {}, "has no case in the areas"),
        (EARLIER / RESIDENTS / 5, {}, "holds rates or shares"),
        (np.where(np.arange(64) == 3, -4, EARLIER), {}, "negative values in .*, such as -4"),
        (EARLIER, {"likelihood": "gaussian"}, "not to averages"),
    ],
)
def test_what_are_no_counts_is_refused(earlier, options, words):
    with pytest.raises(ssd.InputError, match=words):
        estimate(earlier, **options)


@pytest.mark.parametrize(("low", "high"), [(0, 4), (3, 9), (7, 7), (20, np.inf)])
def test_a_hidden_counts_moments_are_those_of_a_direct_sum(low, high):
    counts, shape, mean = np.arange(low, min(high, 2000) + 1), 2.5, 6.0
    chances = stats.nbinom.pmf(counts, shape, shape / (shape + mean))
    first = np.average(counts, weights=chances)
    found = smoothed_rates._moments(*np.array([[low], [high], [mean]], float), shape)
    wanted = first, np.average((counts - first) ** 2, weights=chances)
    np.testing.assert_allclose(np.ravel(found), wanted, atol=1e-8)


def test_smoothed_rates_beat_crude_ones_and_know_their_error():
    random, area = np.random.default_rng(0), np.arange(4000) // 40
    true = random.gamma(4, 1 / 4, 4000) * random.gamma(8, 1 / 8, 100)[area]
    cases = random.poisson(5 * true).astype(float)
    found = smoothed_rates.smoothed_log_rates(Outcomes(cases, cases, 0 * true + 9, 0 * true), area)
    missed = np.var(found.mean - np.log(true))
    assert missed < 0.6 * np.var(np.log((cases + 0.5) / true))
    assert found.variance.mean() == pytest.approx(missed, rel=0.15)
