"""Run the QGIS desktop under Xvfb with a fresh profile, and have it follow the tutorial."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from .build_zip import build_zip
from .headless import ROOT, Profile

_OFFLINE = """[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
[app]
news-feed\\items\\httpsfeedqgisorg\\disabled=true
plugin_installer\\checkOnStart=false
[plugins]
automatically-check-for-updates=false
"""
_START = """import json, os, sys
sys.path.append({root!r})
from tools.{module} import {name}
sys.path.remove({root!r})
tour = {name}(json.loads(os.environ["TOUR"]))
"""


def real_data() -> Path | None:
    folder = ROOT.parent / "shared" / "data" / "pennsylvania_lung"
    return folder if folder.is_dir() else None


def tour(pictures: Path, data: Path | None = None) -> dict[str, Any]:
    """Leaves screenshots in `pictures`, and returns what the tour saw. `data` adds part two."""
    return run_desktop("desktop_tour", "Tour", pictures, {"data": data}, 240)


def run_desktop(
    module: str, name: str, pictures: Path, given: dict[str, Any], seconds: float
) -> dict[str, Any]:
    """Start the tour that is the class `name` of one of these tools' modules."""
    pictures.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        profile = Profile(folder)
        settings = profile.plugins.parent.parent / "QGIS" / "QGIS3.ini"
        settings.parent.mkdir()
        settings.write_text(_OFFLINE)
        (folder / "start.py").write_text(_START.format(root=str(ROOT), module=module, name=name))
        paths: dict[str, Any] = {
            "zip": build_zip(folder),
            "repository": _zip_as_a_code_host(folder),
            "pictures": pictures.resolve(),
            "seen": folder / "seen.json",
            "model": ROOT / "docs" / "table_to_map.model3",
            **given,
        }
        environment = {
            **profile.environment,
            "QT_QPA_PLATFORM": "xcb",
            "TOUR": json.dumps(paths, default=str),
        }
        command = ["xvfb-run", "-a", "-s", "-screen 0 1400x1100x24", "timeout", f"{seconds:.0f}"]
        command += ["qgis", "--nologo", "--noversioncheck", "--profiles-path", str(folder)]
        command += ["--code", str(folder / "start.py")]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if not paths["seen"].exists():
            raise RuntimeError(f"QGIS did not finish the tour:\n{done.stdout}\n{done.stderr}")
        return json.loads(paths["seen"].read_text())


def _zip_as_a_code_host(folder: Path) -> Path:
    """All of the source, under a top folder that is no Python name."""
    path = folder / "qgis-spatial-disaggregation-main.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for file in filter(Path.is_file, ROOT.rglob("*")):
            name = file.relative_to(ROOT).as_posix()
            if not re.search(r"^(\.|dist/|build/|example/)|__pycache__", name):
                archive.write(file, f"{path.stem}/{name}")
    return path


if __name__ == "__main__":
    print(json.dumps(tour(Path(sys.argv[1]), real_data()), indent=1))
