"""Wall time and peak memory of `processing.run`, each case in a process of its own.

Usage: speed [--busy] [--blas] [case ...]. With no names, all cases are run. As with the yardstick,
the quickest of three runs counts, but for a case that takes over a minute.

--busy  repeats each case while another process keeps one core busy
--blas  repeats each case under perf (Debian's linux-perf), for its share of CPU time in BLAS
"""

from __future__ import annotations

import json
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..tools.headless import start_qgis
from .speed_cases import CASES, YARDSTICK, Case

_MOST_SLOWED = 2.5
_ONE_RUN_ONLY = 60  # seconds
_OF_BLAS = re.compile(r"^\s*(\d+)\s+lib\w*(?:blas|lapack|mkl)", re.MULTILINE)


def yardstick() -> float:
    matrix, times = np.random.default_rng(0).random((3000, 3000)), []
    for _ in range(3):
        start = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - start)
    return min(times)


def measure(algorithm: str, parameters: dict[str, Any]) -> dict[str, Any]:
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
    cpu = time.process_time()
    processing.run(f"ssd:{algorithm}", parameters, feedback=feedback)
    end, cpu = time.perf_counter(), time.process_time() - cpu
    seconds: dict[str, float] = defaultdict(float)
    for (name, began), (_, ended) in zip(stages, [*stages[1:], ("", end)]):
        seconds[name] += ended - began
    return {
        "seconds": round(end - start, 2),
        "cpu_seconds": round(cpu, 2),
        "peak_gb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, 2),
        "longest_without_progress": round(float(np.diff([start, *moves, end]).max()), 1),
        "longest_without_cancel": [round(longest_deaf[0][0], 2), longest_deaf[0][1]],
        "stages": {name: round(value, 2) for name, value in seconds.items()},
    }


def in_own_process(*arguments: str, under: Sequence[str] = ()) -> str:
    command = [*under, sys.executable, "-m", __spec__.name, *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def quickest(run: Sequence[str]) -> dict[str, Any]:
    found = [json.loads(in_own_process(*run))]
    if found[0]["seconds"] < _ONE_RUN_ONLY:
        found += [json.loads(in_own_process(*run)) for _ in range(2)]
    times = [each["seconds"] for each in found]
    return {**found[int(np.argmin(times))], "all_seconds": times}


def blas_share(run: Sequence[str], folder: Path) -> float:
    """Of the run's CPU time, by sampling which library is executing."""
    samples = str(folder / "perf.data")
    record = ["perf", "record", "-q", "-e", "cpu-clock:u", "-F", "200", "-o", samples, "--"]
    seconds = json.loads(in_own_process(*run, under=record))["cpu_seconds"]
    report = ["perf", "report", "-q", "-i", samples, "--stdio", "-s", "dso", "-F", "period,dso"]
    text = subprocess.run(report, stdout=subprocess.PIPE, text=True, check=True).stdout
    return sum(map(int, _OF_BLAS.findall(text))) / 1e9 / float(seconds)


def verdict(case: Case, found: dict[str, Any], scale: float, beside: float) -> str:
    target, words = case.seconds * scale + case.times * beside, []
    for value, most, unit in ((found["seconds"], target, "s"), (found["peak_gb"], case.gb, "GB")):
        words.append(f"{value:g} {unit}" + (_against(value, most) if most else ""))
    return ", ".join(words) + f"; {case.beside}: {beside:g} s" * bool(case.beside)


def _against(value: float, most: float) -> str:
    return f" (target {most:.3g}: {'met' if value <= most else 'MISSED'})"


def main(arguments: list[str]) -> None:
    names = [name for name in arguments if name not in ("--busy", "--blas")] or list(CASES)
    if unknown := set(names) - set(CASES):
        sys.exit(f"{__doc__}\nUnknown: {', '.join(unknown)}. The cases: {', '.join(CASES)}.")
    names = [name for name in CASES if name in names or name in (CASES[n].beside for n in names)]
    scale = float(in_own_process("--yardstick")) / YARDSTICK
    print(f"Yardstick: {scale * YARDSTICK:.2f} s, so targets are times {scale:.2f}", flush=True)
    seconds = {"": 0.0}
    with tempfile.TemporaryDirectory() as root:
        written: dict[Any, tuple[Path, dict[str, Any]]] = {}
        for name in names:
            case = CASES[name]
            if case.data not in written:
                folder = Path(tempfile.mkdtemp(dir=root))
                written[case.data] = (
                    folder,
                    json.loads(in_own_process("--write", name, str(folder))),
                )
            folder, given = written[case.data]
            given = {"MODEL": _saved(given, folder)} if case.takes_a_model else given
            run = "--measure", case.algorithm, json.dumps({**given, **case.settings})
            found = quickest(run)
            seconds[name] = found["seconds"]
            print(f"{name}: {verdict(case, found, scale, seconds[case.beside])}")
            print(f"  {json.dumps(found)}", flush=True)
            if "--busy" in arguments:
                with busy_core():
                    slowed = json.loads(in_own_process(*run))["seconds"] / seconds[name]
                print(
                    f"  busy core: {slowed:.2f} times{_against(slowed, _MOST_SLOWED)}", flush=True
                )
            if "--blas" in arguments:
                print(f"  BLAS: {blas_share(run, folder):.0%}", flush=True)


def _saved(given: dict[str, Any], folder: Path) -> str:
    model = folder / "model.ssd"
    if not model.exists():
        in_own_process("--measure", "disaggregate", json.dumps({**given, "MODEL": str(model)}))
    return str(model)


if __name__ == "__main__":
    mode, *rest = sys.argv[1:] or [""]
    if mode == "--yardstick":
        print(yardstick())
    elif mode == "--write":
        print(json.dumps(CASES[rest[0]].data.write(Path(rest[1]))))
    elif mode == "--measure":
        print(json.dumps(measure(rest[0], json.loads(rest[1]))))
    else:
        main(sys.argv[1:])
