"""No output costs the user an input, another output, or a table beside it."""

import gc
import os
import shutil
import sqlite3
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from osgeo import gdal, ogr
from outputs_help import defined, files_in, named, refused_before_the_fit, tables_in
from qgis.core import (
    QgsField,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from qgis.PyQt.QtCore import QUrl
from running import CASES, LEFT, POPULATION, SQUARES, TOP, read_raster, run

from spatial_disaggregation.core.files.claims import Claim
from spatial_disaggregation.core.files.sidecars import sidecars


@pytest.fixture
def case(data, qgis, tmp_path):
    def copied(name):
        folder = tmp_path / name
        folder.mkdir()
        for file in (data.parent / "cases" / name).iterdir():
            shutil.copyfile(file, folder / file.name)
        given = {"COUNT_FIELD": "cases", "KNOTS": 16, "REPORT": None}
        return folder, {**given, "POPULATION_RASTER": str(folder / "population.tif")}

    return copied


@pytest.fixture
def project(qgis):
    yield QgsProject.instance()
    QgsProject.instance().removeAllMapLayers()


def delimited(path, query="wktField=WKT&crs=EPSG:32633"):
    return QgsVectorLayer(f"{Path(path).as_uri()}?type=csv&{query}", "text", "delimitedtext")


def counts_csv(town):
    path = Path(town.path("my counts.csv"))
    path.write_text("name,n\n" + "".join(f"ward {i + 1},{n}\n" for i, n in enumerate(CASES)))
    return str(path)


def store(town, name="store.gpkg", driver="GPKG"):
    """A container with the tables areas and farms."""
    path, areas = town.path(name), town.areas()
    gdal.VectorTranslate(path, areas, format=driver)
    gdal.VectorTranslate(path, areas, format=driver, layerName="farms", accessMode="update")
    return path


def assert_spared(town, file, **changes):
    before = files_in(Path(file).parent)
    refused_before_the_fit(town.parameters(**changes), Path(file).name, "also an input")
    assert files_in(Path(file).parent) == before


def test_a_delimited_text_input_is_spared(case):
    folder, given = case("output-over-input")
    before, path = files_in(folder), str(folder / "areas.csv")
    refused_before_the_fit({**given, "INPUT": delimited(path), "AREAS": path}, "areas.csv")
    assert files_in(folder) == before


@pytest.mark.parametrize(
    "spelling",
    ["{}", "{}|layername=AREAS", "ogr:dbname='{}' table=\"areas\" (geom)", "ogr:{}", "option"],
)
def test_an_inputs_table_is_spared_however_the_output_is_written(town, spelling):
    path = town.areas()
    output = named(path, "areas") if spelling == "option" else spelling.format(path)
    assert_spared(town, path, INPUT=path, AREAS=output)
    assert_spared(town, path, INPUT=f"{path}|layername=areas", AREAS=output)


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_spared_under_another_name(town, link):
    path, other = town.raster(POPULATION), town.path("other.tif")
    link(path, other)
    assert_spared(town, other, POPULATION_RASTER=path, RISK=os.path.relpath(other))


def test_a_part_of_an_input_is_spared(town):
    shapefile = town.areas(name="areas.shp", driver="ESRI Shapefile")
    table = shapefile.replace(".shp", ".dbf")
    assert_spared(town, table, INPUT=shapefile, EFFECTS=table)
    archive = town.path("areas.shp.zip")
    with zipfile.ZipFile(archive, "w") as file:
        for part in Path(shapefile).parent.iterdir():
            file.write(part, part.name)
    assert_spared(
        town, archive, INPUT=QgsVectorLayer(f"/vsizip/{archive}/areas.shp"), MODEL=archive
    )


def test_the_tiles_of_a_mosaic_are_spared(town):
    tile, inner, outer = town.raster(POPULATION), town.path("in.vrt"), town.path("out.vrt")
    gdal.BuildVRT(inner, [tile]).FlushCache()
    gdal.BuildVRT(outer, [inner]).FlushCache()
    assert_spared(town, tile, POPULATION_RASTER=outer, RISK=tile)
    assert_spared(town, tile, LINEAR_COVARIATES=[QgsRasterLayer(inner)], UPPER=tile)


def test_the_source_of_a_computed_raster_is_spared(town):
    path = town.raster(POPULATION)
    uri = (
        f"?crs=EPSG:32631&extent={LEFT},{TOP - 2400},{LEFT + 2400},{TOP}&width=24&height=24"
        f'&formula="a@1"&a:uri={path}&a:provider=gdal'
    )
    assert_spared(
        town, path, POPULATION_RASTER=QgsRasterLayer(uri, "a", "virtualraster"), RISK=path
    )


@pytest.mark.parametrize("load", [QgsVectorLayer, lambda path: delimited(path, "geomType=none")])
def test_a_joined_table_is_spared(town, load):
    path, areas, join = counts_csv(town), QgsVectorLayer(town.areas()), QgsVectorLayerJoinInfo()
    table = load(path)
    join.setJoinLayer(table)
    join.setJoinFieldName("name")
    join.setTargetFieldName("name")
    assert areas.addJoin(join)
    assert_spared(town, path, INPUT=areas, EFFECTS=path)


def test_the_sources_of_virtual_layers_and_fields_are_spared(town, project):
    path, table = town.areas(), counts_csv(town)
    project.addMapLayer(QgsVectorLayer(path, "wards"))
    project.addMapLayer(QgsVectorLayer(table, "counts"))
    embedded = f"?layer=ogr:{bytes(QUrl.toPercentEncoding(path)).decode()}:a:UTF-8"
    for uri in (embedded, "?query=select * from wards"):
        assert_spared(town, path, INPUT=QgsVectorLayer(uri, "virtual", "virtual"), AREAS=path)
    areas = QgsVectorLayer(town.areas())
    field = QgsField(areas.fields().field("cases"))
    field.setName("n")
    areas.addExpressionField("attribute(get_feature('counts', 'name', name), 'n')", field)
    assert_spared(town, table, INPUT=areas, EFFECTS=table)


def test_the_tables_behind_a_view_or_a_filter_are_spared(town):
    path = store(town)
    dataset = ogr.Open(path, 1)
    dataset.ExecuteSQL("CREATE VIEW chosen AS SELECT name FROM farms")
    del dataset
    layer = QgsVectorLayer(f"{path}|layername=areas|subset=name IN (SELECT name FROM chosen)")
    refused_before_the_fit(town.parameters(INPUT=layer, AREAS=named(path, "farms")), "'farms'")


def test_the_saved_model_is_spared(town):
    model, link = town.run(MODEL=town.path("fit.ssd"))["MODEL"], town.path("risk.tif")
    Path(link).symlink_to(model)
    refused_before_the_fit({"MODEL": model, "RISK": link}, "also an input", algorithm="predict")


def test_a_named_table_joins_the_others(case):
    folder, given = case("geopackage-with-other-tables")
    path = str(folder / "store.gpkg")
    before = tables_in(path)
    given.update(INPUT=str(folder / "areas.gpkg"), AREAS=named(path, "estimates"))
    assert run("ssd:disaggregate", given)["AREAS"] == f"{path}|layername=estimates"
    assert tables_in(path) == {**before, "estimates": 36}


@pytest.mark.parametrize(
    ("name", "driver"), [("s.gpkg", "GPKG"), ("s.sqlite", "SQLite"), ("s.gdb", "OpenFileGDB")]
)
def test_a_container_keeps_its_tables_and_may_hold_the_input(town, name, driver):
    path = store(town, name, driver)
    for count in (16, 12):
        areas = QgsVectorLayer(f"{path}|layername=areas")
        areas.setSubsetString(
            "name LIKE '%'" if count == 16 else "name NOT LIKE '% 1_' OR name < 'ward 13'"
        )
        found = town.run(INPUT=areas, AREAS=path, EFFECTS=named(path, "effects"))
        assert tables_in(path) == {"areas": 16, "farms": 16, "s": count, "effects": 1}
        assert found.table("AREAS")["cases"].tolist() == CASES[:count]
        assert "keeps its other tables" in found.log


def test_two_outputs_share_a_new_geopackage_but_not_a_table(town):
    path = town.path("new.gpkg")
    found = town.run(AREAS=named(path, "a"), EFFECTS=f"ogr:dbname='{path}' table=\"e\"")
    assert tables_in(path) == {"a": 16, "e": 1}
    assert found.table("EFFECTS")["term"].tolist() == ["green"]
    for path in (path, town.path("newer.gpkg")):  # noqa: B020
        for areas, effects in ((path, path), (named(path, "x"), f"{path}|layername=X")):
            refused_before_the_fit(town.parameters(AREAS=areas, EFFECTS=effects), "another output")
    shapefile = town.path("out.shp")
    parameters = town.parameters(AREAS=shapefile, EFFECTS=shapefile.replace(".shp", ".dbf"))
    refused_before_the_fit(parameters, "out.dbf", "another output")


def test_a_raster_in_a_geopackage_is_spared(town):
    path = town.path("people.gpkg")
    gdal.Translate(path, town.raster(POPULATION.astype("f4")), format="GPKG")
    refused_before_the_fit(town.parameters(AREAS=path), "table 'people'", "another table name")
    town.run(POPULATION_RASTER=path, AREAS=named(path, "estimates"))
    assert tables_in(path) == {"estimates": 16}
    assert read_raster(path).tolist() == POPULATION.tolist()


def test_a_workbook_with_other_sheets_is_refused(town):
    path = store(town, "book.xlsx", "XLSX")
    refused_before_the_fit(town.parameters(EFFECTS=named(path, "effects")), "book.xlsx", "farms")


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


def test_a_refused_run_or_a_locked_container_changes_no_byte(town, monkeypatch):
    monkeypatch.setenv("SQLITE_BUSY_TIMEOUT", "10")
    path = store(town)
    before, outputs = Path(path).read_bytes(), {"AREAS": named(path, "farms"), "EFFECTS": path}
    town.refuses("negative", POPULATION_RASTER=town.raster(-POPULATION), **outputs)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        refused_before_the_fit(town.parameters(**outputs), "locked", "no program is editing")
    assert Path(path).read_bytes() == before


@pytest.mark.parametrize("table", ["farms", "new"])
def test_a_failure_inside_a_container_leaves_it_as_it_was(town, monkeypatch, table):
    path = store(town)
    monkeypatch.setattr("tempfile.tempdir", str(town.folder))
    create, before = ogr.Layer.CreateFeature, dump(path)
    parameters = town.parameters(AREAS=named(path, table))
    monkeypatch.setattr(
        ogr.Layer,
        "CreateFeature",
        lambda layer, row: 6 if row.GetFID() == 9 else create(layer, row),
    )
    found = run("ssd:disaggregate", parameters)
    gc.collect()
    assert dump(path) == before
    assert len(found.table("AREAS")["risk"]) == 16
    assert found["AREAS"] in found.warnings


@pytest.mark.parametrize(("system", "same"), [("win32", True), ("darwin", True), ("linux", False)])
def test_names_that_differ_in_case_are_one_file_where_the_system_says_so(monkeypatch, system, same):
    monkeypatch.setattr(sys, "platform", system)
    assert Claim.on_file("new/Risk.tif").overlaps(Claim.on_file("new/risk.tif")) == same
    assert sidecars("OUT.shp", ["out.shp", "out.qix"]) == ["out.qix"] * same


def test_an_old_spatial_index_goes(case):
    folder, given = case("stale-index")
    path = str(folder / "out.shp")
    run("ssd:disaggregate", {**given, "INPUT": str(folder / "north.gpkg"), "AREAS": defined(path)})
    assert QgsVectorLayer(path).dataProvider().createSpatialIndex()
    run("ssd:disaggregate", {**given, "INPUT": str(folder / "areas.gpkg"), "AREAS": path})
    layer = QgsVectorLayer(path)
    south = QgsRectangle(layer.extent())
    south.setYMaximum(south.center().y() - 1)
    assert len(list(layer.getFeatures(south))) == 18


def test_sidecars_go_and_styles_stay(town):
    folder = Path(town.path("results"))
    folder.mkdir()
    stale = "r.tif.msk r.tif.OVR r.tif.aux.xml r.tfw r.aux a.sbn a.sbx a.QIX a.qpj e.csvt e.prj"
    kept = {"r.qml", "a.qml", "ra.tif.msk"}
    for name in {*stale.split(), *kept}:
        (folder / name).write_text("old")
    town.run(RISK=f"{folder}/r.tif", AREAS=f"{folder}/a.shp", EFFECTS=f"{folder}/e.csv")
    assert {file.name for file in folder.iterdir() if file.read_bytes() == b"old"} == kept


def test_a_namesakes_sidecar_stays():
    assert sidecars("a.csv", ["a.csv", "a.csvt", "a.prj", "a.shp"]) == ["a.csvt"]


def test_a_shapefile_with_no_crs_does_not_inherit_one(town):
    path = town.path("out.shp")
    town.run(AREAS=path)
    town.run(
        INPUT=town.areas(SQUARES, crs=None, name="a.shp", driver="ESRI Shapefile"),
        POPULATION_RASTER=town.raster(POPULATION, crs=None),
        LINEAR_COVARIATES=[],
        AREAS=path,
    )
    assert not Path(path).with_suffix(".prj").exists()
