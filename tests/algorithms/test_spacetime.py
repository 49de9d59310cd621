"""ssd:spacetime in QGIS, and its saved series in the other algorithms."""

from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsExpressionContextUtils,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProject,
)
from qgis.PyQt.QtCore import QDateTime, QSize, Qt
from running import (
    COVARIATE,
    PEOPLE,
    POPULATION,
    SQUARES,
    Town,
    assert_refused,
    by_area,
    changed,
    run,
)
from shapely.ops import unary_union

YEARS = [2017, 2018, 2020]
# The north-west corner rises sixfold.
RISE = np.array([changed([1] * 16, at0=factor) for factor in (1, 2, 6)])
COUNTS = np.random.default_rng(3).poisson(by_area(POPULATION * np.exp(-5 + COVARIATE / 2)) * RISE)
NAMES = [f"ward {k + 1}" for k in range(16)]


def long(town, rows=range(48), **columns):
    columns = {
        "ward": NAMES * 3,
        "cases": COUNTS.ravel(),
        "people": PEOPLE * 3,
        "year": np.repeat(YEARS, 16),
        **columns,
    }
    chosen = {name: [values[row] for row in rows] for name, values in columns.items()}
    return town.areas([SQUARES[row % 16] for row in rows], **chosen)


def given(town, **changes):
    return town.parameters(**{"INPUT": long(town), "PERIOD_FIELD": "year", **changes})


def fit(town, **changes):
    return run("ssd:spacetime", given(town, **changes))


def band_names(path):
    dataset = gdal.Open(path)
    return [dataset.GetRasterBand(k + 1).GetDescription() for k in range(dataset.RasterCount)]


@pytest.fixture(scope="module")
def series(qgis, tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("series"))
    files = {"MODEL": "fit.ssd", "REPORT": "report.html", "AREAS": "areas.gpkg"}
    return fit(
        town,
        FORECAST=1,
        NAME_FIELD="ward",
        **{name: town.path(file) for name, file in files.items()},
    )


@pytest.fixture(scope="module")
def plain(qgis, tmp_path_factory):
    return fit(Town(tmp_path_factory.mktemp("plain")))


def test_there_is_a_named_band_for_each_period_and_the_rise_is_found(series, plain):
    assert not series.warnings
    assert band_names(series["RISK"]) == ["2017", "2018", "2020", "2021 (forecast)"]
    change, chance = series.raster("CHANGE"), series.raster("CHANGE_PROBABILITY")
    assert (series.raster("CHANGE_LOWER") < change).all()
    assert (series.raster("CHANGE_UPPER") > change).all()
    assert 3 < np.median(change[:6, :6]) < 8
    assert chance[:6, :6].min() > 0.9
    assert 0.8 < np.median(change[12:, 12:]) < 1.25
    assert series["OVERALL_CHANGE"] == pytest.approx(COUNTS[2].sum() / COUNTS[0].sum(), rel=0.05)
    np.testing.assert_allclose(series.raster()[:3], plain.raster(), rtol=1e-5)


def test_areas_and_zones_have_their_change_and_the_map_where_it_is_beyond_the_overall(series, town):
    relative = series.raster("RELATIVE_CHANGE")
    np.testing.assert_allclose(relative * series["OVERALL_CHANGE"], series.raster("CHANGE"), 1e-4)
    chance = series.raster("RELATIVE_CHANGE_PROBABILITY")
    assert chance[:6, :6].min() > 0.9 > 0.5 > np.median(chance[12:, 12:])
    areas, corner = series.table("AREAS"), SQUARES[0].centroid.buffer(SQUARES[0].length / 40)
    shapes = town.areas([*SQUARES, unary_union(SQUARES), corner], cases=[0] * 18, people=[1] * 18)
    zones = run("ssd:aggregate", {"MODEL": series["MODEL"], "ZONES": shapes, "OUTPUT": "memory:"})
    zones = {name: np.reshape(column, (4, 18)) for name, column in zones.table("OUTPUT").items()}
    for name in ("change", "change_lo", "change_hi", "p_rise"):
        np.testing.assert_allclose(zones[name][:3, :16].ravel(), areas[name], rtol=2e-3)
    np.testing.assert_allclose(zones["change"][0], zones["risk"][2] / zones["risk"][0], 1e-6)
    assert zones["change"][0, 16] == pytest.approx(series["OVERALL_CHANGE"], rel=0.01)
    assert areas["change_lo"][0] < 6 < areas["change_hi"][0]
    widths = zones["change_hi"][0] / zones["change_lo"][0]
    assert widths[16] < widths[0] < widths[17]


def test_a_series_of_an_earlier_release_refuses_what_it_lacks_by_name(town):
    model = str(Path(__file__).parent.parent / "data" / "format3_series.ssd")
    wanted = {"MODEL": model, "RELATIVE_CHANGE": "TEMPORARY_OUTPUT"}
    assert_refused("ssd:predict", wanted, "earlier release", "no RELATIVE_CHANGE")
    zones = run("ssd:aggregate", {"MODEL": model, "ZONES": town.areas(), "OUTPUT": "memory:"})
    assert "change" not in zones.table("OUTPUT")
    assert "no change, change_lo" in zones.log


def test_the_report_names_the_rising_area_first(series):
    page = Path(series["REPORT"]).read_text(encoding="utf-8")
    assert "could not be drawn" not in page
    assert page.count("<img") == 4 + 4
    assert page.split("<th>Rose more than the region")[1].split("<td>")[1].startswith("ward 1<")


def test_wide_data_and_any_order_of_rows_give_the_same_maps(town, plain):
    wide = town.areas(**{f"n{year}": counts for year, counts in zip(YEARS, COUNTS)})
    fields = {"COUNT_FIELDS": [f"n{year}" for year in YEARS], "COUNT_FIELD": None}
    fit(town, INPUT=wide, PERIOD_FIELD=None, **fields).assert_repeats(plain)
    rows = np.random.default_rng(1).permutation(48)
    shuffled = fit(town, INPUT=long(town, rows), AREAS=town.path("areas.gpkg"))
    shuffled.assert_repeats(plain, 2e-3)
    areas = shuffled.table("AREAS")
    assert list(areas["period"]) == [f"{year:.0f}" for year in areas["year"]]
    assert np.corrcoef(areas["fitted"], areas["cases"])[0, 1] > 0.97


def test_one_period_is_the_plain_fit(town, clean):
    alone = fit(town, INPUT=town.areas(year=[2020] * 16))
    alone.assert_repeats(clean, 0)
    assert "only one period" in alone.warnings
    assert "CHANGE" not in alone.results


def test_each_period_takes_its_own_bands(town, plain):
    bands = town.raster([POPULATION, POPULATION, 2 * POPULATION], "people.tif")
    doubled = fit(town, POPULATION_RASTER=bands)
    assert doubled["OVERALL_CHANGE"] == pytest.approx(plain["OVERALL_CHANGE"] / 2, rel=0.05)
    assert "in order, from 2017 to 2020" in doubled.log


def test_doubtful_bands_and_an_empty_last_period_are_warned_of(town):
    ages = town.raster([POPULATION] * 3, "ages.tif")
    dataset = gdal.Open(ages, gdal.GA_Update)
    for band, name in enumerate(("young", "middle", "old"), 1):
        dataset.GetRasterBand(band).SetDescription(name)
    del dataset
    layer = long(town, cases=[*COUNTS[:2].ravel(), *[None] * 16])
    warnings = fit(town, INPUT=layer, POPULATION_RASTER=ages).warnings
    assert "its bands are named 'young'" in warnings
    assert "no count in 2020" in warnings


def test_gaps_suppressed_counts_and_a_period_with_no_case_are_mapped(town):
    cases = changed([str(count) for count in COUNTS.ravel()], at3="<60", at40=None)
    cases[16:32] = ["0"] * 16
    done = fit(town, INPUT=long(town, [*range(46)], cases=cases), AREAS=town.path("areas.gpkg"))
    assert "2 in 2020" in done.warnings
    risks = done.raster()
    assert np.isfinite(risks).all()
    assert risks[1].mean() < risks[0].mean() / 10
    assert len(done.table("AREAS")["risk"]) == 46


def test_prevalences_and_averages_change_in_their_own_units(town, tmp_path):
    saved = {"MODEL": str(tmp_path / "fit.ssd"), "REPORT": str(tmp_path / "report.html")}
    values = np.tile(np.linspace(-4, 4, 16), 3) + np.repeat([0, 1, 5], 16)
    means = fit(
        town,
        INPUT=long(town, cases=values, se=[0.1] * 48),
        LIKELIHOOD=2,
        STANDARD_ERROR_FIELD="se",
        **saved,
    )
    assert not means.warnings
    np.testing.assert_allclose(means.raster("CHANGE"), 5, atol=0.1)
    run("ssd:predict", {"MODEL": saved["MODEL"]}).assert_repeats(means, 0)
    positives = np.repeat([2000, 3000, 5000], 16) + np.tile(np.arange(16), 3)
    layer = long(town, cases=positives, tested=[10_000] * 48)
    odds = fit(town, INPUT=layer, LIKELIHOOD=1, TESTED_FIELD="tested", **saved)
    assert not odds.warnings
    np.testing.assert_allclose(odds.raster("CHANGE"), 4, rtol=0.03)


def test_a_saved_series_gives_its_maps_again_and_what_ifs(series, town):
    saved = {"MODEL": series["MODEL"]}
    change = {"CHANGE_LOWER": "TEMPORARY_OUTPUT"}
    again = run("ssd:predict", {**saved, **change})
    again.assert_repeats(series, 0)
    np.testing.assert_array_equal(again.raster("CHANGE_LOWER"), series.raster("CHANGE_LOWER"))
    greener = town.raster([COVARIATE, COVARIATE, COVARIATE - 0.1], "green.tif")
    ratios = (
        run("ssd:predict", {**saved, "LINEAR_COVARIATES": [greener]}).raster() / series.raster()
    )
    assert_refused("ssd:predict", {**saved, **change, "LINEAR_COVARIATES": [greener]}, "what-if")
    np.testing.assert_allclose(ratios[:2], 1, rtol=1e-4)
    np.testing.assert_allclose(ratios[2:], np.exp(-0.05), rtol=0.02)


def test_a_saved_series_gives_each_period_on_other_boundaries(series, town):
    zones = town.areas([SQUARES[0], unary_union(SQUARES[1:])])
    parameters = {"MODEL": series["MODEL"], "ZONES": zones, "OUTPUT": town.path("zones.gpkg")}
    table, areas = run("ssd:aggregate", parameters).table("OUTPUT"), series.table("AREAS")
    assert list(table["name"]) == NAMES[:2] * 4
    assert list(table["period"][::2]) == ["2017", "2018", "2020", "2021"]
    assert list(table["forecast"][::2]) == [0, 0, 0, 1]
    fitted = areas["fitted"].reshape(3, 16)
    np.testing.assert_allclose(table["fitted"][0:6:2], fitted[:, 0], rtol=1e-4)
    np.testing.assert_allclose(table["fitted"][1:6:2], fitted[:, 1:].sum(axis=1), rtol=1e-4)


def test_a_saved_series_gives_each_period_its_hotspots(series, town):
    found = run(
        "ssd:hotspots",
        {"MODEL": series["MODEL"], "THRESHOLD": 2.5, "OUTPUT": town.path("spots.gpkg")},
    )
    table = found.table("OUTPUT")
    assert "2017" not in table["period"]
    assert table["areas"][table["period"] == "2020"][0].split(";")[0] == "ward 1"
    assert found["HOTSPOT_COUNT"] == (table["period"] == "2020").sum()


def loaded(algorithm, parameters, output):
    """Styled as the dialog would."""
    wanted = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", QgsProject.instance())
    done = run(algorithm, {**parameters, output: wanted})
    ((path, details),) = done.context.layersToLoadOnCompletion().items()
    layer = done[output]
    layer = (
        QgsProcessingUtils.mapLayerFromString(path, done.context)
        if isinstance(layer, str)
        else layer
    )
    details.postProcessor().postProcessLayer(layer, done.context, done.feedback)
    return done, layer


def corner_colour(layer, year=None):
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setOutputSize(QSize(48, 48))
    settings.setExtent(layer.extent())
    if year:
        ends = (
            QDateTime.fromString(f"{y}-01-01T00:00:00Z", Qt.DateFormat.ISODate)
            for y in (year, year + 1)
        )
        settings.setIsTemporal(True)
        settings.setTemporalRange(QgsDateTimeRange(*ends, True, False))
    context = settings.expressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage().pixelColor(6, 6).name()


@pytest.mark.parametrize("kind", ["features", "bands"])
def test_layers_show_the_last_observed_period_and_play_in_time(series, town, kind):
    saved = {"MODEL": series["MODEL"]}
    if kind == "features":
        _done, layer = loaded("ssd:aggregate", {**saved, "ZONES": town.areas()}, "OUTPUT")
    else:
        _done, layer = loaded("ssd:predict", saved, "RISK")
        assert layer.renderer().usesBands() == [3]
        if Qgis.QGIS_VERSION_INT < 33800:
            pytest.skip("bands play in the Temporal Controller from QGIS 3.38")
    assert corner_colour(layer) == corner_colour(layer, 2020) != corner_colour(layer, 2017)
    assert corner_colour(layer, 2017) != corner_colour(layer, 2019) == "#ffffff"


@pytest.mark.parametrize(
    ("columns", "changes", "words"),
    [
        ({"year": ["before"] * 24 + ["after"] * 24}, {}, ["cannot be put in order", "'before'"]),
        ({"year": changed([2020] * 48, at5=None)}, {}, ["has no period in 'year'"]),
        ({"year": [2020] * 32 + [2021] * 16}, {}, ["same polygon more than once", "POOL_FIELD"]),
        ({}, {"PERIOD_FIELD": None}, ["either a count and a period field"]),
        ({}, {"COUNT_FIELDS": ["cases"]}, ["either a count and a period field"]),
        ({}, {"FORECAST": 105}, ["limit is 0 to 104"]),
        ({}, {"VARIANT": 1}, ["published variant has no periods"]),
    ],
)
def test_bad_periods_are_refused(town, columns, changes, words):
    assert_refused("ssd:spacetime", given(town, INPUT=long(town, **columns), **changes), *words)


def test_too_many_periods_and_stray_bands_are_refused(town):
    daily = town.areas(SQUARES[:1] * 1101, cases=[1] * 1101, people=[9] * 1101, year=range(1101))
    assert_refused("ssd:spacetime", given(town, INPUT=daily), "1,101 periods", "limit is 1,100")
    two = given(town, POPULATION_RASTER=town.raster([POPULATION] * 2))
    assert_refused("ssd:spacetime", two, "2 bands for 3 periods")
