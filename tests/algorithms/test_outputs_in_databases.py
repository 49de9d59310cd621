"""A database's table is always whole, old or new, and its password is shown nowhere."""

import csv
import tempfile
import zipfile
from pathlib import Path

import pytest
from osgeo import gdal
from outputs_help import aggregate, appending, defined, refused_before_the_fit, zones_with
from postgis import running_server
from qgis.core import QgsProject, QgsVectorLayer
from room import room_for
from running import (
    CASES,
    EPSG,
    FAST,
    PEOPLE,
    SQUARES,
    Log,
    Town,
    changed,
    read_table,
    run,
    spatial_reference,
)
from shapely.geometry import MultiPolygon

CODES = [f"z{k}" for k in range(16)]


@pytest.fixture(scope="module")
def started(qgis):
    with running_server() as server:
        yield server


@pytest.fixture
def server(started, tmp_path, monkeypatch):
    """With a table of zones, and an earlier result of 40 rows."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    rows = ", ".join(
        f"('{code}', {cases}, {people}, 'SRID=32631;{square.wkt}')"
        for code, cases, people, square in zip(CODES, CASES, PEOPLE, SQUARES)
    )
    started.sql(
        "DROP EVENT TRIGGER IF EXISTS picky; DROP OWNED BY analyst CASCADE; "
        "GRANT CREATE ON SCHEMA public TO analyst; GRANT CREATE ON DATABASE postgres TO analyst",
        "postgres",
    )
    started.sql(
        "CREATE TABLE zones (id serial PRIMARY KEY, code varchar(3) UNIQUE NOT NULL, cases int, "
        "people int, geom geometry(Polygon, 32631)); "
        f"INSERT INTO zones (code, cases, people, geom) VALUES {rows}; "
        "CREATE TABLE result AS SELECT generate_series(1, 40) AS id, 'old'::text AS code"
    )
    return started


@pytest.fixture(scope="module")
def model(qgis, tmp_path_factory):
    return Town(tmp_path_factory.mktemp("model")).run(MODEL="TEMPORARY_OUTPUT")["MODEL"]


def address(server, table="result", **options):
    return f"postgres://{server.uri(table, **options)}"


def assert_as_it_was(server):
    assert server.sql("SELECT count(*), max(code) FROM result") == ["40|old"]
    assert server.tables() == ["result", "zones"]


def assert_secret(*texts):
    assert not [text for text in texts if "sesame" in str(text)]


def test_a_series_gets_a_row_for_each_zone_and_period(server, town):
    areas = town.areas(y2020=CASES, y2021=CASES[::-1])
    given = {"INPUT": areas, "COUNT_FIELDS": ["y2020", "y2021"], "POPULATION_FIELD": "people"}
    series = run("ssd:spacetime", {**given, **FAST, "MODEL": "TEMPORARY_OUTPUT"})["MODEL"]
    for key in ("", "id", "code"):
        found = aggregate(series, address(server, "zones"), address(server, key=key))
        code = "code_in" if key == "code" else "code"
        counts = f"SELECT count(*), count(DISTINCT ({code}, period)), count(geom) FROM result"
        assert server.sql(counts) == ["32|32|32"]
        assert len(found.table("OUTPUT")["risk"]) == 32
        assert "Cannot write" not in found.log
    assert server.tables() == ["result", "zones"]


def test_own_fields_arrive_whatever_their_names_and_stated_widths(server, town, model):
    columns = {"geom": range(16), "xmin": range(16), "id": ["a", None] * 8}
    shapes = [MultiPolygon([square]) if k == 3 else square for k, square in enumerate(SQUARES)]
    rows = zip(
        (shape.wkt for shape in shapes), changed(CODES, at8="longer than stated"), CODES[::-1]
    )
    zones = Path(town.path("zones.csv"))
    with zones.open("w", newline="") as file:
        csv.writer(file).writerow(["WKT", "code", "region", *columns])
        csv.writer(file).writerows((*row, *rest) for row, *rest in zip(rows, *columns.values()))
    zones.with_suffix(".csvt").write_text("String,String(3),String,Integer,Integer,String")
    zones.with_suffix(".prj").write_text(spatial_reference(EPSG).ExportToWkt())
    zones = str(zones)
    found = aggregate(model, zones, address(server, key="id"))
    assert not found.warnings
    assert server.sql(
        "SELECT code, region, geom_in, xmin_in, id_in FROM result WHERE geom_in = 8"
    ) == ["longer than stated|z7|8|8|a"]
    assert server.sql("SELECT count(*) FROM result") == ["16"]


def test_a_rejected_row_leaves_the_earlier_table(server, model):
    server.sql(
        "CREATE OR REPLACE FUNCTION picky() RETURNS event_trigger LANGUAGE plpgsql AS $$ "
        "DECLARE name text; BEGIN FOR name IN SELECT object_identity FROM "
        "pg_event_trigger_ddl_commands() WHERE object_type = 'table' LOOP "
        "EXECUTE format('ALTER TABLE %s ADD CHECK (id <> 12)', name); END LOOP; END $$; "
        "CREATE EVENT TRIGGER picky ON ddl_command_end WHEN TAG IN ('CREATE TABLE') "
        "EXECUTE FUNCTION picky()",
        "postgres",
    )
    found = aggregate(model, zones_with({"code:string": CODES}), address(server))
    assert_as_it_was(server)
    assert "violates check constraint" in found.warnings
    assert f"is saved as '{found['OUTPUT']}'" in found.warnings
    assert found.table("OUTPUT")["code"].tolist() == CODES
    assert_secret(found.log)


@pytest.mark.parametrize(
    ("obstacle", "user", "words"),
    [
        ("CREATE VIEW latest AS SELECT * FROM result", "analyst", "view latest depends on"),
        ("REVOKE CREATE ON SCHEMA public FROM analyst", "postgres", "permission denied"),
    ],
)
def test_a_table_that_cannot_be_replaced_is_refused_or_stays(server, model, obstacle, user, words):
    given = {"MODEL": model, "ZONES": zones_with({"code:string": CODES}), "OUTPUT": address(server)}
    late = Log()
    late.progressChanged.connect(lambda _: late.pending and server.sql(late.pending.pop(), user))
    late.pending = [obstacle]
    found = run("ssd:aggregate", given, late)
    assert words in found.warnings
    assert len(found.table("OUTPUT")["risk"]) == 16
    assert_secret(found.log, refused_before_the_fit(given, words, algorithm="aggregate"))
    assert_as_it_was(server)


def test_a_table_with_no_schema_replaces_none_in_another(server, town):
    server.sql("CREATE SCHEMA analyst")
    found = town.run(EFFECTS=address(server, schema=""), AREAS=address(server, "It's $$ 1"))
    assert not found.warnings
    assert found.table("EFFECTS")["term"].tolist() == ["green"]
    assert server.sql("SELECT term FROM analyst.result") == ["green"]
    assert server.sql("SELECT count(*) FROM public.result") == ["40"]
    assert found.table("AREAS")["cases"].tolist() == CASES


def test_an_inputs_table_is_spared(server, town):
    zones = address(server, "zones")
    assert_secret(refused_before_the_fit(town.parameters(INPUT=zones, AREAS=zones), "an input"))
    server.sql("CREATE SCHEMA analyst; ALTER TABLE zones SET SCHEMA analyst")
    given = {"INPUT": address(server, "zones", schema="analyst")}
    given["AREAS"] = address(server, "zones", schema="")
    refused_before_the_fit(town.parameters(**given), "an input")


def test_rows_are_appended_all_or_none(server, model):
    server.sql("CREATE TABLE kept (id serial PRIMARY KEY, code text CHECK (code <> 'z12'))")
    output = appending(address(server, "kept", geometry=""), code="code")
    found = aggregate(model, zones_with({"code:string": CODES}), output)
    assert "violates check constraint" in found.warnings
    assert server.sql("SELECT count(*) FROM kept") == ["0"]
    again = aggregate(model, zones_with({"code:string": ["a"] * 16}), output)
    assert server.sql("SELECT count(*) FROM kept") == ["16"]
    assert_secret(found.log, again.log, again["OUTPUT"].name(), again["OUTPUT"].id())


def test_no_output_holds_the_password(server, town):
    import processing

    # A layer that another algorithm wrote to a database is named for its whole connection.
    areas = QgsVectorLayer(server.uri("zones"), address(server, "zones"), "postgres")
    files = {name: town.path(f"out.{end}") for name, end in (("REPORT", "html"), ("RISK", "tif"))}
    given = town.parameters(INPUT=areas, MODEL=town.path("fit.ssd"), AREAS=address(server), **files)
    found = run("ssd:disaggregate", given)
    with zipfile.ZipFile(found["MODEL"]) as saved:
        assert_secret(
            found.log, found["AREAS"].name(), found["AREAS"].id(), saved.read("model.json")
        )
    assert_secret(Path(found["REPORT"]).read_bytes(), gdal.Info(found["RISK"]))
    try:
        given = town.parameters(AREAS=defined(address(server)))
        results = processing.runAndLoadResults("ssd:disaggregate", given)
        names = [layer.name() for layer in QgsProject.instance().mapLayers().values()]
        assert len(names) == 1
        assert_secret(*names, *results.values())
    finally:
        QgsProject.instance().removeAllMapLayers()


@pytest.mark.parametrize(
    "value",
    [
        lambda server: address(server, schema="none"),
        lambda server: address(server, "t" * 64),
        lambda server: address(server, schema="", password="wrong sesame"),
        lambda server: f"ogr:PG:{server.uri('result')}",
    ],
)
def test_no_refusal_holds_the_password(server, town, value):
    assert_secret(refused_before_the_fit(town.parameters(AREAS=value(server))))
    assert_as_it_was(server)


@pytest.mark.parametrize(
    ("name", "start"), [("INPUT", "postgres://"), ("POPULATION_RASTER", "PG:")]
)
def test_nor_does_that_of_an_input_that_cannot_be_loaded(server, town, name, start):
    given = town.parameters(**{name: start + server.uri("none")})
    assert_secret(refused_before_the_fit(given, name))


def test_spatialite_keeps_its_earlier_table_when_the_disk_fills(town, model, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(town.folder))
    path = town.path("base.db")
    gdal.VectorTranslate(path, town.areas(), options="-f SQLite -dsco SPATIALITE=YES")
    uri = f"dbname='{path}' table=\"Result\" (shape)"
    for codes in (CODES[::-1], CODES):
        found = aggregate(model, zones_with({"Code:string": codes}), f"spatialite:{uri}")
        assert found.table("OUTPUT")["Code"].tolist() == codes
        assert len(list(found["OUTPUT"].getFeatures(found["OUTPUT"].extent()))) == 16
    with room_for(Path(path).stat().st_size + 100_000):
        found = aggregate(
            model, zones_with({"Code:string(0)": ["a" * 30_000] * 16}), f"spatialite:{uri}"
        )
    assert "Cannot write" in found.warnings
    assert read_table(QgsVectorLayer(uri, "", "spatialite"))["Code"].tolist() == CODES
