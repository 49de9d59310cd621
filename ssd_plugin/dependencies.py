"""Why the algorithms cannot be loaded, and what to do about it on this system."""

from __future__ import annotations

import importlib
import os
import platform
import re
import sys
import sysconfig
import traceback
from pathlib import Path

from qgis.core import Qgis, QgsApplication

# The oldest that is tested, which is what QGIS 3 ships for macOS.
_OLDEST_PYTHON = (3, 9)
_REQUIRED = {
    "numpy": ("numpy", (1, 20)),
    "scipy": ("scipy.linalg", (1, 5)),
    "shapely": ("shapely.geometry", (1, 7)),
}


def explain_failure(error: Exception) -> str:
    """For an error in importing the algorithms."""
    if sys.version_info[:2] < _OLDEST_PYTHON:
        return (
            f"Spatial Disaggregation needs Python 3.9 or later, and this QGIS has "
            f"{platform.python_version()}. Install a newer QGIS."
        )
    faults = {name: fault for name, fault in zip(_REQUIRED, map(_fault_of, _REQUIRED)) if fault}
    if faults:
        causes = "; ".join(f"{package}, which {fault}" for package, fault in faults.items())
        return f"Spatial Disaggregation needs {causes}. {how_to_install(list(faults))}"
    place = traceback.extract_tb(error.__traceback__)[-1].filename
    return (
        f"Spatial Disaggregation cannot be loaded ({_describe(error)}, in {place}). If that file "
        "is the plugin's, install the plugin again. Else repair or update QGIS, and remove "
        "packages that pip has added to it. Then restart QGIS."
    )


def how_to_install(packages: list[str]) -> str:
    plain, prefixed = " ".join(packages), " ".join(f"python3-{package}" for package in packages)
    if os.environ.get("FLATPAK_ID") or Path("/.flatpak-info").exists():
        advice = (
            "In a terminal, run: flatpak run --devel --command=pip3 org.qgis.qgis install "
            f"{plain} --user"
        )
    elif (Path(sys.prefix) / "conda-meta").is_dir():
        advice = f"In the conda environment of QGIS, run: conda install -c conda-forge {plain}"
    elif platform.system() == "Windows":
        advice = (
            "Start OSGeo4W Setup from the Start menu, choose Advanced Install, and install or "
            f"reinstall {prefixed}. Do not use pip, which can replace the numpy that QGIS was "
            "built with"
        )
    elif platform.system() == "Darwin":
        advice = _on_macos(packages)
    else:
        advice = (
            f"In a terminal, run: sudo apt install {prefixed} (on Fedora, dnf in place of apt), "
            "and remove any copies that pip has added"
        )
    return f"{advice}. Then restart QGIS."


def _on_macos(packages: list[str]) -> str:
    """Some builds of QGIS 4 lack these packages, and nothing can be added inside the app."""
    advice = (
        "Install the latest QGIS from its official installer, and remove any copies of numpy, "
        "scipy and shapely that pip has added"
    )
    is_sealed = Qgis.QGIS_VERSION_INT >= 40000 or not os.access(
        sysconfig.get_path("stdlib"), os.W_OK
    )
    if "numpy" in packages or not is_sealed:
        return advice
    folder, (major, minor) = Path(QgsApplication.qgisSettingsDirPath()), sys.version_info[:2]
    return (
        f"{advice}. If that does not help, add to your QGIS profile, as the app may be read-only. "
        "In a terminal, run: python3 -m pip install --no-deps --only-binary :all: "
        f'--python-version {major}.{minor} --target "{folder / "python"}" {" ".join(packages)}'
    )


def _fault_of(package: str) -> str:
    module, oldest = _REQUIRED[package]
    try:
        version = importlib.import_module(package).__version__
        importlib.import_module(module)
    except Exception as error:  # One that was built for another numpy fails in any way.
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == package
        return "is not installed" if is_absent else f"does not load ({_describe(error)})"
    numbers = re.match(r"(\d+)\.(\d+)", version)  # Some builds say "0+unknown".
    if numbers and tuple(map(int, numbers.groups())) < oldest:
        return f"is version {version} and must be {oldest[0]}.{oldest[1]} or later"
    return ""


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
