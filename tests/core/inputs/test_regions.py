"""A region among its districts counts nobody twice."""

import geopandas
import numpy as np
import pytest
from village import PEOPLE, QUICK, blocks, heard, raster, stacked, wards

import spatial_disaggregation as ssd

DISTRICTS = wards()


def fit(areas, **more):
    with heard() as warnings:
        result = ssd.disaggregate(areas, "cases", population_raster=raster(PEOPLE), **QUICK, **more)
    return result, " ".join(warnings)


def regions(group):
    merged = DISTRICTS.assign(group=group).dissolve("group", {"cases": "sum", "people": "sum"})
    return merged.assign(name=[f"region {k}" for k in merged.index])


@pytest.fixture(scope="module")
def plain():
    return fit(DISTRICTS)[0]


@pytest.mark.parametrize(
    "layers",
    [
        [regions(0)],
        [regions(0), regions(np.arange(16) // 8)],
        [regions(np.arange(16) // 8).iloc[:1]],
        [regions(np.minimum(np.arange(16), 1))],
        [regions(0).assign(geometry=lambda own: own.buffer(500))],
    ],
    ids=["one", "two levels", "of a part", "one of one district", "with sea around it"],
)
@pytest.mark.parametrize("first", [False, True])
def test_regions_change_no_map_and_get_the_sum_of_their_areas(plain, layers, first):
    extra = stacked(layers)
    result, said = fit(stacked([extra, DISTRICTS] if first else [DISTRICTS, extra]))
    assert "region" in said and "counts once" in said and "overlap" not in said
    for name in ("risk", "upper", "expected_cases"):
        np.testing.assert_allclose(result.raster(name), plain.raster(name), rtol=1e-3)
    zones = result.aggregate(blocks(2, 2))
    assert zones.population.sum() == pytest.approx(PEOPLE.sum())
    found = result.areas.fitted[: len(extra)] if first else result.areas.fitted[16:]
    with heard():  # A region with sea is partly outside.
        np.testing.assert_allclose(found, plain.aggregate(extra[["geometry"]]).fitted, rtol=1e-3)


def test_a_region_with_more_cases_than_its_districts_says_so():
    said = fit(stacked([DISTRICTS, regions(0).assign(cases=DISTRICTS.cases.sum() + 90)]))[1]
    assert "above what its parts can add up to: 1 total, feature 16 (region 0)" in said


def test_a_region_that_its_districts_do_not_fill_is_refused_by_name():
    with pytest.raises(ssd.InputError, match=r"region 0.*whether its count includes theirs"):
        fit(stacked([DISTRICTS[:12], regions(0)]))


def test_a_district_around_its_towns_is_no_region():
    larger = blocks().scale(1.5, 1.5, origin=blocks(1, 1).geometry[0].centroid)
    towns = DISTRICTS.assign(geometry=larger).iloc[[5, 6, 9, 10]]
    around = blocks(1, 1).geometry[0].difference(towns.unary_union)
    country = geopandas.GeoDataFrame({"cases": [99.0]}, geometry=[around], crs=towns.crs)
    assert "region" not in fit(stacked([towns, country]))[1]
