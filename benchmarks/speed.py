"""Wall time and peak memory of `processing.run`, each case in a process of its own.

As with the yardstick, the quickest of three runs counts, but for a case that takes over a minute.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..tools.headless import PACKAGE, ROOT, start_qgis
from .speed_cases import CASES, RELEASE, YARDSTICK, Case

_MOST_SLOWED = 1.5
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


@dataclass(frozen=True)
class Version:
    """This checkout, or another commit. Each measures itself, by its own copy of this module."""

    folder: Path | None = None  # that holds the package

    @classmethod
    def of(cls, commit: str, folder: Path) -> Version:
        archive = ["git", "-C", str(ROOT), "archive", f"--prefix={PACKAGE}/", commit]
        files = subprocess.run(archive, stdout=subprocess.PIPE, check=True).stdout
        folder.mkdir()
        subprocess.run(["tar", "-xC", str(folder)], input=files, check=True)
        return cls(folder)

    def run(self, *arguments: str, under: Sequence[str] = ()) -> Any:
        """In a process of its own."""
        command = [*under, sys.executable, "-m", __spec__.name, *arguments]
        environment = {**os.environ, "PYTHONPATH": str(self.folder)} if self.folder else None
        done = subprocess.run(command, stdout=subprocess.PIPE, env=environment, check=True)
        return json.loads(done.stdout)

    def has(self, case: Case) -> bool:
        """Whether it has the case's algorithm, which its reference would list."""
        root = self.folder / PACKAGE if self.folder else ROOT
        return f"ssd:{case.algorithm}" in (root / "docs" / "parameters.md").read_text("utf-8")

    def arguments(self, case: Case, given: dict[str, Any], folder: Path) -> tuple[str, ...]:
        """To measure the case. If it takes a model, that is one which this version saved."""
        if case.takes_a_model:
            model = folder / f"{self.folder.name if self.folder else ''}-model.ssd"
            fit = {name: value for name, value in given.items() if name != "ZONES"}
            if not model.exists():
                self.run("--measure", "disaggregate", json.dumps({**fit, "MODEL": str(model)}))
            given = {name: given[name] for name in set(given) - set(fit)} | {"MODEL": str(model)}
        return "--measure", case.algorithm, json.dumps({**given, **case.settings})


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def quickest(runs: dict[Version, tuple[str, ...]]) -> list[dict[str, Any]]:
    """Of each version. They take turns, as a machine's speed drifts."""
    rounds = [[version.run(*run) for version, run in runs.items()]]
    if max(found["seconds"] for found in rounds[0]) < _ONE_RUN_ONLY:
        rounds += [[version.run(*run) for version, run in runs.items()] for _ in range(2)]
    return [
        {**min(own, key=lambda run: run["seconds"]), "all_seconds": [r["seconds"] for r in own]}
        for own in zip(*rounds)
    ]


def blas_share(run: Sequence[str], folder: Path) -> float:
    """Of the run's CPU time, by sampling which library is executing."""
    samples = str(folder / "perf.data")
    record = ["perf", "record", "-q", "-e", "cpu-clock:u", "-F", "200", "-o", samples, "--"]
    seconds = Version().run(*run, under=record)["cpu_seconds"]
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


def comparison(case: Case, found: dict[str, Any], other: dict[str, Any], commit: str) -> str:
    share, of_cpu = (found[name] / other[name] for name in ("seconds", "cpu_seconds"))
    target = _against(share, case.share) if case.share and commit == RELEASE else ""
    return (
        f"{share:.2f} of {commit}'s {other['seconds']:g} s{target}, and {of_cpu:.2f} of its CPU "
        f"time; it took {other['peak_gb']:g} GB"
    )


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("speed", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    add("--against", metavar="COMMIT", help=f"also run this commit; release 1.2.0 is {RELEASE}")
    add("--busy", action="store_true", help="repeat each case beside a busy core")
    add("--blas", action="store_true", help="repeat each under perf, for its CPU time in BLAS")
    options = parser.parse_intermixed_args(arguments)
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"Unknown: {', '.join(unknown)}. The cases: {', '.join(CASES)}.")
    return options


def main(options: argparse.Namespace, root: Path) -> None:
    asked, ours = options.cases or list(CASES), Version()
    names = [name for name in CASES if name in asked or name in (CASES[n].beside for n in asked)]
    others = [Version.of(options.against, root / "other")] if options.against else []
    scale = ours.run("--yardstick") / YARDSTICK
    print(f"Yardstick: {scale * YARDSTICK:.2f} s, so targets are times {scale:.2f}", flush=True)
    seconds = {"": 0.0}
    written: dict[Any, tuple[dict[str, Any], Path]] = {}
    for name in names:
        case = CASES[name]
        if case.data not in written:
            folder = Path(tempfile.mkdtemp(dir=root))
            written[case.data] = ours.run("--write", name, str(folder)), folder
        versions = [ours, *(each for each in others if each.has(case))]
        runs = {each: each.arguments(case, *written[case.data]) for each in versions}
        found, *compared = quickest(runs)
        seconds[name] = found["seconds"]
        print(f"{name}: {verdict(case, found, scale, seconds[case.beside])}")
        print(f"  {json.dumps(found)}", flush=True)
        for other in compared:
            print(f"  {comparison(case, found, other, options.against)}", flush=True)
        if options.busy:
            with busy_core():
                slowed = ours.run(*runs[ours])["seconds"] / seconds[name]
            print(f"  busy core: {slowed:.2f} times{_against(slowed, _MOST_SLOWED)}", flush=True)
        if options.blas:
            print(f"  BLAS: {blas_share(runs[ours], written[case.data][1]):.0%}", flush=True)


if __name__ == "__main__":
    mode, *rest = sys.argv[1:] or [""]
    if mode == "--yardstick":
        print(yardstick())
    elif mode == "--write":
        print(json.dumps(CASES[rest[0]].data.write(Path(rest[1]))))
    elif mode == "--measure":
        print(json.dumps(measure(rest[0], json.loads(rest[1]))))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(parse(sys.argv[1:]), Path(scratch))
