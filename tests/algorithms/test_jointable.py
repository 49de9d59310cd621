"""ssd:jointable, on real files."""

import csv
import gzip
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from osgeo import gdal
from qgis.core import (
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingModelAlgorithm,
    QgsProject,
    QgsVectorLayer,
)
from running import POPULATION, SQUARES, assert_refused, by_area, read_raster, read_table, run
from shapely import wkb

from spatial_disaggregation import core
from spatial_disaggregation.core import limits
from spatial_disaggregation.core.files.geodata.features import read_features

CODES = [f"{k:03}" for k in range(1, 17)]
OLD = np.round(POPULATION * np.linspace(0.1, 0.5, 24))
BANDS = np.array([POPULATION - OLD, OLD])
PEOPLE = np.column_stack([by_area(band) for band in BANDS]).astype(int)
CASES = np.random.default_rng(3).poisson(PEOPLE * [0.002, 0.03])
RATES = CASES.sum(axis=0) / PEOPLE.sum(axis=0)
LINES = [["code", "âge", "décès", "people"]] + [
    [code, age, str(CASES[area, k]), str(PEOPLE[area, k])]
    for area, code in enumerate(CODES)
    for k, age in enumerate(["0-64", "65+"])
]


def text_file(town, lines=LINES, separator=",", encoding="utf-8", ending="\n"):
    path = Path(town.path("counts.csv"))
    path.write_bytes(ending.join(map(separator.join, lines)).encode(encoding))
    return str(path)


def converted(town, name, lines=LINES):
    path = town.path(name)
    options = ["AUTODETECT_TYPE=YES"]
    types = gdal.OpenEx(text_file(town, lines), gdal.OF_VECTOR, open_options=options)
    gdal.VectorTranslate(path, types)
    return path


def described(town, bands, names):
    path = town.raster(bands, "ages.tif")
    dataset = gdal.Open(path, gdal.GA_Update)
    for number, name in enumerate(names, 1):
        dataset.GetRasterBand(number).SetDescription(name)
    return path


def parameters(town, **changes):
    return {
        "INPUT": town.areas(code=CODES),
        "ID_FIELD": "code",
        "TABLE": text_file(town),
        "TABLE_ID_FIELD": "code",
        "COUNT_FIELD": "décès",
        "POPULATION_FIELD": "people",
        "STRATUM_FIELDS": ["âge"],
        "OUTPUT": "memory:",
        **changes,
    }


def assert_clean(town, **changes):
    found = run("ssd:jointable", parameters(town, **changes))
    columns = found.table("OUTPUT")
    np.testing.assert_array_equal(columns["cases"], CASES.sum(axis=1))
    np.testing.assert_allclose(columns["expected"], PEOPLE @ RATES, rtol=1e-9)
    assert not found.warnings
    return found


TITLED = [["Deaths, by age"], [], *LINES, [], ["Source: the register"]]


@pytest.mark.parametrize(
    "options",
    [
        {"separator": ";", "encoding": "cp1252", "ending": "\r\n"},
        {"separator": "\t", "encoding": "utf-16"},
        {"separator": "|", "encoding": "utf-8-sig", "lines": TITLED},
    ],
)
def test_a_text_file_however_it_was_saved(town, options):
    assert_clean(town, TABLE=text_file(town, **options))


@pytest.mark.parametrize("as_layer", [False, True])
def test_a_compressed_table_follows_the_same_rules_and_limits(town, monkeypatch, as_layer):
    path = town.path("counts.csv.gz")
    Path(path).write_bytes(gzip.compress(Path(text_file(town, TITLED, "|", "cp1252")).read_bytes()))
    table = QgsVectorLayer(f"/vsigzip/{path}", "counts") if as_layer else path
    assert_clean(town, TABLE=table)
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", Path(path).stat().st_size + 1)
    assert_refused("ssd:jointable", parameters(town, TABLE=table), "over the limit")


@pytest.mark.parametrize("name", ["counts.xlsx", "counts.gpkg"])
def test_a_column_for_each_year_in_other_formats(town, name):
    rows = [[code, *map(str, cases)] for code, cases in zip(CODES, CASES)]
    given = dict.fromkeys(["COUNT_FIELD", "POPULATION_FIELD", "STRATUM_FIELDS"])
    given |= {"TABLE": converted(town, name, [["code", "2019", "2020"], *rows])}
    found = run("ssd:jointable", parameters(town, COUNT_FIELDS=["2019", "2020"], **given))
    np.testing.assert_array_equal(found.table("OUTPUT")["cases"], CASES.ravel())
    assert not found.warnings


@pytest.mark.parametrize("name", ["counts.xlsx", "counts.ods", "counts.gpkg"])
def test_other_tables(town, name):
    table = converted(town, name, [[code.lstrip("0"), *rest] for code, *rest in LINES])
    assert "in spite of leading zeros" in assert_clean(town, TABLE=table).log


def test_a_geopackage_as_it_is_and_with_unsaved_edits(town):
    path = converted(town, "counts.gpkg", [*LINES, LINES[1]])
    before = Path(path).read_bytes()
    assert "same row twice" in run("ssd:jointable", parameters(town, TABLE=path)).warnings
    assert Path(path).read_bytes() == before
    layer = QgsVectorLayer(f"{path}|layername=counts", "counts")
    layer.startEditing()
    assert layer.deleteFeature(len(LINES))
    assert_clean(town, TABLE=layer)
    layer.rollBack()


def test_a_title_above_a_spreadsheets_header(town):
    titled = [["Deaths", "by", "age", "group"], *LINES, ["Source", "", "", ""]]
    assert_clean(town, TABLE=converted(town, "counts.xlsx", titled))


@pytest.mark.parametrize(
    ("line", "words"),
    [(["002", '"65+', "1", "2"], "line 4"), (["002", "65+", "1", "2", "345"], "row 4")],
)
def test_a_broken_line_is_refused(town, line, words):
    table = text_file(town, [*LINES[:3], line, *LINES[3:]])
    assert_refused("ssd:jointable", parameters(town, TABLE=table), words)


def test_a_filter_and_a_selection_are_honoured(town):
    layer = QgsVectorLayer(text_file(town, [*LINES, ["001", "unborn", "99", "5"]]), "counts")
    QgsProject.instance().addMapLayer(layer)
    layer.selectByExpression("\"âge\" <> 'unborn'")
    assert_clean(town, TABLE=QgsProcessingFeatureSourceDefinition(layer.id(), True))
    assert layer.setSubsetString("\"âge\" <> 'unborn'")
    assert_clean(town, TABLE=layer)
    QgsProject.instance().clear()


@pytest.mark.parametrize(
    ("order", "names", "population"),
    [
        ([1, 0], ["65+", "0 - 64"], "people"),
        ([0, 1], [], "people"),
        ([1, 0], ["65+", "0-64"], None),
    ],
)
def test_the_raster_of_expected_cases(town, order, names, population):
    found = assert_clean(
        town,
        POPULATION_FIELD=population,
        POPULATION_RASTER=described(town, BANDS[order], names),
        EXPECTED_RASTER="TEMPORARY_OUTPUT",
    )
    np.testing.assert_allclose(found.raster("EXPECTED_RASTER"), np.tensordot(RATES, BANDS, 1), 1e-6)


def test_bands_that_are_not_the_strata(town):
    for bands in (BANDS[::-1], BANDS[:1]):
        given = parameters(town, POPULATION_RASTER=town.raster(bands, "ages.tif"))
        assert_refused("ssd:jointable", given, "'ages'", "do not match", "'65+'")
    unchecked = parameters(town, POPULATION_RASTER=town.raster(BANDS), POPULATION_FIELD=None)
    assert "band 2 is 65+. That is a guess" in run("ssd:jointable", unchecked).warnings
    assert_refused("ssd:jointable", parameters(town, EXPECTED_RASTER="TEMPORARY_OUTPUT"), "a band")


def test_ranges_and_merged_parts_go_straight_into_a_fit(town):
    lines = [LINES[0], [*LINES[1][:2], "x", LINES[1][3]], *LINES[2:]]
    found = run(
        "ssd:jointable",
        parameters(
            town,
            INPUT=town.areas(SQUARES, code=[*CODES[:15], "015"]),
            TABLE=text_file(town, lines),
            SUPPRESSED_RANGE="0-9",
            OUTPUT=town.path("joined.gpkg"),
            UNMATCHED="memory:",
        ),
    )
    assert found.table("UNMATCHED")["cases"].tolist() == [CASES[15].sum()]
    fit = town.run(INPUT=found["OUTPUT"], POPULATION_FIELD="expected")
    assert "15 in the fit" in fit.log
    assert "1 suppressed count" in fit.log
    assert np.isfinite(fit.raster()).all()


@pytest.mark.parametrize("name", ["counts.xlsx", None])
def test_python_joins_as_the_plugin_does(town, tmp_path, name):
    table = converted(town, name) if name else text_file(town, TITLED, ";", "cp1252")
    areas, ages = town.areas(code=CODES), described(town, BANDS, ["0-64", "65+"])
    joined = core.join_table(
        *(areas, "code", table, "code", "décès"),
        population_field="people",
        stratum_fields="âge",
        population_raster=ages,
        expected_raster=tmp_path / "expected.tif",
    )
    plugin = assert_clean(town, POPULATION_RASTER=ages, EXPECTED_RASTER="TEMPORARY_OUTPUT")
    for field, values in plugin.table("OUTPUT").items():
        if field != "fid":
            np.testing.assert_array_equal(joined[field], values)
    expected = plugin.raster("EXPECTED_RASTER")
    np.testing.assert_array_equal(read_raster(tmp_path / "expected.tif"), expected)
    fit = core.disaggregate(joined, "cases", population_raster=tmp_path / "expected.tif", knots=16)
    assert fit.overall_rate == pytest.approx(1)
    with pytest.raises(core.InputError, match="also an input"):
        core.join_table(
            *(areas, "code", table, "code", "décès"),
            population_field="people",
            stratum_fields="âge",
            population_raster=ages,
            expected_raster=ages,
        )


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "cp1250"])
def test_python_reads_a_csv_with_geometry_in_any_encoding(town, encoding):
    rows = [[code, str(n), square.wkt] for code, n, square in zip(CODES, CASES[:, 1], SQUARES)]
    field = "úmrtí ř" if encoding == "cp1250" else "décès"
    path = text_file(
        town, [["Deaths"], ["code", field, "geometry"], *rows, ["A note"]], ";", encoding
    )
    found = read_features(path, None, [field], encoding if encoding == "cp1250" else None)
    assert found.columns[field] == [row[1] for row in rows]
    assert [wkb.loads(shape) for shape in found.geometries] == SQUARES


def pennsylvanias_expected_cases(folder):
    with (folder / "counts.csv").open() as file:
        rows = list(csv.DictReader(file))
    cases, people, expected = {}, {}, {}
    for row in rows:
        stratum = row["age"], row["sex"], row["race"]
        cases[stratum] = cases.get(stratum, 0) + float(row["cases"])
        people[stratum] = people.get(stratum, 0) + float(row["population"])
    for row in rows:
        stratum = row["age"], row["sex"], row["race"]
        due = float(row["population"]) * cases[stratum] / people[stratum]
        expected[row["area_id"]] = expected.get(row["area_id"], 0) + due
    return expected


def test_pennsylvania_from_table_to_map_in_one_model(qgis, data, tmp_path):
    folder, model = data / "pennsylvania_lung", QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "docs" / "table_to_map.model3"))
    assert model.validate() == (True, [])
    found = run(
        model,
        {
            "boundaries": str(folder / "areas.gpkg"),
            "boundary_code": "id",
            "table": str(folder / "counts.csv"),
            "table_code": "area_id",
            "count": "cases",
            "population": "population",
            "strata": ["race", "age", "sex"],
            "population_raster": str(folder / "population_by_stratum.tif"),
            "join:Areas": str(tmp_path / "areas.gpkg"),
            "fit:Relative risk": str(tmp_path / "risk.tif"),
            "fit:Report": str(tmp_path / "report.html"),
            "threshold": 0.9,
            "hotspots:Hotspots": str(tmp_path / "hotspots.gpkg"),
        },
    )
    areas, direct = read_table(found["join:Areas"]), pennsylvanias_expected_cases(folder)
    np.testing.assert_allclose(areas["expected"], [direct[code] for code in areas["id"]], rtol=1e-9)
    risk = found.raster("fit:Relative risk")
    assert 0.6 < np.nanmin(risk) < 1 < np.nanmax(risk) < 1.5
    assert read_table(found["hotspots:Hotspots"])["risk_lo"][0] > 0.9
    assert "There were no warnings" in (tmp_path / "report.html").read_text(encoding="utf-8")
