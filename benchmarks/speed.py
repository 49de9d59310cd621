"""Wall time and peak memory of `processing.run`, each case in a process of its own.

Usage: speed [case ...]. With no names, all cases are run.
"""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..tools.headless import start_qgis
from .datasets import real_parameters, write_country

# Areas, cells, and the covariates' kind and number.
SIMULATED = {
    "belgium": (581, 30_000, "SMOOTH", 4),
    "100k-cells": (400, 100_000, "LINEAR", 1),
    "1m-cells": (400, 1_000_000, "LINEAR", 1),
    "4000-areas": (4_000, 1_000_000, "LINEAR", 1),
    "national": (20_000, 10_000_000, "LINEAR", 3),
}
REAL = {
    "newcastle-published-approximate": ("newcastle_pbc", "areas", {"VARIANT": 1, "METHOD": 1}),
    "newcastle-published-exact": ("newcastle_pbc", "areas", {"VARIANT": 1}),
    "newcastle": ("newcastle_pbc", "areas", {}),
    "us": ("us_homicide", "areas_alt", {}),
}


def yardstick() -> float:
    matrix, times = np.random.default_rng(0).random((3000, 3000)), []
    for _ in range(3):
        start = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - start)
    return min(times)


def measure(parameters: dict[str, Any]) -> dict[str, Any]:
    """Also the longest waits between two moves of the progress bar, and two looks at Cancel."""
    start_qgis()
    import processing
    from qgis.core import QgsProcessingFeedback

    stages: list[tuple[str, float]] = []
    moves: list[float] = []
    last_look, longest_deaf = [0.0], [(0.0, "")]

    class Stopwatch(QgsProcessingFeedback):
        def setProgressText(self, text: str) -> None:
            stages.append((text, time.perf_counter()))

        def isCanceled(self) -> bool:
            now = time.perf_counter()
            longest_deaf[0] = max(
                longest_deaf[0], (now - last_look[0], stages[-1][0] if stages else "")
            )
            last_look[0] = now
            return False

    feedback = Stopwatch()
    feedback.progressChanged.connect(lambda _: moves.append(time.perf_counter()))
    start = last_look[0] = time.perf_counter()
    processing.run("ssd:disaggregate", parameters, feedback=feedback)
    end = time.perf_counter()
    seconds: dict[str, float] = defaultdict(float)
    for (name, began), (_, ended) in zip(stages, [*stages[1:], ("", end)]):
        seconds[name] += ended - began
    return {
        "seconds": round(end - start, 1),
        "peak_gb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, 2),
        "longest_without_progress": round(float(np.diff([start, *moves, end]).max()), 1),
        "longest_without_cancel": [round(longest_deaf[0][0], 2), longest_deaf[0][1]],
        "stages": {name: round(value, 1) for name, value in seconds.items()},
    }


def in_own_process(*arguments: str) -> str:
    command = [sys.executable, "-m", __spec__.name, *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def main(names: list[str]) -> None:
    print(f"Yardstick: {float(in_own_process('--yardstick')):.2f} s", flush=True)
    for name in names or [*REAL, *SIMULATED]:
        with tempfile.TemporaryDirectory() as folder:
            parameters = in_own_process("--write", name, folder)
            print(name, in_own_process("--measure", parameters), flush=True)


def parameters_of(name: str, folder: Path) -> dict[str, Any]:
    if name in SIMULATED:
        return write_country(folder, *SIMULATED[name])
    dataset, areas, settings = REAL[name]
    return {**real_parameters(dataset, areas), **settings}


if __name__ == "__main__":
    mode, *rest = sys.argv[1:] or [""]
    if mode == "--yardstick":
        print(yardstick())
    elif mode == "--write":
        print(json.dumps(parameters_of(rest[0], Path(rest[1]))))
    elif mode == "--measure":
        print(json.dumps(measure(json.loads(rest[0]))))
    else:
        main(sys.argv[1:])
