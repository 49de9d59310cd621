"""QGIS, the command and Python keep a layer's own fields by the same rules."""

import csv
import re
import zipfile
from pathlib import Path

import pytest
from osgeo import ogr
from outputs_help import aggregate, appending, zones_with
from running import EPSG, SQUARES, Town, spatial_reference

import spatial_disaggregation as ssd
from spatial_disaggregation.core.cli.main import main

LONG_ID = 617700169958293503
FORMULAS = ["=SUM(A1)", "+cmd|a", "-2+3", "@a", " =1", "\t=1", "of:=1"]
HARMLESS = ["-", "--", "-5", "+1.5", "-1,234.5", "-3%", "a=b", "ward", "'=1"]


@pytest.fixture(scope="module")
def model(qgis, tmp_path_factory):
    return Town(tmp_path_factory.mktemp("model")).run(MODEL="TEMPORARY_OUTPUT")["MODEL"]


@pytest.fixture(params=["QGIS", "command"])
def write(request, town, model, capsys):
    """Aggregates to these zones. Gives the output's path, and the log."""

    def write(zones, ending):
        path = town.path(f"out.{ending}")
        if request.param == "QGIS":
            found = aggregate(model, zones, path)
            assert not found.warnings
            return path, found.log
        assert main(["aggregate", model, zones, "--out", path]) == 0
        log = capsys.readouterr().err
        assert "warning" not in log
        return path, log

    return write


def zones(town, fields, driver="GPKG", key=None):
    """`fields` has by name the type, the subtype and values, which are repeated to fill it."""
    path = town.path(f"zones.{driver.lower()}")
    dataset = ogr.GetDriverByName(driver).CreateDataSource(path)
    options = [f"FID={key}"] * bool(key)
    layer = dataset.CreateLayer("zones", spatial_reference(EPSG), ogr.wkbPolygon, options)
    for name, (kind, subtype, _) in fields.items():
        field = ogr.FieldDefn(name, kind)
        field.SetSubType(subtype)
        layer.CreateField(field)
    for row, square in enumerate(SQUARES):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkt(square.wkt))
        feature.SetFID(100 + row if key else row + 1)
        for index, (_, _, values) in enumerate(fields.values()):
            if (value := values[row % len(values)]) is not None:
                feature.SetField(index, value if isinstance(value, float) else str(value))
        layer.CreateFeature(feature)
    return path


def text(*values):
    return ogr.OFTString, ogr.OFSTNone, values


def fields_in(path):
    dataset = ogr.Open(path)
    layer = dataset.GetLayer(0)
    features = list(layer)
    return {
        field.name: (field.type, field.GetSubType(), [f.GetField(index) for f in features])
        for index, field in enumerate(layer.schema)
    }


TYPED = {
    "h3": (ogr.OFTInteger64, ogr.OFSTNone, [LONG_ID, None]),
    "floors": (ogr.OFTInteger, ogr.OFSTNone, [None, 3]),
    "urban": (ogr.OFTInteger, ogr.OFSTBoolean, [1, None, 0]),
    "share": (ogr.OFTReal, ogr.OFSTNone, [0.1, None, 2.0]),
    "seen": (ogr.OFTDateTime, ogr.OFSTNone, ["2020-01-02T03:04:05.250Z", None]),
    "born": (ogr.OFTDate, ogr.OFSTNone, ["1899-12-30", None]),
    "code": text("007", None, ""),
    "no_text": text(None),
    "no_count": (ogr.OFTInteger, ogr.OFSTNone, [None]),
}


def test_fields_keep_their_types_and_values(town, write, request):
    source = zones(town, TYPED)
    path, log = write(source, "gpkg")
    found, expected = fields_in(path), fields_in(source)
    if request.node.callspec.id == "QGIS":  # QGIS 3.22 writes no time zone or milliseconds.
        kind, _, times = found["seen"]
        assert (kind, times[0][:19], times[1]) == (ogr.OFTDateTime, "2020/01/02 03:04:05", None)
        del expected["seen"]
    assert {name: found[name] for name in expected} == expected
    assert "field '" not in log


def test_a_shapefile_keeps_the_values_that_it_has_no_type_for(town, write):
    longer = ogr.OFTInteger64, ogr.OFSTNone, [-(2**62) - 1]
    fields = {**TYPED, "longer": longer, "story": text("é" * 100, "é" * 200)}
    found = {
        name: each[2][:2] for name, each in fields_in(write(zones(town, fields), "shp")[0]).items()
    }
    assert found["h3"] == [LONG_ID, None]
    assert found["longer"] == [str(-(2**62) - 1)] * 2
    assert found["seen"][0].startswith("2020-01-02T03:04:05.25")
    assert found["story"] == ["é" * 100, "é" * 127]


def test_a_key_with_a_name_of_its_own_is_kept(town, write):
    path, _ = write(zones(town, {"name": text("a")}, key="zone_id"), "gpkg")
    assert fields_in(path)["zone_id"][2] == list(range(100, 116))


def test_pythons_frames_keep_them_too(town, model):
    source, fit = zones(town, TYPED), ssd.load(model)
    counts = Path(town.path("counts.csv"))
    counts.write_text("id,n\n" + "".join(f"{k},5\n" for k in range(16)))
    from_file = fit.aggregate(source)
    frame = from_file[[*TYPED, "geometry"]].assign(id=range(16))
    for found in (from_file, ssd.join_table(frame, "id", counts, "id", "n")):
        assert [str(found[name].dtype) for name in ("h3", "urban")] == ["Int64", "boolean"]
        assert found["h3"][0] == LONG_ID
        assert found["seen"][0].isoformat() == "2020-01-02T03:04:05.250000+00:00"


def test_the_users_field_yields_in_a_shapefile(town, write):
    names = ["population_2020", "population_2021", "median_income", "median_inc", "größenklasse"]
    path, log = write(zones(town, {name: text(name) for name in names}), "shp")
    assert "'population_2020' is kept as 'populat_in'" in log
    found = fields_in(path)
    found.pop("fid", None)
    assert found["population"][0] == ogr.OFTReal
    assert [found[name][2][0] for name in list(found)[:5]] == names
    assert list(found)[:5] == ["populat_in", "popula_in1", "median__in", "median_inc", "größenkl"]


@pytest.mark.parametrize("ending", ["gpkg", "csv", "shp", "geojson"])
def test_of_names_that_differ_only_in_case_one_is_renamed(town, write, ending):
    path, _ = write(zones(town, {"NAME": text("A"), "name": text("b")}, "GeoJSON"), ending)
    found = fields_in(path)
    assert (found["NAME"][2][0], found["name_in"][2][0]) == ("A", "b")


GUARDED = [f"'{formula}" for formula in FORMULAS] + HARMLESS


def test_no_text_in_a_csv_is_a_formula(town, write):
    source = zones(town, {"name": text(*FORMULAS, *HARMLESS), "=1+1": text("a")})
    path, log = write(source, "csv")
    assert re.search("'name', .* formula .* 7 values", log)
    with Path(path).open(newline="") as file:
        assert [row["name"] for row in csv.DictReader(file) if row["'=1+1"]] == GUARDED
    assert fields_in(write(source, "gpkg")[0])["name"][2] == FORMULAS + HARMLESS


@pytest.mark.parametrize("ending", ["csv", "xlsx", "ods"])
def test_nor_in_a_workbook_and_the_log_says_so(town, model, ending):
    layer = zones_with({"name:string": FORMULAS + HARMLESS, "h3:long": [LONG_ID] * 16})
    found = aggregate(model, layer, town.path(f"out.{ending}"))
    assert re.search("'name', .* formula .* 7 values", found.log)
    assert found.table("OUTPUT")["name"].tolist() == GUARDED
    assert found.table("OUTPUT")["h3"][0] == str(LONG_ID)
    if ending == "ods":
        with zipfile.ZipFile(found["OUTPUT"]) as book:
            assert b"table:formula" not in book.read("content.xml")


def test_nor_in_rows_that_are_added_to_a_csv(town, model):
    path = Path(town.path("all.csv"))
    path.write_text("name,risk\nfirst,1\n")
    layer = zones_with({"name:string": FORMULAS + HARMLESS})
    found = aggregate(model, layer, appending(str(path), name="name", risk="risk"))
    assert found.table("OUTPUT")["name"].tolist() == ["first", *GUARDED]
