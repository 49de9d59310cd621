"""A task that is only declared and listed is a Processing algorithm and a subcommand."""

import numpy as np
import pytest
from running import CASES, read_table, run

from spatial_disaggregation.algorithms.algorithm import all_algorithms
from spatial_disaggregation.core.cli.main import main
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.tasks import parameters as p
from spatial_disaggregation.core.tasks.catalogue import TASKS
from spatial_disaggregation.core.tasks.products import Graduated, Page, Table
from spatial_disaggregation.core.tasks.task import Outcome, Task


@pytest.fixture
def made(monkeypatch):
    """Lists the task, and gives the names of the products as they are made."""
    made = []

    def check(job):
        job["INPUT"].preview().column(job["FIELD"])
        if job["FACTOR"] == 0:
            raise InputError("The factor is 0.")

    def scale(job):
        scaled = job["FACTOR"] * np.array(job["INPUT"].read().column(job["FIELD"]))
        job.log(RunLog(warnings=["A caution."]))

        def table():
            made.append("OUTPUT")
            return Table("Scaled", {"scaled": scaled}, Graduated("scaled"), layer=job["INPUT"])

        def report():
            made.append("REPORT")
            return Page("<p>Done</p>")

        return Outcome({"OUTPUT": table, "REPORT": report}, lambda: {"TOTAL": float(scaled.sum())})

    parameters = [
        p.source("INPUT", "Areas", "Any polygons."),
        p.field("FIELD", "Field", "The numbers to scale.", optional=False),
        p.number("FACTOR", "Factor", "To multiply them by.", 2),
        p.vector_output("OUTPUT", "Scaled", "The areas with scaled."),
        p.file_output("REPORT", "Report", "A page.", "HTML files (*.html)", by_default=False),
    ]
    task = Task("scale", "Scale", ("Scales.",), parameters, scale, check, {"TOTAL": "Total"})
    monkeypatch.setitem(TASKS, task.id, task)
    return made


def assert_scaled(path):
    table = read_table(str(path))
    assert table["name"][0] == "ward 1"
    np.testing.assert_array_equal(table["scaled"], 2 * np.array(CASES))


def test_it_is_an_algorithm_that_makes_only_the_wanted_outputs(town, made):
    algorithm = all_algorithms()[-1].create()
    given = {"INPUT": town.areas(), "FIELD": "cases", "OUTPUT": town.path("scaled.gpkg")}
    done = run(algorithm, given)
    assert_scaled(done["OUTPUT"])
    assert (done["TOTAL"], done.warnings, made) == (2 * sum(CASES), "A caution.", ["OUTPUT"])
    refusal = algorithm.checkParameterValues({**given, "FACTOR": 0}, done.context)
    assert refusal == (False, "The factor is 0.")
    assert not algorithm.icon().pixmap(16).isNull()


def test_it_is_a_command_that_makes_only_the_wanted_outputs(town, made, tmp_path, capsys):
    line = ["scale", town.areas(), "--field", "cases", "--out", str(tmp_path)]
    assert main(line) == 0
    assert_scaled(tmp_path / "scale.gpkg")
    printed = capsys.readouterr()
    assert (printed.out, made) == (f"TOTAL={2 * sum(CASES)}\n", ["OUTPUT"])
    assert "ssd: warning: A caution." in printed.err
    assert main([*line, "--also", "report"]) == 0
    assert (tmp_path / "report.html").read_text() == "<p>Done</p>"
    assert main([*line, "--factor", "0"]) == 1
