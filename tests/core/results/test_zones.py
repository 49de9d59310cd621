"""Zones laid over the areas, and the draws of their sums."""

import numpy as np
import pytest
from shapely.geometry import Point, box
from village import CELL, PEOPLE, QUICK, SOUTH, WEST, blocks, heard, raster, wards

import spatial_disaggregation as ssd
from spatial_disaggregation.core import threads
from spatial_disaggregation.core.within import draws

BOUNDS = ["risk_lo", "risk_hi"]


@pytest.fixture(scope="module")
def fit():
    return ssd.disaggregate(wards(), "cases", population_raster=raster(PEOPLE), **QUICK)


def test_coverage_is_the_share_in_any_area_where_areas_overlap_and_leave_gaps():
    areas, random = wards(), np.random.default_rng(0)
    areas.geometry = [
        shape.buffer(by) for shape, by in zip(areas.geometry, [130, 0, -70, 0, *[0] * 11, 60])
    ]
    centres = random.uniform(-2, 18, (150, 2)) * CELL + [WEST, SOUTH]
    shapes = [Point(centre).buffer(random.uniform(20, 300), 2) for centre in centres]
    zones = blocks(1, 151).set_geometry([*shapes, box(*areas.total_bounds)], crs=areas.crs)
    with heard():
        fit = ssd.disaggregate(areas, "cases", population_raster=raster(PEOPLE), **QUICK)
        found = fit.aggregate(zones).coverage
    land = areas.geometry[0]
    for shape in areas.geometry:
        land = land.union(shape)
    expected = [zone.intersection(land).area / zone.area for zone in zones.geometry]
    np.testing.assert_allclose(found, expected, atol=1e-8)
    assert min((found == 0).sum(), (found == 1).sum(), (found % 1 > 0).sum()) > 10


def test_the_number_of_threads_changes_no_zone(fit, monkeypatch):
    found = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        found.append(fit.aggregate(blocks(11, 11))[[*BOUNDS, "pred_lo", "pred_hi"]])
    np.testing.assert_array_equal(*found)


def test_normals_from_the_pool_give_the_intervals_of_new_ones(fit, monkeypatch):
    pooled = np.log(fit.aggregate(blocks(5, 5))[BOUNDS].to_numpy())
    monkeypatch.setattr(draws, "_POOL", 1)
    new = np.log(fit.aggregate(blocks(5, 5))[BOUNDS].to_numpy())
    ratios = np.diff(pooled) / np.diff(new)
    assert 0 < np.abs(ratios - 1).max() < 0.08
    assert ratios.mean() == pytest.approx(1, abs=0.015)
