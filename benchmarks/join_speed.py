"""Wall time and peak memory of `ssd:jointable`, each size in a process of its own.

Usage: join_speed [csv|gpkg ...]. A row is an area, a year, an age and a sex; some are suppressed.
"""

from __future__ import annotations

import csv
import itertools
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from shapely.geometry import box, mapping

from ..tools.headless import start_qgis

YEARS, SEXES = range(2011, 2021), ["f", "m"]
AGES = [*(f"{age}-{age + 4}" for age in range(0, 90, 5)), "90+", "Total"]
SIZES = (100_000, 1_000_000)


def write_inputs(folder: Path, rows: int, ending: str) -> None:
    random = np.random.default_rng(1)
    codes = [f"{k + 1:05}" for k in range(rows // (len(YEARS) * len(AGES) * len(SEXES)))]
    features = [
        {"type": "Feature", "properties": {"code": code}, "geometry": mapping(square)}
        for k, code in enumerate(codes)
        for square in [box(k % 50, k // 50, k % 50 + 1, k // 50 + 1)]
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "areas.geojson").write_text(json.dumps(collection))
    with (folder / "counts.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["code", "year", "sex", "age", "cases", "population"])
        for code, year, sex in itertools.product(codes, YEARS, SEXES):
            # Estimates with decimals, so that nearly every cell is a text of its own.
            people = random.uniform(500, 50_000, len(AGES) - 1).round(2)
            cases = random.poisson(people * np.geomspace(1e-4, 1e-2, len(people)))
            shown = [count if count > 4 else "<5" for count in [*cases, cases.sum()]]
            for row in zip(AGES, shown, [*people, people.sum().round(2)]):
                writer.writerow([int(code), year, sex, *row])
    if ending != "csv":
        from osgeo import gdal

        gdal.VectorTranslate(str(folder / f"counts.{ending}"), str(folder / "counts.csv"))


def measure(folder: Path, ending: str) -> str:
    start_qgis()
    import processing

    parameters = {
        "INPUT": str(folder / "areas.geojson"),
        "ID_FIELD": "code",
        "TABLE": str(folder / f"counts.{ending}"),
        "TABLE_ID_FIELD": "code",
        "COUNT_FIELD": "cases",
        "POPULATION_FIELD": "population",
        "STRATUM_FIELDS": ["age", "sex"],
        "PERIOD_FIELD": "year",
        "OUTPUT": str(folder / "joined.gpkg"),
    }
    start, before = time.perf_counter(), time.process_time()
    processing.run("ssd:jointable", parameters)
    seconds, used = time.perf_counter() - start, time.process_time() - before
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return f"{seconds:.1f} s ({used:.1f} s of CPU), {peak:.2f} GB"


def main(endings: list[str]) -> None:
    for ending, rows in itertools.product(endings or ["csv", "gpkg"], SIZES):
        with tempfile.TemporaryDirectory() as folder:
            write_inputs(Path(folder), rows, ending)
            print(f"{rows:,} rows of {ending}: ", end="", flush=True)
            command = [sys.executable, "-m", __spec__.name, "--measure", folder, ending]
            subprocess.run(command, check=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(measure(Path(sys.argv[2]), sys.argv[3]), flush=True)
    else:
        main(sys.argv[1:])
