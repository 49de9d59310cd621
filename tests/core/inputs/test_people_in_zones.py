"""Zones count the people and the tests that there are, and say so where those are not known."""

import numpy as np
import pytest
from village import PEOPLE, QUICK, blocks, heard, raster, sums, wards, years

import spatial_disaggregation as ssd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FIELD = {**QUICK, "population_field": "people", "resolution": 100}


def emptied(frame, *rows):
    frame.loc[list(rows), ["cases", "people"]] = None
    return frame


@pytest.mark.parametrize("given", [{}, {"population_raster": raster(PEOPLE)}])
def test_an_empty_population_comes_from_the_nearest_period(given):
    rows = years()
    rows.loc[16 + 5, "people"] *= 1.1
    with heard():
        empty, dropped = (
            ssd.spacetime(each, "cases", "year", **FIELD, **given)
            for each in (emptied(rows.copy(), 32 + 5), rows.drop(32 + 5))
        )
    zones = empty.aggregate(blocks()[5:6])
    assert zones.population.iloc[2] == pytest.approx(rows.people[16 + 5])
    np.testing.assert_allclose(zones.fitted, dropped.aggregate(blocks()[5:6]).fitted, rtol=0.01)
    cases = np.nansum(empty.raster("expected_cases")[2]) - rows.cases[32:].drop(32 + 5).sum()
    assert cases == pytest.approx(zones.fitted.iloc[2], rel=1e-3)


@pytest.mark.parametrize("scale", [1, 0.03])
def test_an_empty_population_comes_from_the_raster_on_the_scale_of_the_field(scale):
    areas = emptied(wards(people=scale * sums(PEOPLE)), 5)
    with heard():
        fit = ssd.disaggregate(areas, "cases", population_raster=raster(PEOPLE), **FIELD)
    zone = fit.aggregate(blocks()).iloc[5]
    assert zone.population == pytest.approx(scale * sums(PEOPLE)[5])
    assert zone.pred_lo < wards().cases[5] < zone.pred_hi
    assert fit.areas.fitted[5] == pytest.approx(zone.fitted, rel=1e-4)
    same = fit.predict(population_raster=raster(PEOPLE))
    np.testing.assert_allclose(same.raster("expected_cases"), fit.raster("expected_cases"), 1e-5)


def test_unknown_people_are_not_nobody(tmp_path):
    areas = emptied(wards(), 5)
    areas.loc[15, ["cases", "people"]] = 0
    with heard() as said:
        ssd.disaggregate(areas, "cases", **FIELD).save(tmp_path / "fit.ssd")
        fit = ssd.load(tmp_path / "fit.ssd")
    assert any("people are unknown" in line and "(ward 6)" in line for line in said)
    assert np.flatnonzero(fit.areas.fitted.isna()).tolist() == [5]

    with pytest.warns(UserWarning, match="people are unknown: 1 zone"):
        zones = fit.aggregate(blocks())
    counts = zones[["population", "fitted", "fitted_lo", "fitted_hi", "pred_lo", "pred_hi"]]
    assert counts.iloc[5].isna().all()
    assert (counts.iloc[15] == 0).all()
    assert zones.risk.notna().all()
    with pytest.warns(UserWarning, match="people are unknown: 1 zone"):
        assert fit.aggregate(blocks(1, 1)).fitted[0] == pytest.approx(zones.fitted.sum())


def test_positives_add_up_and_prevalence_is_a_mean_over_people():
    high = np.arange(16) % 4 > 1
    tested = np.where(high, 600, 60)
    positives = np.random.default_rng(0).binomial(tested, np.where(high, 0.5, 0.1))
    survey = {"likelihood": "binomial", "tested": "tested"}
    fit = ssd.disaggregate(
        wards(cases=positives, tested=tested),
        "cases",
        population_raster=raster(PEOPLE),
        **QUICK,
        **survey,
    )
    whole = fit.aggregate(blocks(1, 1)).iloc[0]
    assert whole.fitted == pytest.approx(positives.sum(), rel=0.01)
    assert whole.pred_lo < whole.fitted_lo < positives.sum() < whole.fitted_hi < whole.pred_hi
    for zones in map(fit.aggregate, [blocks(), blocks(3, 3)]):
        assert zones.fitted.sum() == pytest.approx(whole.fitted, rel=0.005)
        assert np.average(zones.risk, weights=zones.population) == pytest.approx(whole.risk, 0.005)


def test_a_zone_where_nobody_was_tested_gets_a_warning():
    areas = wards(tested=[None, *[500] * 15])
    with heard():
        fit = ssd.disaggregate(areas, "cases", likelihood="binomial", tested="tested", **FIELD)
    with pytest.warns(UserWarning, match="no number tested: 1 zone"):
        fit.aggregate(blocks())


def test_zones_that_cut_evenly_spread_people_get_a_warning():
    for fit in (
        ssd.disaggregate(wards(), "cases", **FIELD),
        ssd.spacetime(years(2), "cases", "year", **FIELD),
    ):
        with pytest.warns(UserWarning, match="spread evenly.* 64 zones.*POPULATION_RASTER"):
            fit.aggregate(blocks(8, 8))
        # Whole areas have their own people, even where the outlines are a little off.
        fit.aggregate(blocks(2, 2))
        fit.aggregate(blocks().set_geometry(blocks().translate(2, 1)))


def test_so_do_zones_in_an_area_that_the_raster_leaves_empty():
    holed = PEOPLE.copy()
    holed[:4, :4] = 0
    with heard():
        fit = ssd.disaggregate(wards(), "cases", population_raster=raster(holed), **FIELD)
    with pytest.warns(UserWarning, match="spread evenly.* 4 zones"):
        fit.aggregate(blocks(8, 8))


def test_the_density_of_the_zones_gives_them_their_own_people():
    density = np.kron(sums(PEOPLE, 8, 8).reshape(8, 8) / 0.04, np.ones((2, 2)))
    given = {"population_raster": raster(density), "population_units": "density"}
    zones = ssd.disaggregate(wards(), "cases", **FIELD, **given).aggregate(blocks(8, 8))
    np.testing.assert_allclose(zones.population, sums(PEOPLE, 8, 8), rtol=1e-3)


def test_london_by_its_boroughs_alone_is_warned_of(data):
    folder = data / "london_covid"
    fit = ssd.disaggregate(
        folder / "areas.gpkg", "cases", population_field="population", resolution=1000, knots=9
    )
    with heard() as said:
        fit.aggregate(folder / "fine.gpkg")
    assert any("spread evenly" in line for line in said)


def holes_by_year(counts):
    bands = np.repeat(PEOPLE[None], len(counts), axis=0)
    for band, count in zip(bands, counts):
        band[np.kron(np.arange(16).reshape(4, 4) < count, np.ones((4, 4), bool))] = 0
    with heard() as said:
        ssd.spacetime(years(len(counts)), "cases", "year", population_raster=raster(bands), **FIELD)
    return [line for line in said if "has nobody in" in line]


def test_a_mild_warning_of_one_period_hides_no_worse_one():
    mild, serious = holes_by_year([1, 1, 12])
    assert mild.startswith("In 2019:")
    assert mild.endswith("Likewise in 2020.")
    assert serious.startswith("In 2021:")
    assert "nobody in 12 areas" in serious


def test_of_many_periods_the_mildest_and_the_worst_are_shown():
    mild, serious = holes_by_year([2, 1, 3, 12, 4])
    assert "nobody in 1 area" in mild
    assert "nobody in 12 areas" in serious
    assert "Also in 2019, 2021, 2023" in serious
