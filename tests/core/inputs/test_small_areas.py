"""Small areas give the people and the covariates, and get estimates that add up."""

import geopandas
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from shapely.affinity import translate
from shapely.geometry import Point, Polygon, box
from village import (
    CELL,
    COVARIATE,
    CRS,
    PEOPLE,
    QUICK,
    SOUTH,
    WEST,
    blocks,
    heard,
    raster,
    stacked,
    sums,
    wards,
)

import spatial_disaggregation as ssd
from spatial_disaggregation.core.grid.outlines import Outlines
from spatial_disaggregation.core.grid.overlaps import shared_surfaces

OWN = {"small_population_field": "people", "resolution": CELL, **QUICK}
WARD = (np.arange(64) // 16 * 4 + np.arange(64) % 8 // 2).astype(int)  # of each of 8 by 8 blocks


def census(side=8):
    return blocks(side, side).assign(
        name=[f"block {k + 1}" for k in range(side * side)],
        people=sums(PEOPLE, side, side),
        green=sums(COVARIATE, side, side) / sums(np.ones_like(COVARIATE), side, side),
    )


def estimate(areas=None, small=None, **options):
    areas, small = wards() if areas is None else areas, census() if small is None else small
    return ssd.small_areas(areas, "cases", small, **{**OWN, **options})


@pytest.fixture(scope="module")
def clean():
    with heard() as warnings:
        found = estimate(small_covariates="green")
    assert not warnings
    return found


_RINGS = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=3, max_size=7)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(_RINGS, _RINGS)
def test_shared_surfaces_are_those_of_geos(first, second):
    shapes = [Polygon(ring).buffer(0) for ring in (first, second)]
    shapes[0] = shapes[0].difference(box(2, 2, 3, 4))
    if min(shape.area for shape in shapes) > 0:
        found = shared_surfaces(*(Outlines.of([s]) for s in shapes), *np.zeros((2, 1), int))
        assert found[0] == pytest.approx(shapes[0].intersection(shapes[1]).area, abs=1e-9)


def test_blocks_of_one_cell_give_the_map_of_their_rasters():
    small = {"small_areas": census(16), "small_covariates": "green", **OWN}
    found = ssd.disaggregate(wards(), "cases", **small)
    rasters = {"population_raster": raster(PEOPLE), "linear": raster(COVARIATE, "green")}
    twin = ssd.disaggregate(wards(), "cases", **rasters, **QUICK)
    for name in ("risk", "upper", "expected_cases"):
        np.testing.assert_allclose(found.raster(name), twin.raster(name), rtol=1e-4)


def test_the_published_count_is_shared_out_and_adds_up(clean):
    out = clean.output
    assert list(out.name) == list(census().name)
    np.testing.assert_allclose(out.population, census().people)
    np.testing.assert_allclose(np.bincount(WARD, out.allocated), wards().cases)
    assert ((out.alloc_lo <= out.allocated) & (out.allocated <= out.alloc_hi)).all()
    assert (out.alloc_hi - out.alloc_lo).sum() < (out.pred_hi - out.pred_lo).sum()


def test_with_no_detail_the_interval_is_the_binomial_one():
    flat = {"detail": 1, "fixed_spatial_sd": 1e-3, "fixed_error_sd": 1e-3}
    areas = wards(rate=0.03)
    out = estimate(areas, **flat).output
    count = areas.cases.to_numpy()[WARD]
    exact = stats.binom.ppf([[0.025], [0.975]], count, out.allocated.to_numpy() / count)
    error = out[["alloc_lo", "alloc_hi"]].to_numpy().T - exact
    assert np.abs(error).max() <= 1 and np.abs(error).mean() < 0.3


@pytest.mark.parametrize("mark", ["20-60", None])
def test_a_hidden_count_is_no_more_exact_than_the_model(mark):
    areas = wards()
    areas["cases"] = areas.cases.astype(object)
    areas.loc[5, "cases"] = mark
    with heard():
        row = estimate(areas, areas[["geometry", "people"]]).output.iloc
    assert row[4].alloc_lo == row[4].alloc_hi == pytest.approx(row[4].allocated)
    assert row[5].alloc_hi - row[5].alloc_lo > 8
    if mark:
        assert 20 <= row[5].alloc_lo < row[5].allocated < row[5].alloc_hi <= 60
    else:
        assert row[5].allocated == pytest.approx(row[5].fitted)


def test_small_areas_far_smaller_than_a_cell_keep_their_own(clean, tmp_path):
    with heard():
        coarse = estimate(small_covariates="green", resolution=530)
    np.testing.assert_allclose(coarse.output.population, census().people)
    assert np.median(np.abs(coarse.output.risk / clean.output.risk - 1)) < 0.02
    assert np.nansum(coarse.raster("expected_cases")) == pytest.approx(wards().cases.sum())
    coarse.save(tmp_path / "model.ssd")
    with heard():
        model = ssd.load(tmp_path / "model.ssd")
    zones = model.aggregate(census()[["geometry"]])
    np.testing.assert_allclose(zones.fitted, coarse.output.fitted, rtol=1e-6)
    thirds = model.aggregate(blocks(3, 3))
    by_surface = sums(np.kron(census().people.to_numpy().reshape(8, 8), np.ones((2, 2))) / 4, 3, 3)
    np.testing.assert_allclose(thirds.population, by_surface)


def test_slivers_move_nobody_and_a_straddler_is_shared(clean):
    small = census()
    small.geometry = small.translate(8, -5)
    with heard() as warnings:
        out = estimate(small=small, small_covariates="green").output
    assert not warnings
    np.testing.assert_allclose(np.bincount(WARD, out.allocated), wards().cases)
    np.testing.assert_allclose(out.risk, clean.output.risk, rtol=0.03)

    small = census()
    small.loc[1, "geometry"] = translate(small.geometry[1], 60)
    with heard():
        found = estimate(small=small)
    people = (found.areas.fitted / found.areas.risk)[:2] - wards().people[:2]
    np.testing.assert_allclose(people, np.array([-0.3, 0.3]) * small.people[1])
    assert found.output.allocated.sum() == pytest.approx(wards().cases.sum())


def test_another_crs_and_order_change_nothing(clean):
    out = estimate(small=census().to_crs("EPSG:4326")[::-1], small_covariates="green").output
    np.testing.assert_allclose(out.allocated[::-1], clean.output.allocated, rtol=2e-3)


@pytest.mark.parametrize("shape", [lambda p: p, lambda p: p.buffer(8)], ids=["points", "houses"])
def test_each_address_counts_as_one_and_the_map_covers_the_rest(shape):
    places = np.random.default_rng(1).uniform(10, 390, (16, 5, 2))
    places[0, 1:] = places[0, 0]  # flats
    places += wards().bounds[["minx", "miny"]].to_numpy()[:, None]
    homes = geopandas.GeoDataFrame(geometry=[shape(Point(p)) for p in places.reshape(-1, 2)])
    with heard():
        found = estimate(small=homes.set_crs(CRS), small_population_field=None)
    np.testing.assert_allclose(found.output.population, 1)
    np.testing.assert_allclose(
        found.output.allocated.to_numpy().reshape(16, 5).sum(1), wards().cases
    )
    assert np.isfinite(found.raster()).all() and np.isfinite(found.output.risk_hi).all()


def test_a_raster_places_the_people_and_a_field_gives_the_totals():
    areas = wards(people=1.2 * wards().people)
    found = estimate(areas, population="people", population_raster=raster(PEOPLE / 7))
    people = found.raster("expected_cases") / found.raster("mean_risk")
    np.testing.assert_allclose(people[:4, :4] / people[0, 0], PEOPLE[:4, :4] / PEOPLE[0, 0], 1e-4)
    np.testing.assert_allclose(found.output.population, 1.2 * census().people)


def _with(row, **values):
    small = census()
    for name, value in values.items():
        small.loc[row, name] = value
    return small


@pytest.mark.parametrize(
    ("small", "words"),
    [
        (_with(9, geometry=box(WEST - 900, SOUTH, WEST - 700, SOUTH + 200)), "outside every area"),
        (_with(9, geometry=box(WEST - 100, SOUTH, WEST + 100, SOUTH + 200)), "reach beyond"),
        (_with(9, geometry=None), "no geometry"),
        (_with(9, people=None), "population is empty"),
        (_with(9, geometry=census().geometry[8]), "lie on one another"),
        (_with(9, geometry=translate(census().geometry[9], -90)), "lie on one another"),
        (_with(slice(9, 14), green=None), "has no value in 6 small areas"),
    ],
)
def test_a_fault_of_a_small_area_is_named(small, words):
    with heard() as warnings:
        out = estimate(small=small, small_covariates="green").output
    assert any(words in warning and "block 10" in warning for warning in warnings), warnings
    assert np.nansum(out.allocated) == pytest.approx(wards().cases.sum())


def test_an_area_without_small_areas_is_named():
    with pytest.raises(ssd.InputError, match=r"small areas .* has nobody: feature 5 \(ward 6\)"):
        estimate(small=census()[WARD != 5])
    with heard() as warnings:
        estimate(small=census()[WARD != 5].drop(index=0), population="people")
    assert any("spread evenly" in each and "ward 6" in each for each in warnings)
    assert any("as little as 75% of feature 0 (ward 1)" in each for each in warnings)


def test_a_text_field_gives_categories():
    small = census().assign(kind=np.where(census().green > 0, "town", "country"))
    effects = estimate(small=small, small_covariates="kind").effects
    assert list(effects.category) == ["town", "country"]


def test_redrawn_boundaries_keep_the_small_areas_people():
    years = stacked([wards(year=2019), wards(1, 5, 3, year=2020)])
    with heard():
        found = ssd.spacetime(years, "cases", "year", small_areas=census(), **OWN)
    zones = found.aggregate(census()[["geometry"]])
    np.testing.assert_allclose(zones.population.sum(), 2 * PEOPLE.sum())
    np.testing.assert_allclose(zones.population[:64], census().people)
    assert np.isfinite(found.raster("change")).all()


def test_a_what_if_replaces_the_fields_of_some_small_areas(clean):
    fields = {"small_covariates": "green", "small_population_field": "people"}
    same = clean.predict(small_areas=census()[::-1].to_crs("EPSG:4326"), **fields)
    for name in ("risk", "expected_cases"):
        np.testing.assert_allclose(same.raster(name), clean.raster(name), rtol=1e-5)

    ward = census()[WARD == 5].assign(greener=lambda rows: rows.green + 0.2)
    ratio = clean.predict(small_areas=ward, small_covariates="greener").raster() / clean.raster()
    np.testing.assert_allclose(ratio[4:8, 4:8], clean.effects.estimate[0] ** 0.2, rtol=0.03)
    np.testing.assert_allclose(ratio[:4], 1, rtol=1e-5)

    ward["people"] *= 2
    more = clean.predict(small_areas=ward, small_population_field="people")
    added = more.raster("expected_cases") - clean.raster("expected_cases")
    assert added.sum() == pytest.approx(wards().cases[5], rel=1e-4)
    with pytest.raises(ssd.InputError, match="a raster cannot replace them"):
        clean.predict(population_raster=raster(PEOPLE))
    with pytest.raises(ssd.InputError, match="has the shape of one of the model's"):
        clean.predict(small_areas=census(5), **fields)


def test_swapped_layers_and_a_forgotten_population_are_named():
    with heard() as warnings:
        estimate(small=census(2), small_population_field=None)
    assert any("If 'people' holds their people" in warning for warning in warnings)
    assert any("Are the two layers swapped?" in warning for warning in warnings)


def test_the_checks_hotspots_and_located_cases_take_small_areas():
    given = {**OWN, "small_areas": census(), "small_covariates": "green", "resolution": 300}
    places = np.random.default_rng(0).uniform(1, 199, (20, 2)) + census().bounds.iloc[20, :2].values
    points = geopandas.GeoDataFrame(geometry=list(map(Point, places)), crs=CRS)
    with heard():
        plain, located = (
            ssd.small_areas(wards(), "cases", case_points=each, **given) for each in (None, points)
        )
        gain = located.output.allocated / plain.output.allocated
        assert gain.idxmax() == 20 and gain[20] > 1.2
        spots = plain.hotspots()
        np.testing.assert_allclose(plain.aggregate(spots[["geometry"]]).fitted, spots.fitted, 1e-3)
        assert len(spots) and ssd.backtest(wards(), "cases", repeats=1, **given).deviance_ratio < 1
        assert np.isfinite(ssd.crossvalidate(wards(), "cases", folds=2, **given).log_score)
