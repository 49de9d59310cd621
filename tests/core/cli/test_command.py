"""The `ssd` command: its help, its errors, its terminal, and Ctrl-C. No QGIS."""

import fcntl
import os
import pty
import signal
import struct
import subprocess
import sys
import termios

import pytest
from conftest import ROOT

from spatial_disaggregation.core.api import writers
from spatial_disaggregation.core.cli.main import main
from spatial_disaggregation.core.tasks.catalogue import TASKS

FIT = "disaggregate areas.gpkg --counts cases --population-raster population.tif --knots 12"


@pytest.fixture
def ssd(tmp_path, monkeypatch, capsys):
    """Runs a line in a folder of simulated data. Gives the exit status and what was printed."""

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    assert run("simulate --area-size 25 --out . --quiet") == (0, "")
    return run


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_help_describes_every_parameter(ssd):
    for task in TASKS.values():
        status, printed = ssd(f"{task.id} --help")
        assert status == 0
        assert task.title in ssd("--help")[1]
        for parameter in task.inputs:
            assert "".join(parameter.help.split("In QGIS")[0].split()) in "".join(printed.split())


def test_a_mistake_gets_one_line_and_changes_nothing(ssd, tmp_path):
    before = contents(tmp_path)
    for line, status, words in (
        (f"{FIT} --out maps --treshold 2", 2, "Did you mean '--threshold'?"),
        (f"{FIT} --out maps --knots 20", 2, "given twice"),
        (FIT, 2, "required: --out"),
        (f"{FIT} --out maps --level high", 1, "Give a number"),
        (f"{FIT} --out maps --method best", 1, "exact, weighted"),
        (f"{FIT} --out maps --linear none.tif", 1, "'none.tif' cannot be read"),
        (f"{FIT.replace('cases', 'deaths')} --out maps", 1, "deaths"),
        (f"{FIT} --out risk.tif", 1, "Give --out a folder"),
        (f"{FIT} --out . --also areas", 1, "also an input"),
        (f"{FIT} --out areas.gpkg/maps", 1, "Cannot write"),
        ("hotspots areas.gpkg --out found.gpkg", 1, "areas.gpkg"),
    ):
        found, printed = ssd(line)
        assert (found, printed.count("\n")) == (status, 1), printed
        assert printed.startswith("ssd: error: ")
        assert words in printed
    assert contents(tmp_path) == before


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_while_writing_keeps_the_earlier_files(ssd, tmp_path, monkeypatch, stop):
    def stopping(product, path, run_log, real=writers.save):
        real(product, path, run_log)
        if path.name == "covariate.tif":
            signal.raise_signal(stop)

    before = contents(tmp_path)
    monkeypatch.setattr(writers, "save", stopping)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    status, printed = ssd("simulate --area-size 25 --seed 9 --out .")
    signal.signal(signal.SIGINT, earlier)
    assert (status, printed) == (130, "ssd: cancelled. No file was left half written.\n")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_a_stop_while_the_packages_load_prints_one_line(tmp_path, stop):
    script = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.insert(0, {str(ROOT / "tests")!r})
import conftest

class Stopping:
    def find_spec(self, name, *_):
        if name == "scipy":
            signal.raise_signal(signal.{stop})

sys.meta_path.insert(0, Stopping())
from spatial_disaggregation.core.cli.main import main
sys.exit(main(["simulate", "--out", "."]))"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stderr == b"ssd: cancelled. No file was left half written.\n"
    assert (done.returncode, contents(tmp_path)) == (130, {})


def test_a_terminal_shows_a_bar_and_ctrl_c_stops_the_fit(ssd, tmp_path):
    script = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
sys.path.insert(0, {str(ROOT / "tests")!r})
import conftest
from spatial_disaggregation.core.cli.main import main
sys.exit(main())"""
    before, (screen, terminal) = contents(tmp_path), pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = [sys.executable, "-c", script, *FIT.split(), "--out", "maps"]
    with subprocess.Popen(command, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"Grid: " not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        while b"cancelled" not in shown:
            shown += os.read(screen, 1000)
    os.close(screen)
    assert process.returncode == 130
    assert b"% |" in shown
    assert b"Reading the inputs" in shown
    assert b"Traceback" not in shown
    assert contents(tmp_path) == before
