"""The manual's examples run as they stand."""

import re
import shlex
import shutil

import pytest
from conftest import ROOT

from spatial_disaggregation.core.cli.main import main

# What a page takes its reader to have, and the real data that stand in for it.
READERS_FILES = {
    "tables.md": {
        "counties.gpkg": "pennsylvania_lung/areas.gpkg",
        "cases.csv": "pennsylvania_lung/counts.csv",
        "strata.tif": "pennsylvania_lung/population_by_stratum.tif",
    },
}


def blocks_of(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if blocks_of(page)]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, request, tmp_path, monkeypatch, capsys):
    for name, source in READERS_FILES.get(page.name, {}).items():
        shutil.copyfile(request.getfixturevalue("data") / source, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for language, block in blocks_of(page):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
            continue
        for line in block.replace("\\\n", "").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert (program, main(arguments)) == ("ssd", 0)
    assert "warning" not in capsys.readouterr().err


def test_no_example_escapes_by_being_indented():
    assert {"python.md", "command.md"} <= {page.name for page in PAGES}
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
        assert not re.search(r"^    (ssd |from spatial_disaggregation)", prose, re.M), page.name


def test_the_tutorials_lines_for_qgis_process_run(town, monkeypatch):
    from running import COVARIATE, POPULATION, read_raster

    from spatial_disaggregation.tools.headless import Profile

    rasters = {"population.tif": POPULATION, "a.tif": COVARIATE, "b.tif": COVARIATE.T}
    for name, values in rasters.items():
        shutil.move(town.raster(values), town.folder / name)
    shutil.move(town.areas(), town.folder / "areas.gpkg")
    monkeypatch.chdir(town.folder)
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8").replace("\\\n", "")
    enable, fit = map(shlex.split, re.findall(r"^    qgis_process (.*)", page, re.M))
    # Linking enables the plugin, with the same words.
    assert enable == ["plugins", "enable", "spatial_disaggregation"]
    Profile(town.folder / "profile").link_checkout().command(*fit)
    assert (read_raster("risk.tif") > read_raster("lower.tif")).all()
    assert "a; b" in (town.folder / "report.html").read_text(encoding="utf-8")
