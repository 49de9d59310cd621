"""Hotspots: the rule that flags cells, and the polygons that carry it."""

from dataclasses import replace

import numpy as np
import pytest
from models import TOWN, area_means, fit, with_columns, zones_of
from shapely.geometry import box
from shapely.ops import unary_union

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.grid.grid import Grid
from spatial_disaggregation.core.grid.tracing import label_patches, trace
from spatial_disaggregation.core.results.hotspots import HotspotSettings, find_hotspots, flag_cells
from spatial_disaggregation.core.results.maps import Maps
from spatial_disaggregation.core.settings import MapSettings
from spatial_disaggregation.core.simulation.layers import features_of, inputs_of

NAMES = [f"ward {k}" for k in range(len(TOWN.polygons))]


@pytest.fixture(scope="module")
def maps():
    inputs = with_columns(TOWN, {"name": NAMES, "cases": TOWN.cases})
    return Maps(fit(inputs, knots=30), MapSettings(threshold=1.2, rate_per=1000))


@pytest.fixture(scope="module")
def found(maps):
    return find_hotspots(maps)


@pytest.mark.parametrize("side", ["high", "low"])
@pytest.mark.parametrize("share", [0.02, 0.1])
def test_the_surest_cells_are_flagged_up_to_the_bound(maps, side, share):
    flagged, people = flag_cells(maps, HotspotSettings(share, side)), maps.cell_people
    above = maps.values("exceedance")
    error = 1 - above if side == "high" else above
    assert error[flagged].max() < min(error[~flagged].min(), 0.5)
    assert np.average(error[flagged], weights=people[flagged]) <= share
    next_error = error[~flagged & (people > 0)].min()
    more = error <= next_error
    assert next_error >= 0.5 or np.average(error[more], weights=people[more]) > share


def test_the_fields_are_those_of_the_polygons_as_zones(maps, found):
    zones = features_of(found.geometries, {}, maps.fit.data.grid.crs)
    again, columns = zones_of(maps, zones), found.columns
    assert len(found) > 3
    for name in ("population", "fitted", "risk", "coverage"):
        np.testing.assert_allclose(columns[name], again[name], rtol=1e-5)
    for name in ("risk_lo", "risk_hi"):
        np.testing.assert_allclose(columns[name][0], again[name][0], rtol=0.03)
    assert set(again) <= set(columns)
    usual = columns["population"] * TOWN.cases.sum() / maps.cell_people.sum()
    for end in ("", "_lo", "_hi"):
        np.testing.assert_allclose(columns[f"excess{end}"], columns[f"fitted{end}"] - usual, 1e-6)


def test_ranks_names_and_numbers(maps, found):
    columns = found.columns
    assert columns["rank"].tolist() == list(range(1, len(found) + 1))
    assert (np.diff(columns["excess"]) <= 0).all()
    np.testing.assert_allclose(
        np.bincount(found.cell_rank, maps.cell_people)[1:], columns["population"]
    )
    for shape, names in zip(found.geometries, columns["areas"]):
        touched = {
            n for n, area in zip(NAMES, TOWN.polygons) if shape.intersection(area).area > 1e-3
        }
        assert shape.is_valid
        assert set(names.split("; ")) == touched
    assert 0.09 < found.numbers()["EXPECTED_FALSE_SHARE"] <= 0.1
    assert columns["areas"][0].split("; ")[0] in found.summary()


def test_cold_spots_rank_by_their_shortfall(maps):
    low = find_hotspots(replace(maps, settings=MapSettings()), HotspotSettings(side="low"))
    assert low.title == "Cold spots (below the overall rate)"
    assert (np.diff(low.columns["excess"]) >= 0).all()
    assert low.columns["excess_hi"][0] < 0


def test_none_is_a_result(maps, found):
    none = find_hotspots(replace(maps, settings=MapSettings(threshold=100)))
    assert "No hotspot was found" in none.summary()
    assert "Taken whole" not in none.summary()
    assert set(none.numbers().values()) == {0} == set(none.cell_rank)
    assert [(name, column.dtype.kind) for name, column in none.columns.items()] == [
        (name, column.dtype.kind) for name, column in found.columns.items()
    ]


def test_where_no_cell_is_sure_enough_the_sure_areas_are_named(maps):
    none = find_hotspots(maps, HotspotSettings(1e-300))
    surest = maps.exceedance(maps.fit.levels.marginals).argmax()
    assert not len(none)
    assert f"({NAMES[surest]}; " in none.summary()


def test_sure_areas_that_no_hotspot_touches_are_counted(maps):
    few = find_hotspots(maps, HotspotSettings(0.02))
    sure = np.array(NAMES)[maps.exceedance(maps.fit.levels.marginals) > 0.95]
    left = set(sure) - set("; ".join(few.columns["areas"]).split("; "))
    assert 0 < len(left) < len(sure)
    assert f"Taken whole, {len(left)} other area" in few.summary()


def test_the_published_variant_and_averages():
    published = find_hotspots(
        Maps(fit(inputs_of(TOWN), variant="published", knots=30), MapSettings())
    )
    assert published.columns["excess_lo"][0] > 0
    values = area_means(TOWN, TOWN.log_risk)
    maps = Maps(fit(inputs_of(TOWN, values), likelihood="gaussian", knots=30), MapSettings())
    columns = find_hotspots(maps).columns
    np.testing.assert_allclose(columns["excess"], columns["risk"] - maps.overall)
    assert (np.diff(columns["excess"] * columns["population"]) <= 0).all()


@pytest.mark.parametrize("share", [0, -0.1, 10, np.nan])
def test_a_false_share_must_be_a_fraction(share):
    with pytest.raises(InputError, match="such as 0.1"):
        HotspotSettings(share)


def test_tracing_keeps_holes_corners_and_the_ends_of_rows():
    grid = Grid((100, 2, 0, 50, 0, -3), 12, 9, "")
    cells = np.flatnonzero(np.random.default_rng(0).random(12 * 9) < 0.6)
    squares = [
        box(100 + 2 * c, 47 - 3 * r, 102 + 2 * c, 50 - 3 * r) for r, c in zip(*np.divmod(cells, 9))
    ]
    assert trace(cells, grid).equals(unary_union(squares))
    assert label_patches(np.array([0, 8, 10, 18]), grid).tolist() == [0, 1, 0, 0]
