"""Wall time and peak memory of `ssd:jointable`, each size in a process of its own.

Usage: join_speed [FORM ...]. A count is of an area, a year, an age and a sex; some are suppressed.
The forms csv, csv.gz and gpkg have a row for each count. `years` has a column for each year,
`areas` one for each area, and `cases` a row for each case.
"""

from __future__ import annotations

import csv
import gzip
import itertools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from shapely.geometry import box, mapping

from ..core.tables.sources import PERIOD_LENGTHS
from ..tools.headless import start_qgis

YEARS, SEXES = range(2011, 2021), ["f", "m"]
AGES = [*(f"{age}-{age + 4}" for age in range(0, 90, 5)), "90+", "Total"]
SIZES = (100_000, 1_000_000)
FORMS = ("csv", "csv.gz", "gpkg", "years", "areas", "cases")


def table_path(folder: Path, form: str) -> Path:
    return folder / f"counts.{form if form in FORMS[:3] else 'csv'}"


def long_rows(codes: list[str]) -> Iterator[list[Any]]:
    random = np.random.default_rng(1)
    yield ["code", "year", "sex", "age", "cases", "population"]
    for code, year, sex in itertools.product(codes, YEARS, SEXES):
        # Estimates with decimals, so that nearly every cell is a text of its own.
        people = random.uniform(500, 50_000, len(AGES) - 1).round(2)
        cases = random.poisson(people * np.geomspace(1e-4, 1e-2, len(people)))
        shown = [count if count > 4 else "<5" for count in [*cases, cases.sum()]]
        for row in zip(AGES, shown, [*people, people.sum().round(2)]):
            yield [int(code), year, sex, *row]


def rows_of(form: str, codes: list[str]) -> Iterator[list[Any]]:
    if form in FORMS[:3]:
        yield from long_rows(codes)
        return
    rows = list(long_rows(codes))[1:]
    counts = np.array([row[4] for row in rows], object).reshape(len(codes), len(YEARS), -1)
    strata = list(itertools.product(SEXES, AGES))
    if form == "years":
        yield ["code", "sex", "age", *YEARS]
        for (area, code), (k, stratum) in itertools.product(enumerate(codes), enumerate(strata)):
            yield [code, *stratum, *counts[area, :, k]]
    elif form == "areas":
        yield ["year", "sex", "age", *codes]
        for (t, year), (k, stratum) in itertools.product(enumerate(YEARS), enumerate(strata)):
            yield [year, *stratum, *counts[:, t, k]]
    else:
        random = np.random.default_rng(1)
        days = np.datetime64(f"{YEARS[0]}-01-01") + random.integers(0, 3650, len(rows))
        yield ["record", "code", "onset"]
        yield from map(list, zip(range(len(rows)), random.choice(codes, len(rows)), days))


def settings_of(form: str, codes: list[str]) -> dict[str, Any]:
    coded, strata = {"TABLE_ID_FIELD": "code"}, {"STRATUM_FIELDS": ["age", "sex"]}
    if form == "years":
        return {**coded, **strata, "COUNT_FIELDS": list(map(str, YEARS))}
    if form == "areas":
        return {**strata, "COUNT_FIELDS": codes, "PERIOD_FIELD": "year"}
    if form == "cases":
        return {**coded, "PERIOD_FIELD": "onset", "PERIOD_LENGTH": PERIOD_LENGTHS.index("year")}
    numbers = {"COUNT_FIELD": "cases", "POPULATION_FIELD": "population"}
    return {**coded, **strata, **numbers, "PERIOD_FIELD": "year"}


def write_inputs(folder: Path, rows: int, form: str) -> None:
    codes = [f"{k + 1:05}" for k in range(rows // (len(YEARS) * len(AGES) * len(SEXES)))]
    features = [
        {"type": "Feature", "properties": {"code": code}, "geometry": mapping(square)}
        for k, code in enumerate(codes)
        for square in [box(k % 50, k // 50, k % 50 + 1, k // 50 + 1)]
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "areas.geojson").write_text(json.dumps(collection))
    (folder / "settings.json").write_text(json.dumps(settings_of(form, codes)))
    plain = folder / "counts.csv"
    with plain.open("w", newline="") as file:
        csv.writer(file).writerows(rows_of(form, codes))
    if form == "csv.gz":
        table_path(folder, form).write_bytes(gzip.compress(plain.read_bytes(), 1))
    elif form == "gpkg":
        from osgeo import gdal

        gdal.VectorTranslate(str(table_path(folder, form)), str(plain))


def measure(folder: Path, form: str) -> str:
    start_qgis()
    import processing

    parameters = {
        "INPUT": str(folder / "areas.geojson"),
        "ID_FIELD": "code",
        "TABLE": str(table_path(folder, form)),
        "OUTPUT": str(folder / "joined.gpkg"),
        **json.loads((folder / "settings.json").read_text()),
    }
    start, before = time.perf_counter(), time.process_time()
    processing.run("ssd:jointable", parameters)
    seconds, used = time.perf_counter() - start, time.process_time() - before
    # Not getrusage, whose peak starts from that of the process that wrote the table.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return f"{seconds:.1f} s ({used:.1f} s of CPU), {peak:.2f} GB"


def main(forms: list[str]) -> None:
    for form, rows in itertools.product(forms or FORMS, SIZES):
        with tempfile.TemporaryDirectory() as folder:
            write_inputs(Path(folder), rows, form)
            print(f"{rows:,} counts as {form}: ", end="", flush=True)
            command = [sys.executable, "-m", __spec__.name, "--measure", folder, form]
            subprocess.run(command, check=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(measure(Path(sys.argv[2]), sys.argv[3]), flush=True)
    else:
        main(sys.argv[1:])
