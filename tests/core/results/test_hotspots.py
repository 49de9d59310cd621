"""Hotspots: the rule that flags cells, and the polygons that carry it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from models import TOWN, area_means, fit, with_columns, zones_of
from shapely.geometry import box
from shapely.ops import unary_union

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.grid.grid import Grid
from spatial_disaggregation.core.grid.tracing import label_patches, trace
from spatial_disaggregation.core.report.places_report import places_report
from spatial_disaggregation.core.results.areas import area_table
from spatial_disaggregation.core.results.hotspots import HotspotSettings, find_hotspots, surest
from spatial_disaggregation.core.results.maps import Maps
from spatial_disaggregation.core.results.places import find_among_areas
from spatial_disaggregation.core.results.results import Results
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.settings import MapSettings
from spatial_disaggregation.core.simulation.layers import features_of, inputs_of

NAMES = [f"ward {k}" for k in range(len(TOWN.polygons))]


@pytest.fixture(scope="module")
def maps():
    inputs = with_columns(TOWN, {"name": NAMES, "cases": TOWN.cases})
    return Maps(fit(inputs, knots=30), MapSettings(threshold=0.8, rate_per=1000))


@pytest.fixture(scope="module")
def found(maps):
    return find_hotspots(maps)


@pytest.mark.parametrize("side", ["high", "low"])
@pytest.mark.parametrize("share", [0.02, 0.1])
def test_the_surest_cells_are_flagged_up_to_the_bound(maps, side, share):
    people, above = maps.cell_people, maps.values("exceedance")
    error = 1 - above if side == "high" else above
    flagged = surest(error, people, share)
    found = find_hotspots(maps, HotspotSettings(share, side))
    assert found.columns["population"].sum() == pytest.approx(people[flagged].sum())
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
    for shape, names in zip(found.geometries, columns["areas"]):
        touched = {
            n for n, area in zip(NAMES, TOWN.polygons) if shape.intersection(area).area > 1e-3
        }
        assert shape.is_valid
        assert set(names.split("; ")) == touched
    assert 0.09 < found.false_share <= 0.1
    assert columns["areas"][0].split("; ")[0] in found.summary()


def test_cold_spots_rank_by_their_shortfall(maps):
    low = find_hotspots(replace(maps, settings=MapSettings()), HotspotSettings(side="low"))
    assert low.title == "Cold spots (below the overall rate)"
    assert (np.diff(low.columns["excess"]) >= 0).all()
    assert low.columns["excess_hi"][0] < 0


def test_none_is_a_result(maps, found):
    none = find_hotspots(replace(maps, settings=MapSettings(threshold=100)))
    assert "No hotspot was found" in none.summary()
    assert none.population_share == none.false_share == 0
    assert [(name, column.dtype.kind) for name, column in none.columns.items()] == [
        (name, column.dtype.kind) for name, column in found.columns.items()
    ]


@pytest.mark.parametrize("side", ["high", "low"])
def test_places_are_the_surest_areas_with_their_own_estimates(maps, side):
    places, areas = find_among_areas(maps, HotspotSettings(side=side)), area_table(maps)
    columns, people = places.columns, maps.fit.data.population
    rows = [NAMES.index(name) for name in columns["name"]]
    error = 1 - areas["exceedance"] if side == "high" else areas["exceedance"]
    order = np.argsort(error)
    running = np.cumsum((error * people)[order]) / np.cumsum(people[order])
    assert set(rows) == set(order[(running <= 0.1) & (error[order] < 0.5)])
    for name, values in areas.items():
        np.testing.assert_allclose(columns[name], values[rows])
    np.testing.assert_allclose(columns["false_share"], error[rows])
    assert (np.diff(np.abs(columns["excess"][:5])) <= 0).all()
    for shape, row in zip(places.geometries, rows):
        assert shape.symmetric_difference(TOWN.polygons[row]).area < 1e-6 * shape.area
    assert 0 < columns["doubtful"].sum() < len(places)
    assert (columns["doubtful"] == (error[rows] > 0.025)).all()


def test_places_are_found_where_no_cell_is_sure_enough(maps):
    strict = HotspotSettings(1e-7)
    assert not len(find_hotspots(maps, strict))
    assert len(find_among_areas(maps, strict))


def test_the_areas_as_zones_give_the_same_places(maps, found):
    far = box(0, 0, 10, 10)
    zones = features_of([far, *TOWN.polygons], {"name": ["far", *NAMES]}, maps.fit.data.grid.crs)
    results, settings = Results(maps.fit.whole, maps.settings), HotspotSettings()
    among, own = results.places_among(zones, settings, None, RunLog()), results.places(settings)
    assert len(set(among.columns["name"]) ^ set(own.columns["name"])) <= 1
    assert among.geometries[0].equals(own.geometries[0])
    np.testing.assert_allclose(among.columns["excess"][:5], own.columns["excess"][:5], rtol=1e-4)
    assert list(among.columns) == list(own.columns) == ["name", *found.columns]
    none = results.shown_as(MapSettings(100)).places_among(zones, settings, None, RunLog())
    assert (list(none.columns), none.geometries) == (list(own.columns), [])


@pytest.mark.parametrize("threshold", [1.2, 100])
def test_the_report_lists_the_places_as_text(maps, threshold):
    names = [f"<{name}>" for name in NAMES]
    zones = features_of(TOWN.polygons, {"name": names}, maps.fit.data.grid.crs)
    results, settings = Results(maps.fit.whole, MapSettings(threshold)), HotspotSettings()
    places = results.places_among(zones, settings, None, RunLog())
    page = places_report(places, results.hotspots(settings), "cases in town", RunLog())
    assert re.findall("<td>&lt;(.*)&gt;</td>", page) == [n[1:-1] for n in places.columns["name"]]
    assert ("No high place was found" in page) == (threshold == 100)
    assert "could not be drawn" not in page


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
