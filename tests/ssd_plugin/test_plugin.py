"""The plugin as it is shipped: its zip, its help and its desktop."""

import configparser
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from conftest import ROOT
from qgis.core import QgsApplication, QgsProject

from spatial_disaggregation.core.about import VERSION
from spatial_disaggregation.core.tasks.catalogue import TASKS
from spatial_disaggregation.tools.build_zip import build_zip
from spatial_disaggregation.tools.desktop import tour
from spatial_disaggregation.tools.example import make_example
from spatial_disaggregation.tools.reference import reference
from spatial_disaggregation.tools.scan_zip import findings

SHIPPED = [
    file
    for folder in ("ssd_plugin", "algorithms", "core")
    for file in (ROOT / folder).rglob("*.py")
]

WITHOUT_SCIPY = """
import sys
import conftest
sys.modules["scipy"] = None
from spatial_disaggregation.tools.headless import start_qgis
provider = start_qgis()[0].processingRegistry().providerById("ssd")
print(provider.warningMessage(), provider.algorithms()[0].shortHelpString(), flush=True)
"""


def algorithms():
    return QgsApplication.processingRegistry().providerById("ssd").algorithms()


def test_spellings_suit_qt_6_and_qgis_4():
    members = r"Type[A-Z]\w+|Flag[A-Z]\w+|Double|Integer|Discrete|NoGeometry|MultiPolygon|WKT\w+"
    unscoped = rf"\b(Qgs\w+|Qt|Qgis)\.({members})\b"
    for file in SHIPPED:
        assert not re.search(
            rf"{unscoped}|\.exec_\(|QRegExp|\bNULL\b *[,)]$", file.read_text(encoding="utf-8")
        ), file


def test_everything_has_help_and_an_icon(qgis):
    assert len(algorithms()) == len(TASKS) + 1  # and the printed map
    for algorithm in algorithms():
        assert not algorithm.icon().pixmap(16).isNull()
        assert all(len(parameter.help()) > 15 for parameter in algorithm.parameterDefinitions())


def test_the_parameter_reference_is_current(qgis):
    assert (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8") == reference(), (
        "make reference"
    )


def test_without_scipy_the_plugin_loads_and_says_what_to_do():
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_SCIPY], cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert done.stdout.count("sudo apt install python3-scipy") == 2, done.stderr


def test_the_zip_meets_the_repositorys_rules(tmp_path):
    path = build_zip(tmp_path)
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        archive.extractall(tmp_path / "unpacked")
    assert path.stat().st_size < 25e6
    assert {name.split("/")[0] for name in names} == {"spatial_disaggregation"}
    assert "spatial_disaggregation/LICENSE" in names
    assert not [name for name in names if re.search(r"tests|__pycache__|/\.", name)]
    metadata = configparser.ConfigParser()
    metadata.read(tmp_path / "unpacked" / "spatial_disaggregation" / "metadata.txt")
    expected = {
        "version": VERSION,
        "qgisminimumversion": "3.22",
        "qgismaximumversion": "4.99",
        "hasprocessingprovider": "yes",
    }
    assert expected.items() <= dict(metadata["general"]).items()
    bandit = subprocess.run(
        [sys.executable, "-m", "bandit", "-qr", "--ignore-nosec", tmp_path / "unpacked"],
        capture_output=True,
        text=True,
    )
    assert bandit.returncode == 0, bandit.stdout + bandit.stderr


def test_the_scan_for_secrets_passes_the_settings_keys_and_finds_a_password(tmp_path):
    for name in ("groups.py", "bands_in_time.py"):
        shutil.copy(ROOT / "algorithms" / "bridge" / name, tmp_path)
    (tmp_path / "made_up.py").write_text('password = "not a real one"\n')
    assert findings(tmp_path) == ["made_up.py:1: Secret Keyword"]


def test_the_example_leaves_a_project_that_opens(qgis, tmp_path):
    make_example(tmp_path / "made")
    project = QgsProject()
    assert project.read(str((tmp_path / "made").rename(tmp_path / "moved") / "example.qgz"))
    layers = [node.layer() for node in project.layerTreeRoot().findLayers()]
    assert all(layer.isValid() for layer in layers)
    assert [layer.renderer().type() for layer in layers[1:]] == ["singlebandpseudocolor"] * 4


class TestInTheDesktop:
    """From "Install from ZIP" in a fresh profile, through the dialog, to styled layers."""

    @pytest.fixture(scope="class")
    @staticmethod
    def seen(tmp_path_factory):
        seen = tour(tmp_path_factory.mktemp("pictures"))
        assert "error" not in seen, seen["error"]
        return seen

    def test_the_zip_installs_and_unloads_cleanly(self, seen):
        assert "profiles/default/python/plugins" in seen["installed_at"]
        assert len(seen["algorithms"]) == len(TASKS) + 1
        assert seen["left_behind"] == seen["forbidden"] == []
        assert seen["reloaded"] == seen["algorithms"]

    def test_help_opens_from_the_zip_and_the_models_are_in_the_toolbox(self, seen):
        page = Path(seen["installed_at"]).parent / "docs" / "parameters.html"
        assert seen["help"] == [str(page), True]
        assert seen["models"] == [
            "From areas to hotspots",
            "From case points to a map",
            "From table to map to hotspots",
        ]

    def test_a_code_hosts_zip_installs_too(self, seen):
        assert seen["from_the_repository"] == [seen["algorithms"], True]

    def test_layers_are_named_ordered_and_styled(self, seen):
        assert seen["simulated"] == ["Simulated areas", "Population", "Covariate", "True risk"]
        assert seen["layers"][:5] == [
            "Outlines of the areas",
            "Risk",
            "Risk, lower 95% bound",
            "Risk, upper 95% bound",
            "Probability of exceeding the overall rate",
        ]
        risk, lower, upper, exceedance = seen["legends"]
        assert risk == lower == upper
        assert len({colour for _, colour in risk}) == 9
        assert [label for label, _ in exceedance] == [
            "very unlikely (up to 0.05)",
            "unlikely (0.05 to 0.2)",
            "undecided (0.2 to 0.8)",
            "likely (0.8 to 0.95)",
            "very likely (above 0.95)",
        ]

    def test_a_raster_plays_in_the_temporal_controller(self, seen):
        assert seen["bands_in_time"] == [1, 2, 3]

    def test_three_background_fits_a_batch_and_the_model(self, seen):
        assert seen["after_three_fits"] == {
            "Disaggregate counts 3: cases in Simulated areas": 5,
            "Disaggregate counts 2: cases in Simulated areas": 5,
            "Disaggregate counts: cases in Simulated areas": 5,
            "Simulate example data": 4,
        }
        assert seen["batch"] == ["batch0.tif", "batch1.tif"], seen["batch_log"]
        assert "0.95" in seen["batch_numbers"]
        assert not [text for text in seen["batch_numbers"] if text.endswith("0000")]
        assert seen["model_is_valid"]
