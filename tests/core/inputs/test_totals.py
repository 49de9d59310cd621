"""Totals of larger areas: their likelihood, what they teach, and that hidden counts stay hidden."""

import zipfile
from itertools import product

import numpy as np
import pytest
from models import numeric_gradient
from scipy.special import logsumexp
from village import PEOPLE, QUICK, heard, raster, stacked, wards

import spatial_disaggregation as ssd
from spatial_disaggregation.core.likelihoods import Binomial, Poisson
from spatial_disaggregation.core.likelihoods.outcomes import Outcomes
from spatial_disaggregation.core.likelihoods.totals import Summed

WARDS = wards()
WARDS.loc[5, "cases"] = 317.0  # far above what its neighbours predict
ROWS = np.arange(16) // 4


def totals(group=ROWS, areas=WARDS):
    merged = areas.assign(group=group).dissolve("group", {"cases": "sum"})
    return merged.assign(name=[f"region {k}" for k in merged.index])


def hiding(marks, areas=WARDS):
    return areas.assign(cases=[marks.get(k, count) for k, count in enumerate(areas.cases)])


def fit(areas, larger=None, function=ssd.disaggregate, **more):
    if larger is not None:
        more.update(totals=larger, totals_count_field="cases")
    with heard() as said:
        result = function(areas, "cases", population_raster=raster(PEOPLE), **QUICK, **more)
    return result, " ".join(said)


@pytest.mark.parametrize("far", [20, 60, 200, 330, -330])
def test_levels_far_from_a_large_total_are_never_likelier(far):
    """Newton's first step may land there, and must be sent back."""
    parts = Outcomes(*np.full((2, 4), np.nan), np.full(4, 7000.0), np.zeros(4))
    summed = Summed(Poisson(), parts, np.zeros(4, int), np.array([3809.0]))
    assert summed.log_density(np.full(4, float(far))).sum() < -1000


@pytest.mark.parametrize("family", [Poisson(), Binomial()], ids=["poisson", "binomial"])
def test_the_saddlepoint_follows_the_sum_over_all_counts(family):
    parts = Outcomes(
        np.array([1, 0, np.nan]), np.array([9, 6, np.nan]), np.array([30.0, 20, 40]), np.zeros(3)
    )
    summed = Summed(family, parts, np.zeros(3, int), np.array([19.0]))
    counts = np.array([(a, b, 19 - a - b) for a, b in product(range(1, 10), range(7))])

    def exact(t):
        return logsumexp(family.log_density(counts, parts.size, t).sum(axis=1))

    for t in np.array([[-1.5, -2, -1.5], [-2.2, -1.5, -1], [-1, -2.5, -2]]):
        score, information = summed.derivatives(t)
        np.testing.assert_allclose(
            score, numeric_gradient(lambda t: summed.log_density(t).sum(), t), atol=1e-5
        )
        np.testing.assert_allclose(score, numeric_gradient(exact, t), atol=0.25)
        slopes = numeric_gradient(lambda t: summed.derivatives(t)[0], t)
        np.testing.assert_allclose(information, np.maximum(-np.diag(slopes), 0), atol=1e-4)


@pytest.mark.parametrize("mark", [None, "1-999"])
def test_one_hidden_count_is_fitted_as_if_it_were_seen_and_written_nowhere(mark, tmp_path):
    seen, alone = fit(WARDS)[0], fit(hiding({5: mark}))[0]
    result, said = fit(hiding({5: mark}), totals())
    np.testing.assert_allclose(result.areas.fitted, seen.areas.fitted, rtol=2e-3)
    assert alone.areas.fitted[5] < 0.7 * seen.areas.fitted[5]
    assert "Not used" not in said
    assert abs(result.raster("expected_cases")[4:8, 4:8].sum() - 317) > 1

    result.save(tmp_path / "fit.ssd")
    result.write_report(tmp_path / "report.html")
    with zipfile.ZipFile(tmp_path / "fit.ssd") as archive:
        arrays = [np.load(archive.open(n)) for n in archive.namelist() if n.endswith(".npy")]
    secrets = 317, totals().cases[1]
    assert not any(np.isin(secrets, each).any() for each in arrays if each.dtype.kind == "f")
    text = said + str(result) + (tmp_path / "report.html").read_text().split("The data")[1]
    assert not [secret for secret in secrets if f" {secret:.0f}" in text]


def test_the_log_counts_the_areas_that_are_known_only_through_a_total(tmp_path):
    fit(hiding({4: None, 5: None}), totals())[0].write_report(tmp_path / "report.html")
    facts = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "14 in the fit. Totals bring in 2 more." in facts


def test_nested_totals_and_regions_among_the_areas_say_the_same():
    hidden = hiding({0: None, 4: "1-999", 5: None, 15: "1-999"})
    plain = fit(hidden, totals())[0].raster()
    nested = stacked([totals(0), totals().iloc[[0, 1]], totals(ROWS // 2).iloc[:1]])
    np.testing.assert_allclose(fit(hidden, nested)[0].raster(), plain, rtol=1e-3)
    np.testing.assert_allclose(fit(stacked([hidden, totals()]))[0].raster(), plain, rtol=1e-3)


def test_totals_that_add_nothing_change_nothing():
    result, said = fit(WARDS, totals())
    np.testing.assert_array_equal(result.raster(), fit(WARDS)[0].raster())
    assert "total" not in said


@pytest.mark.parametrize(
    ("mark", "change", "words"),
    [
        (None, lambda t: t.assign(cases=t.cases - 400), "below the sum of its known parts"),
        ("1-99", lambda t: t, "above what its parts can add up to"),
        (None, lambda t: t.assign(geometry=t.translate(0, 200)), "cuts through an area"),
        (None, lambda t: t.assign(geometry=t.scale(2, 1)), "reaches beyond the areas"),
    ],
)
def test_a_total_that_cannot_be_right_is_named_and_not_used(mark, change, words):
    result, said = fit(hiding({5: mark}), change(totals().iloc[[1]]))
    assert words in said and "region 1" in said
    np.testing.assert_array_equal(result.raster(), fit(hiding({5: mark}))[0].raster())


def test_a_held_out_count_does_not_come_back_through_a_total():
    def predicted(count):
        true = hiding({4: count})
        result = fit(
            hiding({4: "1-999", 5: "1-999"}), totals(areas=true), ssd.crossvalidate, folds=2
        )[0]
        return result.areas.predicted[4]

    assert predicted(50) == predicted(500)


def test_totals_are_matched_to_their_periods():
    later = wards(1)
    areas = stacked([hiding({5: None}).assign(year=2019), later.assign(year=2020)])
    larger = stacked([totals(areas=later).assign(year=2020), totals().assign(year=2019)])
    result, said = fit(areas, larger, ssd.spacetime, period_field="year")
    assert "Not used" not in said
    assert (
        result.areas.fitted[5]
        > 1.5 * fit(areas, None, ssd.spacetime, period_field="year")[0].areas.fitted[5]
    )
    with pytest.raises(ssd.InputError, match="which period"):
        fit(areas, totals(), ssd.spacetime, period_field="year")
