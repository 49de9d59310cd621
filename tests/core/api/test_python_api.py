"""The Python API, and the package that carries it."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT
from running import CASES, COVARIATE, LEFT, POPULATION, TOP, changed, read_raster, run

from spatial_disaggregation import core

WITH_ALL_EXTRAS = """
import importlib.util
from spatial_disaggregation import load
assert importlib.util.find_spec("qgis") is None
result = load("wheel/model.ssd")
print(len(result.areas), result.to_xarray()["risk"].dims, result.plot().get_title())
"""


@pytest.mark.parametrize("resolution", [None, 130])
def test_both_readers_agree_on_reprojected_inputs(town, resolution):
    wide = town.raster(
        np.pad(COVARIATE, 3, mode="edge"), transform=(LEFT - 300, 100, 0, TOP + 300, 0, -100)
    )
    areas, covariate = town.reprojected(3857), town.warped(wide, 3035, dstNodata=-5)
    people = town.warped(town.raster(POPULATION), 4326, dstNodata=-1)
    plugin = town.run(
        INPUT=areas, POPULATION_RASTER=people, LINEAR_COVARIATES=[covariate], RESOLUTION=resolution
    )
    result = core.disaggregate(
        areas, "cases", population_raster=people, linear=covariate, resolution=resolution, knots=16
    )
    for name in ("risk", "upper"):
        np.testing.assert_allclose(result.raster(name), plugin.raster(name.upper()), rtol=1e-4)
    assert result.range == pytest.approx(plugin["RANGE"], rel=1e-4)


def test_results_are_written_and_the_plugin_opens_the_model(town, tmp_path):
    with pytest.warns(UserWarning, match="no value in 'cases'"):
        result = core.disaggregate(
            town.areas(cases=changed(CASES, at0=None)),
            "cases",
            population="people",
            resolution=200,
            rate_per=1000,
        )
    result.write(tmp_path / "out")
    result.save(tmp_path / "model.ssd")
    result.write_report(tmp_path / "report.html")
    assert sorted(file.stem for file in (tmp_path / "out").iterdir()) == [
        "exceedance",
        "lower",
        "risk",
        "upper",
    ]
    again = run("ssd:predict", {"MODEL": str(tmp_path / "model.ssd")})
    np.testing.assert_array_equal(read_raster(tmp_path / "out" / "risk.tif"), again.raster())
    assert "per 1,000" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_bad_arguments(town):
    for areas, more, words in (
        ("nowhere.gpkg", {}, "cannot be read"),
        (town.areas(), {"linear": ["nowhere.tif"]}, "cannot be read"),
        (town.areas(), {"method": "best"}, "exact, weighted"),
        (42, {}, "GeoDataFrame"),
    ):
        with pytest.raises(core.InputError, match=words):
            core.disaggregate(areas, "cases", population="people", **more)
    assert {"InputError", "Result", "disaggregate", "join_table"} <= set(core.__all__)


def test_a_wheel_and_a_git_url_install_the_command_without_qgis(qgis, data, tmp_path):
    def call(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    environment = {
        k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "PROJ", "GDAL"))
    }
    source, python, folder = (
        tmp_path / "source",
        tmp_path / "venv" / "bin" / "python",
        data / "newcastle_pbc",
    )
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "example", "dist", "build")
    )
    call("git", "init", "-q", source)
    call("git", "-C", source, "add", ".")
    call("git", "-C", source, "-c", "user.name=test", "-c", "user.email=", "commit", "-qm", "Copy")
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)
    call(sys.executable, "-m", "venv", "venv")
    call(python, "-m", "pip", "install", "-q", "--no-compile", f"git+{source.as_uri()}")
    given = {
        "INPUT": folder / "areas.gpkg",
        "COUNT_FIELD": "cases",
        "POPULATION_RASTER": folder / "population.tif",
        "LINEAR_COVARIATES": folder / "cov_imd.tif",
    }
    areas, counts, people, deprivation = given.values()
    command = python.with_name("ssd"), "disaggregate", areas, "--counts", counts
    command += "--population-raster", people, "--linear", deprivation, "--out"
    call(*command, "git")

    def installed():
        listing = call(python, "-m", "pip", "show", "--files", "spatial-disaggregation")
        return sorted(line for line in listing.split() if line.endswith((".py", "py.typed")))

    from_git = installed()
    # Beside the core: __init__.py and py.typed.
    assert len(from_git) == len(list((ROOT / "core").rglob("*.py"))) + 2
    call(python, "-m", "pip", "uninstall", "-qy", "spatial-disaggregation")
    (wheel,) = tmp_path.glob("*.whl")
    call(python, "-m", "pip", "install", "-q", "--no-compile", f"{wheel}[all]")
    assert installed() == from_git
    call(*command, "wheel")
    assert call(python, "-c", WITH_ALL_EXTRAS) == "545 ('y', 'x') Risk\n"

    plugin = run("ssd:disaggregate", {"REPORT": None, **{k: str(v) for k, v in given.items()}})
    for way in ("wheel", "git"):
        written = " ".join(sorted(file.name for file in (tmp_path / way).iterdir()))
        assert written == "exceedance.tif lower.tif model.ssd report.html risk.tif upper.tif"
        np.testing.assert_allclose(
            read_raster(tmp_path / way / "risk.tif"), plugin.raster(), rtol=1e-3
        )
