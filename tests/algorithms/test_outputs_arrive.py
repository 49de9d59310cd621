"""Every destination works or is refused before the fit, and no failure costs a finished fit."""

import errno
import gc
import os
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from outputs_help import (
    aggregate,
    appending,
    defined,
    files_in,
    named,
    refused_before_the_fit,
    tables_in,
    zones_with,
)
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsVectorFileWriter,
)
from running import CASES, POPULATION, Log, Town, read_raster, read_table, run

from spatial_disaggregation.core.files.staging import check_writable, staged_files
from spatial_disaggregation.core.tasks import fitted

MORE_FORMATS = ("gdb", "dbf", "json", "mif", "SHP", "geojsonl")


@pytest.fixture(autouse=True)
def temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.fixture(scope="module")
def model(qgis, tmp_path_factory):
    return Town(tmp_path_factory.mktemp("model")).run(MODEL="TEMPORARY_OUTPUT")["MODEL"]


def test_every_format_of_qgis_is_written_twice_or_refused_at_once(town, model):
    zones, written = town.areas(), set()
    for ending in {*MORE_FORMATS, *QgsVectorFileWriter.supportedFormatExtensions()}:
        path, feedback = town.path(f"out.{ending}"), Log()
        parameters = {"MODEL": model, "ZONES": zones, "OUTPUT": path}
        try:
            run("ssd:aggregate", parameters, feedback)
        except QgsProcessingException:
            assert feedback.progress() == 0, ending
            continue
        again = run("ssd:aggregate", parameters)
        assert (again["OUTPUT"], again.warnings) == (path, ""), ending
        written.add(ending)
        if ending == "sql":
            assert Path(path).read_text().count("INSERT INTO") == 16
        else:
            assert len(again.table("OUTPUT")["risk"]) == 16, ending
    assert written >= {"gpkg", "shp", "csv", "geojson", "sql", "xlsx", *MORE_FORMATS}


def test_gdals_memory_takes_rasters_and_tables(town, clean):
    outputs = {"RISK": "/vsimem/r.tif", "AREAS": "/vsimem/a.shp", "EFFECTS": "/vsimem/e.gpkg"}
    gdal.FileFromMemBuffer("/vsimem/a.qix", b"old")
    found = town.run(**outputs)
    found.assert_repeats(clean)
    assert outputs.items() <= found.results.items()
    assert found.table("AREAS")["cases"].tolist() == CASES
    assert gdal.VSIStatL("/vsimem/a.qix") is None
    assert not Path("/vsimem").exists()
    town.run(AREAS=named("/vsimem/e.gpkg", "a"))
    assert tables_in("/vsimem/e.gpkg") == {"e": 1, "a": 16}
    parameters = town.parameters(
        POPULATION_RASTER=QgsRasterLayer("/vsimem/r.tif"), UPPER="/vsimem/r.tif"
    )
    refused_before_the_fit(parameters, "also an input")


def test_a_database_takes_a_table_and_spares_the_inputs(town):
    path = town.path("base.sqlite")
    gdal.VectorTranslate(path, town.areas(), options="-f SQLite -dsco SPATIALITE=YES")
    table = "spatialite:dbname='{}' table=\"{}\" (geom)".format
    assert not town.run(AREAS=table(path, "estimates")).warnings
    assert tables_in(path) == {"areas": 16, "estimates": 16}
    refused_before_the_fit(town.parameters(INPUT=path, AREAS=table(path, "areas")), "also an input")
    refused_before_the_fit(
        town.parameters(AREAS=table(f"{path}/none", "a")), "No table can be made"
    )


def test_features_are_appended_to_a_layer(town, model):
    path = town.areas()
    found = aggregate(model, town.areas(), appending(path, cases="fitted"))
    assert tables_in(path) == {"areas": 32}
    assert found.table("OUTPUT")["cases"][16:].sum() == pytest.approx(sum(CASES), rel=0.05)


@pytest.mark.parametrize(
    ("output", "value", "words"),
    [
        ("AREAS", "nosuch:table=a", "no kind of data source"),
        ("AREAS", "ogr:dbname='{}/a.gpkg/b/c.xyz9' table=\"a\"", "is unknown"),
        ("AREAS", "ogr:dbname='/proc/a.gpkg' table=\"a\"", "Cannot write"),
        ("AREAS", "{}/a.gpkg|layername=gpkg_contents", "cannot hold"),
        ("AREAS", "/vsizip/{}/a.zip/a.shp", "on a disk"),
        ("MODEL", "/vsimem/fit.ssd", "on a disk"),
        ("REPORT", "{}", "Cannot write"),
    ],
)
def test_what_cannot_work_is_refused_before_the_fit(town, output, value, words):
    refused_before_the_fit(town.parameters(**{output: value.format(town.folder)}), words)


@pytest.mark.parametrize("ending", ["shp", "sqlite"])
def test_effects_go_to_a_format_for_shapes(town, ending):
    path = town.path(f"effects.{ending}")
    found = town.run(EFFECTS=path)
    assert not found.warnings
    assert found["EFFECTS"].startswith(path)
    assert found.table("EFFECTS")["term"].tolist() == ["green"]


@pytest.mark.parametrize(
    ("ending", "field", "values"),
    [
        ("gpkg", "fid:string", [f"w{i}" for i in range(16)]),
        ("gpkg", "FID:double", [i + 0.5 for i in range(16)]),
        ("gpkg", "fid:integer", [i // 2 for i in range(16)]),
        ("gpkg", "geom:string", list("abcdefghijklmnop")),
        ("sqlite", "ogc_fid:string", list("abcdefghijklmnop")),
        ("gdb", "OBJECTID:string", list("abcdefghijklmnop")),
        ("shp", "exceedance_2020:integer", list(range(16))),
    ],
)
def test_a_field_that_the_format_needs_is_kept_under_another_name(
    town, model, ending, field, values
):
    found = aggregate(model, zones_with({field: values}), town.path(f"out.{ending}"))
    table = found.table("OUTPUT")
    assert table[re.search("kept as '(.*)'", found.log)[1]].tolist() == values
    assert table["exceedance"].max() <= 1
    assert not found.warnings


def test_a_list_field_goes_to_a_shapefile_as_text(town, model):
    zones = zones_with({"tags:integer[]": [[1, 2]] * 16})
    found = aggregate(model, zones, town.path("out.shp"))
    assert re.findall(r"\d", found.table("OUTPUT")["tags"][0]) == ["1", "2"]
    assert not found.warnings


@pytest.mark.parametrize(
    ("broken", "left"), [("canvas.Canvas.png", "<svg"), ("charts._text", "<img")]
)
def test_a_failing_picture_costs_nothing_else(town, clean, monkeypatch, broken, left):
    monkeypatch.setattr(f"spatial_disaggregation.core.report.{broken}", None)
    found = town.run(REPORT="TEMPORARY_OUTPUT")
    found.assert_repeats(clean)
    page = Path(found["REPORT"]).read_text(encoding="utf-8")
    assert "could not be drawn" in page
    assert "<table>" in page
    assert left in page
    assert "lacks pictures" in found.warnings


def test_an_output_that_cannot_be_made_costs_no_other(town, clean, monkeypatch):
    monkeypatch.setattr("spatial_disaggregation.core.tasks.fitted.fit_report", lambda *_: 1 / 0)
    found = town.run(REPORT="TEMPORARY_OUTPUT", AREAS="memory:")
    found.assert_repeats(clean)
    assert len(found.table("AREAS")["risk"]) == 16
    assert "REPORT" not in found.results
    assert re.search("REPORT could not be made.*ZeroDivisionError", found.warnings)


def test_a_fault_after_the_outputs_keeps_them(town, clean, monkeypatch):
    monkeypatch.setattr("spatial_disaggregation.core.results.maps.Maps.summary", lambda maps: 1 / 0)
    with pytest.raises(QgsProcessingException, match="ZeroDivisionError") as told:
        town.run(AREAS="memory:")
    kept = Path(re.search("results are in '(.*)'", str(told.value))[1])
    np.testing.assert_array_equal(read_raster(kept / "RISK.tif"), clean.raster())
    assert len(read_table(str(next(kept.rglob("areas.gpkg"))))["risk"]) == 16


def test_an_output_whose_folder_is_lost_is_saved_elsewhere(town, clean):
    folder, feedback = Path(town.path("drive")), Log()
    feedback.progressChanged.connect(lambda percent: folder.touch())
    parameters = town.parameters(RISK=f"{folder}/risk.tif", MODEL=f"{folder}/fit.ssd")
    found = run("ssd:disaggregate", parameters, feedback)
    found.assert_repeats(clean)
    run("ssd:predict", {"MODEL": found["MODEL"]}).assert_repeats(clean)
    assert f"RISK is saved as '{found['RISK']}'" in found.warnings


class TestAsOnWindows:
    """Where a file that is open can be written to, but not moved, replaced or deleted."""

    @pytest.fixture
    def locked(self, monkeypatch):
        names = set()

        def guarded(act):
            def call(*paths, **options):
                if names & set(map(str, paths)):
                    raise PermissionError(errno.EACCES, "It is being used by another process")
                return act(*paths, **options)

            return call

        for name in ("replace", "rename", "unlink"):
            monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
        return names

    @pytest.fixture
    def earlier(self, town):
        folder = Path(town.path("results"))
        outputs = {"RISK": "risk.tif", "UPPER": "upper.tif", "AREAS": "areas.shp"}
        outputs = {name: str(folder / file) for name, file in outputs.items()}
        town.run(**outputs, RATE_PER=1000)
        (folder / "risk.tif.ovr").write_text("old")
        return folder, town.parameters(**outputs, EFFECTS=str(folder / "effects.csv"))

    @pytest.mark.parametrize("name", ["upper.tif", "areas.dbf", "risk.tif.ovr"])
    def test_a_loaded_file_is_found_before_the_fit(self, earlier, locked, name):
        folder, parameters = earlier
        locked.add(str(folder / name))
        refused_before_the_fit(parameters, name, "loaded in QGIS")

    @pytest.mark.parametrize("name", ["upper.tif", "effects.csv"])
    def test_a_failed_move_is_undone_and_the_results_are_kept(self, earlier, locked, clean, name):
        folder, parameters = earlier
        before, feedback = files_in(folder), Log()
        feedback.progressChanged.connect(lambda percent: locked.add(str(folder / name)))
        with pytest.raises(QgsProcessingException, match=f"{name}.*No output was replaced") as told:
            run("ssd:disaggregate", parameters, feedback)
        kept = Path(re.search("results are in '(.*)'", str(told.value))[1])
        assert files_in(folder) == {**before, kept.name: False}
        np.testing.assert_array_equal(read_raster(kept / "risk.tif"), clean.raster())
        assert len(read_table(str(kept / "areas.shp"))["risk"]) == 16

    def test_files_are_staged_in_an_ordinary_folder(self, tmp_path):
        """Python gives a folder of mode 700 an owner-only ACL, which its files inherit."""
        (tmp_path / "plain").mkdir()
        with staged_files() as staging:
            mode = staging.path(tmp_path / "risk.tif").parent.stat().st_mode
        assert mode == (tmp_path / "plain").stat().st_mode

    def test_an_unwritable_folder_is_tried_once(self, tmp_path, monkeypatch):
        """`tempfile` takes a denial for a clash of names there, and tries 2**31 others."""
        tries = []

        def deny(path, *_, **__):
            tries.append(path)
            assert len(tries) == 1
            raise PermissionError(errno.EACCES, "Access is denied")

        with monkeypatch.context() as patch:
            patch.setattr(os, "mkdir", deny)
            patch.setattr(os, "open", deny)
            patch.setattr(tempfile, "_os", AsWindows())
            with pytest.raises(ValueError, match="Access is denied"):
                check_writable([tmp_path / "risk.tif"])


class AsWindows:
    name = "nt"

    def __getattr__(self, name):
        return getattr(os, name)


def open_files(folder):
    links = (os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())
    return {Path(link).name for link in links if link.startswith(str(folder))}


@pytest.mark.parametrize("end", ["dialog", "output", "data", "fault", "cancel", "success"])
def test_a_run_leaves_no_raster_open(town, monkeypatch, request, end):
    gc.disable()
    request.addfinalizer(gc.enable)
    changes = {
        "dialog": {"LEVEL": 95},
        "output": {"RISK": "/proc/risk.tif"},
        "data": {"POPULATION_RASTER": town.raster(-POPULATION)},
    }
    parameters, feedback = town.parameters(**changes.get(end, {})), Log()
    if end == "fault":
        monkeypatch.setattr(fitted, "fit_design", None)
    if end == "cancel":
        feedback.progressChanged.connect(feedback.cancel)
    context, held = QgsProcessingContext(), None
    try:
        run("ssd:disaggregate", parameters, feedback, context)
    except QgsProcessingException as error:
        held = error
    assert (held is None) == (end in ("cancel", "success"))
    assert open_files(town.folder) <= {"areas.gpkg", "areas.gpkg-wal", "areas.gpkg-shm"}


def test_names_that_the_user_gave_are_kept(town, monkeypatch, tmp_path_factory):
    import processing

    # QGIS takes no layer's name from a file in the temporary folder.
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("elsewhere")))
    project = QgsProject.instance()
    outputs = {
        "RISK": defined("TEMPORARY_OUTPUT", destinationName="Malaria"),
        "LOWER": town.path("at least.tif"),
        "UPPER": "TEMPORARY_OUTPUT",
        "AREAS": "memory:Wards",
        "EFFECTS": named(town.path("store.gpkg"), "slopes"),
    }
    try:
        processing.runAndLoadResults("ssd:disaggregate", town.parameters(**outputs))
        layers = {layer.name(): layer for layer in project.mapLayers().values()}
        assert set(layers) == {"Malaria", "at least", "Risk, upper 95% bound", "Wards", "slopes"}
        assert layers["Malaria"].renderer().type() == "singlebandpseudocolor"
        assert layers["Wards"].renderer().type() == "graduatedSymbol"
    finally:
        project.removeAllMapLayers()


def test_the_dialog_keeps_small_numbers(qgis):
    from qgis.gui import QgsGui, QgsProcessingGui

    context, seen = QgsProcessingContext(), set()
    for algorithm in qgis[0].processingRegistry().providerById("ssd").algorithms():
        for parameter in algorithm.parameterDefinitions():
            if parameter.type() == "number" and parameter.dataType() == parameter.Type.Double:
                wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
                    parameter, QgsProcessingGui.WidgetType.Standard
                )
                widget = wrapper.createWrappedWidget(context)
                for value in (2.5e-7, None)[: 1 + (parameter.defaultValue() is None)]:
                    wrapper.setParameterValue(value, context)
                    assert (wrapper.parameterValue() or None) == value, parameter.name()
                seen.add(parameter.name())
                widget.deleteLater()
    assert "THRESHOLD" in seen
