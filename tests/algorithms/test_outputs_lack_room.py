"""Wherever in a file the disk fills, the earlier file stays and the failure is told."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from outputs_help import appending, files_in, named, tables_in, zones_with
from qgis.core import QgsProcessingException
from room import contents, room_for, too_little
from running import Log, Town, read_table, run

ENDINGS = "gpkg shp csv geojson geojsonl sqlite gdb fgb gml kml tab mif dbf xlsx ods sql"


@pytest.fixture(autouse=True)
def temporary_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.fixture(scope="module")
def model(qgis, tmp_path_factory):
    return Town(tmp_path_factory.mktemp("model")).run(MODEL="TEMPORARY_OUTPUT")["MODEL"]


def complaints(algorithm, parameters, size):
    """Of a run in which the disk fills after the destinations were tried."""
    feedback = Log()
    with ExitStack() as limit:
        feedback.progressChanged.connect(lambda _: limit.enter_context(room_for(size)))
        try:
            return run(algorithm, parameters, feedback).warnings
        except QgsProcessingException as error:
            return str(error)


def assert_earlier_stays(algorithm, parameters, path):
    folder = Path(path).parent
    assert not run(algorithm, parameters).warnings
    before = contents(folder)
    for size in too_little(folder):
        assert f"Cannot write '{path}'" in complaints(algorithm, parameters, size), size
        assert contents(folder) == before, size


@pytest.mark.parametrize("ending", ENDINGS.split())
def test_a_table(town, model, ending):
    path, zones = town.path(f"out.{ending}"), zones_with({"name:string": ["ward"] * 16})
    parameters = {"MODEL": model, "ZONES": zones, "OUTPUT": path}
    if ending not in ("gpkg", "sqlite", "gdb"):
        return assert_earlier_stays("ssd:aggregate", parameters, path)
    # One that exists is changed in place, as in the next test.
    run("ssd:aggregate", parameters)
    for size in too_little(Path(path).parent):
        new = parameters["OUTPUT"] = town.path(f"out.{ending}")
        assert f"Cannot write '{new}'" in complaints("ssd:aggregate", parameters, size), size
        assert not files_in(Path(new).parent)


@pytest.mark.parametrize("ending", ["gpkg", "sqlite", "gdb"])
def test_a_table_among_others(town, model, ending):
    def parameters(path, table, text):
        zones = zones_with({"name:string(0)": [text] * 16})
        return {"MODEL": model, "ZONES": zones, "OUTPUT": named(path, table)}

    path, roomy = town.path(f"store.{ending}"), town.path(f"store.{ending}")
    for store in (path, roomy):
        run("ssd:aggregate", parameters(store, "farms", "f" * 9000))
        run("ssd:aggregate", parameters(store, "result", "old"))
    run("ssd:aggregate", parameters(roomy, "result", "n" * 12000))
    for size in too_little(Path(roomy).parent):
        told = complaints("ssd:aggregate", parameters(path, "result", "n" * 12000), size)
        assert f"Cannot write '{path}'" in told, size
        assert tables_in(path) == {"farms": 16, "result": 16}, size
        assert read_table(f"{path}|layername=result")["name"].tolist() == ["old"] * 16, size


@pytest.mark.parametrize("name", ["RISK.tif", "REPORT.html", "MODEL.ssd"])
def test_a_raster_a_report_and_a_model(town, name):
    path, skipped = town.path(name), dict.fromkeys(["RISK", "LOWER", "UPPER", "EXCEEDANCE"])
    parameters = town.parameters(**{**skipped, Path(name).stem: path}, KNOTS=4)
    assert_earlier_stays("ssd:disaggregate", parameters, path)


@pytest.mark.parametrize("ending", ["gpkg", "shp", "csv"])
def test_appended_rows(town, model, ending):
    path, roomy = town.path(f"out.{ending}"), town.path(f"out.{ending}")
    given = {"MODEL": model, "ZONES": zones_with({"name:string": ["w" * 250] * 16})}
    run("ssd:aggregate", {**given, "OUTPUT": roomy})
    run("ssd:aggregate", {**given, "OUTPUT": appending(roomy, name="name", risk="risk")})
    for size in too_little(Path(roomy).parent):
        path = town.path(f"out.{ending}")
        run("ssd:aggregate", {**given, "OUTPUT": path})
        output = appending(path, name="name", risk="risk")
        told = complaints("ssd:aggregate", {**given, "OUTPUT": output}, size)
        # A GeoPackage may find room in its journal.
        assert f"Cannot write '{path}'" in told or (ending == "gpkg" and size), size
        assert read_table(path)["name"].tolist() == ["w" * 250] * (16 if told else 32), size
