"""Tables as agencies publish them, from ../shared: in QGIS, in Python and from the command."""

import csv
import itertools
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from osgeo import gdal, ogr
from running import CASES, SQUARES, assert_refused, run
from shapely.geometry import MultiPolygon, box, mapping
from test_three_ways import assert_same, by_command, by_dialog, by_python

import spatial_disaggregation as ssd
from spatial_disaggregation.core.tasks.catalogue import TASKS
from spatial_disaggregation.core.tasks.labels import with_labels

USUAL = {"areas": "areas.geojson", "id_field": "code", "table": "table.csv"}
USUAL |= {"table_id_field": "code", "count_field": "cases"}
BY_NAME = {"id_field": "name", "table_id_field": "name"}
BY_STATE = {**BY_NAME, "parent_field": "state", "table_parent_field": "state"}
TWIN = {"table": "twin.csv"}
RATES = {"population_field": "population"}
AGES = {**RATES, "stratum_fields": ["age"]}
AREA_COLUMNS = [
    f"Dengue cases {first} {second}"
    for first in ("Upper", "Lower", "Old", "New", "Great", "Little")
    for second in ("Ash", "Elm", "Oak", "Yew", "Fir", "Bay")
]
BY_MONTHS = {"period_field": "reported", "period_length": "month", "absent_rows": "zero"}
# The case, its settings, the features and cases in all, the first cases, and words of a warning.
JOINS = [
    ("running-totals", {}, 36, 21_237, [], "running totals"),
    ("running-totals", {"period_field": "month"}, 216, 21_237, [], "CUMULATIVE"),
    ("running-totals", {"cumulative": True}, 36, 4737, [82], None),
    (
        "running-totals",
        {"cumulative": True, "period_field": "month"},
        216,
        4737,
        [34, 19, 10],
        None,
    ),
    ("running-totals", TWIN, 36, 4737, [82], None),
    ("year-and-week", {"period_field": "week"}, 216, 5688, [11, 14, 15], None),
    ("year-and-week", {"period_field": "week", "year_field": "year"}, 216, 5688, [11, 14], None),
    ("namesakes", BY_NAME, 36, 4737, [82], None),
    ("namesakes", BY_STATE, 36, 4737, [82], None),
    ("namesakes", {**BY_NAME, "areas": "north.geojson"}, 18, 2342, [82], "'South: Upper Ash' (86)"),
    ("nested-causes", {}, 36, 4737, [82], None),
    (
        "nested-causes",
        {"table_filter": "cause=Chronic lung disease (J40-J47)"},
        36,
        3501,
        [66],
        None,
    ),
    ("gaps-added-up", {}, 36, 4489, [82], "310090 (Lower Oak), 310100 (Lower Yew), 310150"),
    ("gaps-added-up", {"absent_rows": "zero"}, 36, 4489, [82], None),
    ("gaps-added-up", TWIN, 36, 4737, [82], None),
    (
        "rate-through-join",
        {**RATES, "count_field": "rate_per_100k"},
        36,
        151_096.5,
        [],
        "like rates",
    ),
    ("rate-through-join", RATES, 36, 4737, [82], None),
    ("line-list", {"count_field": None}, 36, 600, [6], None),
    ("line-list", {"count_field": None, **BY_MONTHS}, 216, 600, [], None),
    (
        "line-list",
        {"count_field": "record"},
        36,
        180_300,
        [],
        "'record' of table 'table' looks like",
    ),
    ("names-spelt-otherwise", BY_NAME, 36, 4737, [82], None),
    (
        "periods-in-columns",
        {"count_field": None, "count_fields": ["2018", "2019", "2020", "2021"]},
        *(144, 4737, [24, 20, 21, 17], None),
    ),
    (
        "areas-in-columns",
        {"id_field": "name", "table": "table.tsv", "table_id_field": None, "count_field": None}
        | {"count_fields": AREA_COLUMNS, "period_field": "period"},
        *(108, 4737, [25, 31, 26], None),
    ),
    ("code-inside-label", {"table_id_field": "place"}, 36, 4737, [82], None),
    (
        "code-inside-label",
        {"table": "packed.tsv", "table_id_field": "freq,unit,geo"},
        36,
        4737,
        [82],
        None,
    ),
    ("longer-codes", {}, 36, 4737, [82, 108], None),
    ("population-in-own-table", {**AGES, "population_table": "census.csv"}, 36, 4737, [82], None),
    (
        "covariates-in-table",
        {"period_field": "month", "covariate_fields": ["rainfall"]},
        108,
        None,
        [10, 7],
        None,
    ),
    ("negative-corrections", {"corrections": True}, 36, 4684, [], None),
    ("dates-in-words", {"period_field": "date"}, 108, 4737, [36, 33, 13], None),
    ("dates-with-times", {"period_field": "date"}, 108, 2874, [12, 27, 42], None),
    ("compressed-table", {"table": "table.tsv.gz"}, 36, 4737, [82], None),
]


@pytest.fixture
def cases(qgis, data):
    return data.parent / "cases"


def located(folder, keywords):
    return {
        word: str(folder / value)
        if isinstance(value, str) and (folder / value).is_file()
        else value
        for word, value in keywords.items()
        if value is not None
    }


def in_three_ways(task, keywords, folder, capsys):
    """The outputs and the warnings, which are the same in each."""
    expected, warned = by_dialog(TASKS[task], keywords, folder / "dialog")
    for found, heard in (
        by_command(TASKS[task], keywords, folder / "command", capsys),
        by_python(TASKS[task], keywords, folder),
    ):
        assert sorted(with_labels(TASKS[task], each) for each in heard) == sorted(warned)
        for output, values in expected.items():
            assert_same(found[output], values, output)
    return expected, "\n".join(warned)


@pytest.mark.parametrize(("case", "settings", "features", "total", "first", "warning"), JOINS)
def test_a_published_table(
    cases, tmp_path, capsys, case, settings, features, total, first, warning
):
    keywords = located(cases / case, USUAL | settings)
    found, warned = in_three_ways("jointable", keywords, tmp_path, capsys)
    counts = found["output"]["cases"]
    assert len(counts) == features
    assert total is None or counts.sum() == pytest.approx(total)
    assert counts[: len(first)].tolist() == first
    assert warning in warned if warning else not warned


def join(folder, **settings):
    return ssd.join_table(**located(folder, USUAL | settings))


def test_the_figures_beside_the_cases(cases):
    ages = join(cases / "population-in-own-table", **AGES, population_table="census.csv")
    assert ages.equals(join(cases / "population-in-own-table", **AGES, **TWIN))
    assert (ages["population"][0], round(ages["expected"][0], 2)) == (6032, 97.67)
    months = join(cases / "line-list", count_field=None, **BY_MONTHS).groupby("period")["cases"]
    assert months.sum().tolist() == [94, 102, 107, 102, 107, 88]
    corrected = join(cases / "negative-corrections", corrections=True).set_index("code")["cases"]
    assert corrected[["310050", "310210", "310280"]].tolist() == [116, 91, 107]
    years = join(cases / "periods-in-columns", count_field=None, count_fields=range(2018, 2022))
    assert years.equals(join(cases / "periods-in-columns", **TWIN, period_field="year"))


def series(folder, areas, **settings):
    given = {"INPUT": areas, "COUNT_FIELD": "cases", "PERIOD_FIELD": "period", "KNOTS": 16}
    given |= {"POPULATION_RASTER": "population.tif", "REPORT": None, "EFFECTS": "memory:"}
    return run("ssd:spacetime", located(folder, given | settings))


def joined_file(folder, path, **settings):
    given = {word.upper(): value for word, value in (USUAL | settings).items()}
    given |= {"INPUT": given.pop("AREAS"), "OUTPUT": str(path)}
    return run("ssd:jointable", located(folder, given))["OUTPUT"]


def change(found):
    risk = np.nanmean(found.raster(), axis=(1, 2))
    return risk[-1] / risk[0]


@pytest.mark.parametrize(
    ("case", "settings", "times"),
    [
        ("running-totals", {"period_field": "month", "cumulative": True}, 0.137),
        ("year-and-week", {"period_field": "week"}, 3.52),
        ("dates-in-words", {"period_field": "date"}, 0.317),
        ("dates-with-times", {"period_field": "date"}, 2.54),
        ("dates-with-times", {"period_field": "date", "table": "spans.csv"}, 2.54),
    ],
)
def test_the_change_over_a_joined_table(cases, tmp_path, case, settings, times):
    found = series(cases / case, joined_file(cases / case, tmp_path / "joined.gpkg", **settings))
    assert change(found) == pytest.approx(times, rel=0.05)
    assert not found.warnings


def effect(found, name):
    effects = found.table("EFFECTS")
    return effects["estimate"][[name in term for term in effects["term"]]].item()


def test_a_covariate_from_the_table(cases, tmp_path):
    folder, chosen = cases / "covariates-in-table", {"covariate_fields": ["rainfall"]}
    assert join(folder, period_field="month", **chosen)["rainfall"][:3].tolist() == [
        117.4,
        71.5,
        151,
    ]
    areas = joined_file(folder, tmp_path / "joined.gpkg", period_field="month", **chosen)
    found = series(folder, areas, FIELD_COVARIATES="rainfall")
    assert effect(found, "rainfall") == pytest.approx(1.0042, abs=3e-4)


def test_a_climate_file_by_its_own_dates(cases, tmp_path, capsys):
    folder = cases / "netcdf-dates"
    given = {"POPULATION_RASTER": None, "POPULATION_FIELD": "people", "RESOLUTION": 50_000}
    given |= {"PERIOD_FIELD": "month"}
    year, twin = (
        series(folder, "areas.geojson", **given, LINEAR_COVARIATES=f"{n}.nc")
        for n in ("year", "twin")
    )
    year.assert_repeats(twin)
    assert effect(year, "year") == pytest.approx(1.012, abs=1e-3)
    assert not year.warnings and not twin.warnings

    fit = {"population": "people", "resolution": 50_000, "knots": 16}
    areas = folder / "areas.geojson"
    same = ssd.spacetime(areas, "cases", "month", linear=folder / "year.nc", **fit)
    np.testing.assert_allclose(same.raster("risk"), twin.raster(), rtol=1e-3)
    with pytest.raises(ssd.InputError, match="'earlier'.*'2021-01-01'.*none for '2021-04'"):
        ssd.spacetime(areas, "cases", "month", linear=folder / "earlier.nc", **fit)


def test_degrees_without_a_crs(cases, town):
    given = {"COUNT_FIELD": "cases", "POPULATION_FIELD": "population", "RESOLUTION": 500}
    given |= {"KNOTS": 16, "REPORT": None}
    folder = cases / "degrees-without-crs"
    found = run("ssd:disaggregate", {**given, "INPUT": str(folder / "areas.topojson")})
    assert "look like degrees" in found.warnings and "EPSG:4326" in found.warnings
    assert not run("ssd:disaggregate", {**given, "INPUT": str(folder / "twin.geojson")}).warnings
    with pytest.warns(UserWarning, match="look like degrees"):
        ssd.disaggregate(folder / "areas.topojson", "cases", population="population", knots=16)

    degrees = [
        box(x / 20 - 3, y / 20 + 56, x / 20 - 2.95, y / 20 + 56.05)
        for x in range(4)
        for y in range(4)
    ]
    given |= {"POPULATION_FIELD": "people", "RESOLUTION": None}
    bare = town.areas(degrees, crs=None, name="areas.shp", driver="ESRI Shapefile")
    assert "look like degrees" in run("ssd:disaggregate", {**given, "INPUT": bare}).warnings
    assert_refused("ssd:disaggregate", {**given, "INPUT": town.areas(degrees)}, "look like degrees")


def test_the_real_tables_get_no_warning(data, recwarn):
    tables = sorted(data.parent.glob("*/*/*counts.csv"))
    assert len(tables) >= 19
    for path, period in itertools.product(tables, (None, "period")):
        with path.open() as file:
            strata = [name for name in next(csv.reader(file)) if name in ("age", "sex", "race")]
        areas = path.with_name("fine.gpkg" if path.name.startswith("fine") else "areas.gpkg")
        chosen = {"stratum_fields": strata, "period_field": period, **RATES} if period else {}
        ssd.join_table(areas, "id", path, "area_id", "cases", **chosen)
    assert not [str(each.message) for each in recwarn if each.category is UserWarning]


@pytest.mark.parametrize("name", ["areas.geojson", "areas.shp", "areas.gpkg"])
def test_polygons_beside_multipolygons_give_a_conforming_geopackage(town, tmp_path, capsys, name):
    shapes = [*SQUARES[:3], MultiPolygon([SQUARES[3], SQUARES[15]])]
    features = [
        {"type": "Feature", "properties": {"code": f"A{k}"}, "geometry": mapping(shape)}
        for k, shape in enumerate(shapes)
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32631"}}
    text = json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    gdal.VectorTranslate(str(tmp_path / name), text)
    (tmp_path / "table.csv").write_text("code,cases\nA0,1\nA1,2\nA2,3\nA3,4")
    in_three_ways("jointable", located(tmp_path, {**USUAL, "areas": name}), tmp_path, capsys)
    for way in ("dialog", "command"):
        path = tmp_path / way / "joined.gpkg"
        with closing(sqlite3.connect(path)) as file:
            [[stated]] = file.execute("SELECT geometry_type_name FROM gpkg_geometry_columns")
        dataset = ogr.Open(str(path))
        kinds = {feature.GetGeometryRef().GetGeometryName() for feature in dataset.GetLayer()}
        assert kinds == {stated} == {"MULTIPOLYGON"}


@pytest.mark.parametrize(
    ("kind", "starts"),
    [
        ("year ends", ["2019-01-01", "2020-01-01", "2021-01-01"]),
        ("weeks", ["2019-05-06", "2019-05-13", "2019-05-20"]),
        ("months in Paris", ["2019-03-01", "2019-04-01", "2019-05-01"]),
    ],
)
def test_the_periods_of_a_frame_keep_their_dates(town, kind, starts):
    pandas = pytest.importorskip("pandas")
    periods = {
        "year ends": pandas.to_datetime(["2019-12-31", "2020-12-31"]),
        "weeks": pandas.period_range(starts[0], periods=2, freq="W"),
        "months in Paris": pandas.date_range(starts[0], periods=2, freq="MS", tz="Europe/Paris"),
    }[kind]
    codes = [f"A{k}" for k in range(16)]
    counts = {"code": np.repeat(codes, 2), "when": periods[[0, 1] * 16], "n": np.repeat(CASES, 2)}
    areas = ssd.join_table(
        town.areas(code=codes), "code", pandas.DataFrame(counts), "code", "n", period_field="when"
    )
    for labels in (areas["period"], counts["when"]):
        given = areas.assign(period=labels)
        fit = ssd.spacetime(given, "cases", "period", population="people", resolution=300, knots=9)
        dates = fit.areas[["date_from", "date_to"]].astype(str).drop_duplicates()
        assert dates.values.tolist() == [starts[:2], starts[1:]]


def test_a_series_itself_warns_of_running_totals_and_of_weeks(cases, tmp_path):
    folder = cases / "running-totals"
    totals = joined_file(folder, tmp_path / "totals.gpkg", period_field="month")
    assert "running totals" in series(folder, totals).warnings

    with pytest.warns(UserWarning, match="CUMULATIVE"):
        long = join(folder, period_field="month")
    fit = {"population_raster": folder / "population.tif", "knots": 9, "resolution": 500}
    months = long.pivot(index="code", columns="period", values="cases")
    wide = long.drop_duplicates("code").join(months, on="code")
    with pytest.warns(UserWarning, match="running totals"):
        ssd.spacetime(wide, count_fields=list(months), **fit)

    new = join(folder, **TWIN, period_field="month")
    new = new.assign(week=[51, 52, 53, 1, 2, 3] * 36, epiweek=[*range(202107, 202113)] * 36)
    with pytest.warns(UserWarning, match="'week'.*pass a new year"):
        ssd.spacetime(new, "cases", "week", **fit)
    assert ssd.spacetime(new, "cases", "epiweek", **fit).areas["period"].iloc[0] == "2021-W07"
