"""Which Python packages are missing, and how to get them on this system."""

from __future__ import annotations

import importlib
import platform

_REQUIRED = {"numpy": "numpy", "scipy": "scipy.linalg", "shapely": "shapely.geometry"}


def missing_packages() -> list[str]:
    missing = []
    for package, module in _REQUIRED.items():
        try:
            importlib.import_module(module)
        except (ImportError, OSError):
            missing.append(package)
    return missing


def how_to_install(packages: list[str], system: str = "") -> str:
    names = " ".join(packages)
    system_names = " ".join(f"python3-{package}" for package in packages)
    advice = {
        "Windows": "Open the OSGeo4W Shell from the Start menu and run: python -m pip install "
        f"{names}",
        "Darwin": f"In a terminal, run the python3 inside QGIS.app with: -m pip install {names}",
    }.get(
        system or platform.system(),
        f"In a terminal, run: sudo apt install {system_names} (on Fedora, dnf in place of apt)",
    )
    return f"Spatial Disaggregation needs {' and '.join(packages)}. {advice}. Then restart QGIS."
