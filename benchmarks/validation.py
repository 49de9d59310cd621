"""The validation study. It is seeded, and resumes from benchmarks/results/ if it is stopped.

Usage: validation [study ...]. With no names, all are run. The tables go into their pages in docs/.
"""

from __future__ import annotations

import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from . import (
    backtest_study,
    covariate_studies,
    decision_studies,
    earlier_studies,
    forecast_studies,
    gain_studies,
    knot_study,
    likelihood_studies,
    point_studies,
    prior_studies,
    real_studies,
    simulation_studies,
    small_area_studies,
    time_studies,
    total_studies,
    truth_studies,
)
from .study import Study, Task

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "benchmarks" / "results"
DOCS = ROOT / "docs"
STUDIES = {
    study.name: study
    for module in (
        real_studies,
        small_area_studies,
        covariate_studies,
        point_studies,
        earlier_studies,
        total_studies,
        prior_studies,
        gain_studies,
        truth_studies,
        likelihood_studies,
        simulation_studies,
        knot_study,
        backtest_study,
        decision_studies,
        time_studies,
        forecast_studies,
    )
    for study in module.STUDIES
}


def _run(name: str, task: Task) -> dict[str, Any]:
    return {"task": task, **STUDIES[name].run(**task)}


def complete(study: Study) -> list[dict[str, Any]]:
    """Run the tasks that have no result yet. Delete the study's file to start it anew."""
    path = RESULTS / f"{study.name}.jsonl"
    lines = path.read_text().splitlines() if path.exists() and study.resumes else []
    records = [json.loads(line) for line in lines if line.endswith("}")]
    records = [record for record in records if record["task"] in study.tasks]
    pending = [task for task in study.tasks if task not in [r["task"] for r in records]]
    print(f"{study.name}: {len(pending)} of {len(study.tasks)} fits to run", flush=True)
    # Small fits gain more from a process on each core than from threads.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with (
        ProcessPoolExecutor(mp_context=get_context("spawn")) as pool,
        path.open("a" if study.resumes else "w") as file,
    ):
        for record in pool.map(_run, [study.name] * len(pending), pending):
            records.append(record)
            print("\n" + json.dumps(record), end="", file=file, flush=True)
    return [{**record["task"], **record} for record in records]


def main(names: list[str]) -> None:
    RESULTS.mkdir(exist_ok=True)
    for name in names or STUDIES:
        study = STUDIES[name]
        records = complete(study)
        table = study.table(records)
        print(table, flush=True)
        if study.figure:
            study.figure(records, DOCS / "images" / f"{name}.png")
        page, mark = DOCS / study.page, f"<!-- {name} -->\n"
        before, rest = page.read_text(encoding="utf-8").split(mark)
        page.write_text(f"{before}{mark}{table}\n{rest[rest.index('<!-- end -->') :]}", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
