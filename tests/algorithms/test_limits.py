"""Limits, failures and users' text."""

import json
import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from qgis.core import QgsApplication, QgsProcessingContext, QgsRasterLayer, QgsVectorLayer
from running import COVARIATE, SQUARES, Log, changed, run

from spatial_disaggregation.core import limits

REFUSALS_UNDER_A_MEMORY_CAP = """
import json, resource, sys
import conftest
from spatial_disaggregation.tools.headless import start_qgis
start_qgis()
from running import assert_refused
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
for parameters, words in json.load(sys.stdin):
    assert_refused("ssd:disaggregate", parameters, *words)
print("all refused", flush=True)
"""


def test_limits_are_refused_before_allocating(town):
    many = limits.MAX_AREAS + 1
    fine = town.path("fine.vrt")
    Path(fine).write_text(
        '<VRTDataset rasterXSize="240000" rasterYSize="240000"><SRS>EPSG:32631</SRS>'
        "<GeoTransform>500000,0.01,0,6100000,0,-0.01</GeoTransform>"
        '<VRTRasterBand dataType="Float32" band="1"/></VRTDataset>'
    )
    cases = [
        (
            {"RESOLUTION": 0.01, "INPUT": town.reprojected(4326)},
            ["0.01 m", "to 1 or more", "metres"],
        ),
        ({"RESOLUTION": 0.4}, ["20,000,000", "to 1 or more"]),
        ({"RESOLUTION": 1e-300}, ["the limit is"]),
        ({"POPULATION_RASTER": fine}, ["'fine'", "Set the cell size"]),
        ({"KNOTS": 10**6}, ["2,000", "350"]),
        ({"SPLINE_SIZE": 10**6}, ["4 to 40"]),
        ({"CATEGORICAL_COVARIATES": [town.raster(COVARIATE, "cover.tif")]}, ["'cover'", "50"]),
        (
            {"INPUT": town.areas(SQUARES[:1] * many, cases=[1] * many, people=[1] * many)},
            ["50,001", "50,000"],
        ),
    ]
    given = json.dumps([(town.parameters(**changes), words) for changes, words in cases])
    command = [sys.executable, "-c", REFUSALS_UNDER_A_MEMORY_CAP]
    done = subprocess.run(command, input=given, cwd=ROOT / "tests", capture_output=True, text=True)
    assert "all refused" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"POPULATION_RASTER": None}, "No population"),
        ({"RESOLUTION": 0.01}, "or more"),
        ({"LEVEL": 95}, "0.95"),
        ({"COUNT_FIELD": "name"}, "not a number"),
        ({"THRESHOLD": -1}, "above zero"),
        ({"LIKELIHOOD": 1, "VARIANT": 1}, "published variant has no binomial"),
        ({"SUPPRESSED_RANGE": "1-4", "VARIANT": 1}, "no suppressed counts"),
        ({"SUPPRESSED_RANGE": "1-4", "LIKELIHOOD": 2}, "not averages"),
        ({"SUPPRESSED_RANGE": "few"}, "not a range"),
        ({"TESTED_FIELD": "people"}, "binomial"),
        ({"STANDARD_ERROR_FIELD": "people"}, "Gaussian"),
        ({"LIKELIHOOD": 2, "EXPECTED_CASES": "TEMPORARY_OUTPUT"}, "no expected cases"),
        ({"LIKELIHOOD": 2, "RELATIVE_RISK": "TEMPORARY_OUTPUT"}, "no relative risk"),
        ({"LIKELIHOOD": 2, "RATE_PER": 100}, "not a rate"),
        ({"LIKELIHOOD": 2, "THRESHOLD": 2}, "multiple of an average"),
        ({"LIKELIHOOD": 1, "THRESHOLD_TYPE": 1, "THRESHOLD": 20}, "percentage"),
    ],
)
def test_the_dialog_objects_before_the_run(town, changes, words):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("ssd:disaggregate")
    valid, message = algorithm.checkParameterValues(
        town.parameters(**changes), QgsProcessingContext()
    )
    assert not valid
    assert words in message


def test_more_positives_than_tested_are_refused(town):
    town.refuses(
        "more positives",
        "ward 2",
        LIKELIHOOD=1,
        TESTED_FIELD="n",
        INPUT=town.areas(n=changed([999] * 16, at1=1)),
    )


@pytest.mark.parametrize("at", [1, 30, 80, 90, 98])
def test_cancel_writes_nothing_and_spares_an_existing_file(town, at):
    old, feedback, seen = Path(town.path("risk.tif")), Log(), []
    old.write_bytes(b"an earlier result")
    feedback.progressChanged.connect(
        lambda percent: (seen.append(percent), percent >= at and feedback.cancel())
    )
    outputs = {
        "RISK": str(old),
        "UPPER": str(old.with_name("upper.tif")),
        "MODEL": str(old.with_name("m.ssd")),
    }
    assert not run(
        "ssd:disaggregate",
        town.parameters(**outputs, REPORT=str(old.with_name("r.html"))),
        feedback,
    ).results
    assert seen == sorted(seen)
    assert [(file.name, file.read_bytes()) for file in old.parent.iterdir()] == [
        ("risk.tif", b"an earlier result")
    ]


@pytest.mark.parametrize(
    ("output", "name"),
    [
        ("RISK", "a.tif"),
        ("AREAS", "a.gpkg"),
        ("AREAS", "a.geojson"),
        ("MODEL", "a.ssd"),
        ("REPORT", "a.html"),
    ],
)
def test_a_full_disk_spares_an_existing_file(town, output, name):
    old = Path(town.path(name))
    old.write_bytes(b"an earlier result")
    parameters = town.parameters(
        **{**dict.fromkeys(("RISK", "LOWER", "UPPER", "EXCEEDANCE")), output: str(old)}
    )
    handler, before = (
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    feedback = Log()
    # From the fit on, no file may grow past 1.5 kB.
    feedback.progressChanged.connect(
        lambda percent: (
            percent > 50 and resource.setrlimit(resource.RLIMIT_FSIZE, (1500, before[1]))
        )
    )
    try:
        with pytest.raises(Exception, match=f"Cannot write .*{name}"):
            run("ssd:disaggregate", parameters, feedback)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)
    assert [(file.name, file.read_bytes()) for file in old.parent.iterdir()] == [
        (name, b"an earlier result")
    ]


def test_paths_are_checked_before_the_fit(town):
    population, twice, feedback = town.raster(COVARIATE + 5), town.path("twice.tif"), Log()
    with pytest.raises(Exception, match="Cannot write"):
        run("ssd:disaggregate", town.parameters(RISK=f"{population}/under/a/file.tif"), feedback)
    assert not feedback.lines
    town.refuses("also an input", POPULATION_RASTER=population, RISK=population)
    town.refuses("also another output", RISK=twice, UPPER=twice)


def test_users_text_stays_text(town):
    script, folder = "<script>alert('$x^')</script>", Path(town.path("résultats 地図"))
    found = town.run(
        INPUT=QgsVectorLayer(town.areas(), script),
        LINEAR_COVARIATES=[QgsRasterLayer(town.raster(COVARIATE), "=1+1")],
        SMOOTH_COVARIATES=[QgsRasterLayer(town.raster(COVARIATE.T**2), script)],
        REPORT=str(folder / "rapport é.html"),
        EFFECTS=str(folder / "effets.csv"),
        RISK=str(folder / "risque é.tif"),
    )
    report = Path(found["REPORT"]).read_text(encoding="utf-8")
    assert "<script" not in report
    assert "&lt;script&gt;" in report
    assert set(found.table("EFFECTS")["term"]) == {"'=1+1", script}
    assert np.isfinite(found.raster()).all()


def test_too_many_small_areas_are_refused(town):
    many = town.path("many.csv")
    Path(many).write_text("WKT,people\n" + '"POLYGON EMPTY",1\n' * (limits.MAX_SMALL_AREAS + 1))
    town.refuses("'many'", "500,001 features", "the limit is 500,000", SMALL_AREAS=many)
