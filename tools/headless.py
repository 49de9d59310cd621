"""QGIS without a window: in this process, or as `qgis_process` with a profile of its own."""

from __future__ import annotations

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "spatial_disaggregation"


@cache
def start_qgis() -> tuple[Any, ...]:
    """Start QGIS with Processing and the plugin. The cache keeps them alive."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    profile = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, profile, ignore_errors=True)
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = profile
    from qgis.core import QgsApplication

    application = QgsApplication([], True, profile)
    application.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))
    from processing.core.Processing import Processing

    from .. import classFactory

    Processing.initialize()
    plugin = classFactory(None)
    plugin.initProcessing()
    return application, plugin


class Profile:
    """A fresh QGIS profile, which leaves the user's own alone."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.plugins = folder / "profiles" / "default" / "python" / "plugins"
        self.plugins.mkdir(parents=True, exist_ok=True)
        self.environment = {**os.environ, "QGIS_CUSTOM_CONFIG_PATH": str(folder)}
        self.environment.pop("PYTHONPATH", None)
        # QGIS must find the system's Python, not another that is first on PATH.
        self.environment["PATH"] = f"/usr/bin:{os.environ['PATH']}"

    def link_checkout(self) -> Profile:
        (self.plugins / PACKAGE).symlink_to(ROOT)
        self.command("plugins", "enable", PACKAGE)
        return self

    def command(self, *arguments: str) -> str:
        # Debian 12's wrapper script passes a flag that the program rejects.
        program = shutil.which("qgis_process.bin") or "qgis_process"
        environment = {**self.environment, "QT_QPA_PLATFORM": "offscreen"}
        done = subprocess.run(
            [program, *arguments], env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"qgis_process failed:\n{done.stdout}\n{done.stderr}")
        return done.stdout

    def run(self, algorithm: str, **parameters: Any) -> dict[str, Any]:
        pairs = [f"{name}={value}" for name, value in parameters.items()]
        printed = self.command("--json", "run", algorithm, "--", *pairs)
        return json.loads(printed[printed.index("{") :])["results"]
