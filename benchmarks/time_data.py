"""The real sets that have periods, each period with its finer counts."""

from __future__ import annotations

import csv
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.files.geodata.features import read_features
from ..core.files.geodata.rasters import FileRaster
from ..core.inputs.sources import Features, Inputs, Raster
from ..core.inputs.time.bands import OneBand
from ..core.simulation.layers import ArrayRaster
from .datasets import DATA
from .finer_truth import Truth, has_polygons, read_image

DENGUE = "../more/thailand_dengue"
REDRAWN = "edinburgh_boundary_change"
SETS = (
    REDRAWN,
    "glasgow_respiratory_years",
    "kentucky_road_deaths",
    "lancashire_antisocial",
    "memphis_robbery",
    "mexico_homicide",
    "michigan_heart",
    "ohio_lung",
    "toronto_homicide",
)


@dataclass(frozen=True)
class RealSeries:
    labels: list[str]
    areas: list[Features]  # this and the next, of each period
    truths: list[Truth]
    population: Raster
    covariates: list[Raster]

    def long(self, stop: int, start: int = 0) -> Inputs:
        """Of a run of periods."""
        layers = list(zip(self.areas, self.labels))[start:stop]
        shapes = [shape for layer, _ in layers for shape in layer.geometries]
        columns = {
            "cases": [count for layer, _ in layers for count in layer.columns["cases"]],
            "period": [label for layer, label in layers for _ in layer.ids],
        }
        areas = Features("areas", self.areas[0].crs, range(len(shapes)), shapes, columns)
        return Inputs(areas, "cases", None, self.population, linear=self.covariates)

    def alone(self, period: int) -> Inputs:
        people, *covariates = (
            OneBand(raster, period + 1) if raster.bands > 1 else raster
            for raster in (self.population, *self.covariates)
        )
        return Inputs(self.areas[period], "cases", None, people, linear=covariates)


def real_series(dataset: str) -> RealSeries:
    """Rasters by period where there are any, and every covariate as linear."""
    folder = DATA / dataset

    def raster(lasting: str) -> Raster:
        changing = folder / f"{lasting.removeprefix('cov_')}_by_period.tif"
        return FileRaster(changing if changing.exists() else folder / f"{lasting}.tif")

    covariates = [raster(path.stem) for path in sorted(folder.glob("cov_*.tif"))]
    if dataset == REDRAWN:
        endings = "_2001", ""
        truths = [Truth.of(dataset, ending) for ending in endings]
        images = np.array([read_image(dataset, f"population{ending}") for ending in endings])
        people = ArrayRaster("population", truths[0].grid, images, len(images))
        zonings = [read_features(folder / f"areas{ending}.gpkg") for ending in endings]
        return RealSeries(["2012", "2016"], zonings, truths, people, covariates)

    layer, whole = read_features(folder / "areas.gpkg"), Truth.of(dataset)
    counts, population = counts_by_period(dataset, "counts", layer), raster("population")
    areas = [replace(layer, columns={"cases": cases.tolist()}) for cases in counts.values()]
    if has_polygons(dataset):
        fine = counts_by_period(dataset, "fine_counts", read_features(folder / "fine.gpkg"))
        finer = [cases[whole.label] for cases in fine.values()]
    else:
        events = (read_image(dataset, "truth_cases_by_period", k + 1) for k in range(len(counts)))
        finer = [np.bincount(whole.unit, image.flat[whole.cells]) for image in events]
    truths = [replace(whole, cases=cases) for cases in finer]
    if population.bands > 1:
        by_period = (read_image(dataset, "population_by_period", k + 1) for k in range(len(counts)))
        truths = [replace(t, people=image.flat[t.cells]) for t, image in zip(truths, by_period)]
    return RealSeries(list(counts), areas, truths, population, covariates)


def dengue(layer: str, start: int, stop: int) -> tuple[Inputs, Array, Array]:
    """A run of Thailand's months by `areas` or `fine`, and the cases and people of all months."""
    features, table = read_features(DATA / DENGUE / f"{layer}.gpkg"), "fine_" * (layer == "fine")
    cases, people = (
        counts_by_period(DENGUE, f"{table}counts", features, name)
        for name in ("cases", "population")
    )
    months = list(cases)[start:stop]
    shapes = list(features.geometries) * len(months)
    columns = {
        "cases": [count for month in months for count in cases[month]],
        "people": [count for month in months for count in people[month]],
        "period": [month for month in months for _ in features.ids],
    }
    areas = Features(layer, features.crs, range(len(shapes)), shapes, columns)
    inputs = Inputs(areas, "cases", "people", FileRaster(DATA / DENGUE / "population.tif"))
    return inputs, np.array(list(cases.values())), np.array(list(people.values()))


def counts_by_period(
    dataset: str, table: str, layer: Features, column: str = "cases"
) -> dict[str, Array]:
    """For each period, added up over the strata, in the order of the layer."""
    place = {str(code): index for index, code in enumerate(layer.columns["id"])}
    counts: dict[str, Array] = defaultdict(lambda: np.zeros(len(place)))
    with (DATA / dataset / f"{table}.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            counts[row["period"]][place[row["area_id"]]] += float(row[column])
    return dict(sorted(counts.items()))
