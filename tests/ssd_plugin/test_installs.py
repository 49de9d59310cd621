"""Loading on other installs: broken packages, QGIS 4's questions, and a code host's zip."""

import ast
import builtins
import configparser
import importlib
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
import scipy
from conftest import ROOT
from qgis.core import QgsApplication, QgsProcessingException
from running import run

from spatial_disaggregation import classFactory
from spatial_disaggregation.ssd_plugin import provider


@pytest.fixture
def toolbox_after(qgis, monkeypatch):
    """The toolbox's one entry, when importing these modules raises the error."""

    def load(error, *modules):
        def failing(real):
            def call(name, *arguments, **options):
                if any(module in name for module in ("algorithms.algorithm", *modules)):
                    raise error
                return real(name, *arguments, **options)

            return call

        made = provider.Provider()
        with monkeypatch.context() as patch:
            patch.setattr(builtins, "__import__", failing(builtins.__import__))
            patch.setattr(importlib, "import_module", failing(importlib.import_module))
            made.refreshAlgorithms()
        (entry,) = made.algorithms()
        with pytest.raises(QgsProcessingException) as caught:
            run(entry.create(), {})
        assert str(caught.value) == made.warningMessage()
        assert "<" not in entry.shortHelpString()
        return made.warningMessage()

    return load


def test_any_failure_to_import_shows_in_the_toolbox(toolbox_after):
    message = toolbox_after(SyntaxError("unexpected <end>"))
    assert "SyntaxError: unexpected <end>" in message
    assert "install the plugin again" in message


def test_a_package_built_for_another_numpy_is_named(toolbox_after):
    message = toolbox_after(ValueError("numpy.dtype size changed"), "shapely")
    assert "shapely, which does not load (ValueError: numpy.dtype size changed)" in message


def test_an_old_package_or_python_is_named(toolbox_after, monkeypatch):
    monkeypatch.setattr(scipy, "__version__", "1.3.3")
    assert "scipy, which is version 1.3.3 and must be 1.5" in toolbox_after(ImportError())
    monkeypatch.setattr(sys, "version_info", (3, 8, 10))
    assert "needs Python 3.9" in toolbox_after(TypeError())


@pytest.mark.parametrize(
    ("system", "words"), [("Windows", "OSGeo4W Setup"), ("Darwin", "official installer")]
)
def test_the_advice_never_lets_pip_replace_numpy(toolbox_after, monkeypatch, system, words):
    monkeypatch.setattr(platform, "system", lambda: system)
    message = toolbox_after(ModuleNotFoundError(name="scipy"), "scipy")
    assert "scipy, which is not installed" in message
    assert words in message
    assert "pip install" not in message


def test_qgis_4_is_told_the_raster_formats():
    formats = provider.Provider().supportedOutputRasterLayerFormatAndExtensions()
    assert formats == [("GTiff", "tif"), ("GTiff", "tiff")]
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt")
    assert "supportsQt6" not in metadata["general"]


def test_a_second_copy_leaves_the_first_alone(qgis):
    """A code host's zip has another folder name, so it installs beside an earlier release."""
    second = classFactory(None)
    second.initProcessing()
    second.unload()
    assert qgis[0].processingRegistry().algorithmById("ssd:disaggregate") is not None


def test_make_runs_only_the_file_that_it_is_given():
    def collected(arguments):
        command = ["make", "-s", "-o", "setup", "test", f"ARGS=--collect-only -q {arguments}"]
        printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
        return {line.split("::")[0] for line in printed.splitlines() if "::" in line}

    assert collected("tests/core/test_progress.py") == {"tests/core/test_progress.py"}


def test_flatpak_and_conda_get_their_own_commands(toolbox_after, monkeypatch, tmp_path):
    (tmp_path / "conda-meta").mkdir()
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    missing = ModuleNotFoundError(name="scipy"), "scipy"
    assert "conda install -c conda-forge scipy." in toolbox_after(*missing)
    monkeypatch.setenv("FLATPAK_ID", "org.qgis.qgis")
    command = "flatpak run --devel --command=pip3 org.qgis.qgis install scipy --user"
    assert command in toolbox_after(*missing) and "apt" not in toolbox_after(*missing)


def test_a_read_only_app_takes_packages_in_the_profile(toolbox_after, monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    monkeypatch.setattr(os, "access", lambda *_: False)
    message = toolbox_after(ModuleNotFoundError(name="scipy"), "scipy")
    folder = Path(QgsApplication.qgisSettingsDirPath()) / "python"
    assert f'--target "{folder}" scipy.' in message and "--no-deps" in message
    assert "pip install" not in toolbox_after(ModuleNotFoundError(name="numpy"), "numpy")


def test_an_old_python_is_named_by_code_that_it_can_run():
    script = """
import functools, json, sys
import conftest, numpy, qgis.core
application = qgis.core.QgsApplication([], False)
del functools.cache
sys.version_info = (3, 8, 10)
plugin = sys.modules["spatial_disaggregation"].classFactory(None)
plugin.initProcessing()
provider = application.processingRegistry().providerById("ssd")
print(json.dumps([provider.warningMessage(), provider.algorithms()[0].helpUrl()]), flush=True)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert "needs Python 3.9" in done.stdout and "index.html" in done.stdout, done.stderr
    for file in (ROOT / "__init__.py", *ROOT.glob("ssd_plugin/*.py")):
        text = file.read_text(encoding="utf-8")
        ast.parse(text, feature_version=(3, 7))
        assert "def " not in text or "from __future__ import annotations" in text, file
