"""Follow the tutorial on two desktops at once: in the data's CRS, and in a project of another."""

from __future__ import annotations

import argparse
import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .desktop import real_data, run_desktop

_PROJECTS = {"own-crs": "", "other-crs": "EPSG:3857"}
_PAUSES, _SECONDS_OF_WORK = 14, 900


def follow(folder: Path, crs: str, pause: float, jobs: list[str]) -> list[str]:
    """What went wrong. Screenshots and the dialogs' logs are left in the folder."""
    given = {"data": real_data(), "crs": crs, "pause": pause, "jobs": jobs}
    seconds = _PAUSES * pause + _SECONDS_OF_WORK
    tour = ("desktop_jobs", "Jobs") if jobs else ("desktop_tutorial", "Tutorial")
    seen = run_desktop(*tour, folder, given, seconds)
    (folder / "seen.json").write_text(json.dumps(seen, indent=1))
    problems = [*seen["problems"], *filter(None, [seen.get("error")])]
    print(f"{folder}: {len(seen['logs'])} steps, {len(problems)} problems")
    return [f"{folder.name}: {problem}" for problem in problems]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the screenshots and logs")
    parser.add_argument("--pause", type=float, default=60, help="seconds after each step")
    parser.add_argument(
        "--jobs",
        nargs="+",
        choices=["rasters", "polygons", "table"],
        help="in place of the tutorial, walk these jobs to a printed page, on one desktop",
    )
    chosen = parser.parse_args()
    if chosen.jobs and real_data() is None:
        sys.exit("The jobs need the real data sets in ../shared/data.")
    if chosen.jobs:
        sys.exit("\n".join(follow(chosen.folder, "", chosen.pause, chosen.jobs)) or 0)
    if real_data() is None:
        print("Only part one is followed: the real data sets are not in ../shared/data.")
    with ThreadPoolExecutor() as pool:
        runs = []
        for name, crs in _PROJECTS.items():
            runs.append(pool.submit(follow, chosen.folder / name, crs, chosen.pause, []))
            time.sleep(10)  # Started together, two X servers would choose the same display.
    sys.exit("\n".join(problem for run in runs for problem in run.result()) or 0)
