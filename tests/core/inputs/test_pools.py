"""What a pool reported, from rows that repeat it, hold it once, or each have their own."""

import numpy as np
import pytest
from village import PEOPLE, QUICK, RATE, heard, raster, stacked, wards, years

import spatial_disaggregation as ssd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PAIR = ["p", "p", *[None] * 14]


@pytest.fixture
def fitted(tmp_path):
    """Each pool as it was fitted, and the warnings."""

    def run(rows, **options):
        options = {**QUICK, "pool_field": "name", "population_field": "people", **options}
        options["resolution"] = 200
        with heard() as said:
            if "year" in rows:
                fit = ssd.spacetime(rows, "cases", "year", **options)
            else:
                fit = ssd.disaggregate(rows, "cases", **options)
        fit.save(tmp_path / "fit.ssd")
        with heard():
            return ssd.load(tmp_path / "fit.ssd").areas, "\n".join(said)

    return run


def by_sex(seed=0, rate=RATE / 2):
    women, men = wards(2 * seed, rate=rate), wards(2 * seed + 1, rate=rate)
    return stacked([women.assign(people=women.people * 0.52), men.assign(people=men.people * 0.48)])


def pair_over_time(field, values):
    rows = years(pool=PAIR)
    rows.loc[rows.pool == "p", field] = values
    return rows


@pytest.mark.parametrize(
    ("counts", "totals"),
    [
        ([150, 162, 171, 158, 166, 166], [312, 329, 332]),
        ([150, 162, 171, 0, 166, None], [312, 171, np.nan]),
        ([150, 150, 171, None, 0, 166], [150, 171, 166]),
    ],
)
def test_one_rule_for_counts_holds_in_every_period(fitted, counts, totals):
    found, _ = fitted(pair_over_time("cases", np.array(counts, float)), pool_field="pool")
    np.testing.assert_array_equal(found.observed[::15], totals)


def test_one_rule_for_populations_holds_in_every_period(fitted):
    found, said = fitted(
        pair_over_time("people", [700, 720, 705, 715, 710, 710]), pool_field="pool"
    )
    np.testing.assert_allclose(found.population[::15], 1420)
    assert not said


def test_zero_means_no_pool_in_every_period(fitted):
    rows = years(2).assign(pool=[1, 1, *[0] * 14, 1, 1, 0, 0, *[None] * 12])
    assert len(fitted(rows, pool_field="pool")[0]) == 30


@pytest.mark.parametrize("field", ["cases", "people", "tested"])
def test_an_empty_row_leaves_its_pool_out(fitted, field):
    rows = by_sex().assign(tested=np.arange(300.0, 332))
    totals = rows.cases.to_numpy().reshape(2, 16).sum(axis=0)
    rows.loc[16 + 5, field], totals[5] = None, np.nan
    found, said = fitted(rows, likelihood="binomial", tested="tested")
    np.testing.assert_array_equal(found.observed, totals)
    assert "Left out of the fit" in said
    assert "(ward 6)" in said


def test_an_absent_row_is_named(fitted):
    said = fitted(by_sex().drop(16 + 5))[1]
    assert "fewer in 1 area" in said
    assert "(ward 6)" in said


@pytest.mark.parametrize("mean", [0.3, 1, 3])
def test_rare_counts_that_agree_by_chance_are_added_up(fitted, mean):
    for seed in range(6):
        rows = by_sex(seed, rate=mean / (16 * PEOPLE))
        totals = rows.cases.to_numpy().reshape(2, 16).sum(axis=0)
        np.testing.assert_array_equal(fitted(rows)[0].observed, totals)


def test_rare_counts_that_every_pool_repeats_are_taken_once(fitted):
    once = wards(rate=1 / (16 * PEOPLE))
    np.testing.assert_array_equal(fitted(stacked([once, once]))[0].observed, once.cases)


def test_rows_that_are_suppressed_alike_are_added_up(fitted):
    rows = by_sex().assign(cases=["<5"] * 12 + list("5678") + ["<5"] * 12 + list("9789"))
    np.testing.assert_array_equal(fitted(rows)[0].observed[12:], [14, 13, 15, 17])


def test_the_refusal_says_how_to_have_rows_added(fitted):
    rows = stacked([wards(), wards()])
    rows.loc[3, "cases"] += 1
    with pytest.raises(ssd.InputError, match=r"ward 4.*are one pool.*ssd:jointable"):
        fitted(rows)


def test_equal_numbers_tested_go_as_the_counts_do(fitted):
    survey = {"likelihood": "binomial", "tested": "tested"}
    own = by_sex().assign(tested=np.tile(np.arange(200, 216), 2))
    found = fitted(own, **survey)[0]
    np.testing.assert_allclose(found.fitted / found.risk, 2 * np.arange(200, 216))
    found = fitted(stacked([wards(tested=400)] * 2), **survey)[0]
    np.testing.assert_allclose(found.fitted / found.risk, 400)


def test_a_population_that_only_most_pools_repeat_gets_a_warning(fitted):
    rows = stacked([wards(), wards()])
    rows.loc[3, "people"] += 1
    assert "added up in every pool" in fitted(rows)[1]


def test_a_row_with_no_polygon_joins_its_pool_in_a_series_too(fitted):
    rows = pair_over_time("cases", [15, 16, 17, 15, 16, 18])
    rows.loc[[0, 16, 32], "geometry"] = None
    options = {"pool_field": "pool", "population_field": None, "population_raster": raster(PEOPLE)}
    np.testing.assert_array_equal(fitted(rows, **options)[0].observed[::15], [31, 32, 34])
