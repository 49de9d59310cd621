"""The runs whose speed is measured, their targets, and their input files."""

from __future__ import annotations

import json
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import ogr, osr
from scipy.spatial import cKDTree
from shapely.geometry import Point, box, mapping

from ..core.arrays import Array
from ..core.files.geodata.rasters import write_raster
from ..core.inputs.time.calendar import WEEK, week_number
from ..core.simulation.designs import EPSG, Simulation, districts
from ..core.simulation.fields import gaussian_field
from .datasets import country, real_parameters

YARDSTICK = 0.85  # seconds, on the machine that the targets are for
RELEASE = "31a2855"  # 1.2.0, of whose time some targets are shares
_CORNER = np.array([400_000, 5_500_000])


@dataclass(frozen=True)
class Real:
    dataset: str
    areas: str = "areas"

    def write(self, _: Path) -> dict[str, Any]:
        return real_parameters(self.dataset, self.areas)


@dataclass(frozen=True)
class Simulated:
    areas: int
    cells: int
    covariates: int = 1
    kind: str = "LINEAR"
    cases: int = 20  # in the mean area
    located: int = 0
    periods: int = 0
    weekly: bool = False
    zones: int = 0

    def write(self, folder: Path) -> dict[str, Any]:
        made, images = country(self.areas, self.cells, self.covariates, cases_in_area=self.cases)
        names = "population", *(f"covariate{k}" for k in range(self.covariates))
        paths = [folder / f"{name}.tif" for name in names]
        for path, image in zip(paths, [made.population, *images]):
            write_raster(path, image.astype(np.float32), made.grid, {})
        given: dict[str, Any] = {
            "POPULATION_RASTER": str(paths[0]),
            f"{self.kind}_COVARIATES": list(map(str, paths[1:])),
        }
        random, counts = np.random.default_rng(2), {"cases": made.cases}
        if self.periods:
            counts = (_by_week if self.weekly else _by_period)(made, self.periods, random)
            given["COUNT_FIELDS"] = list(counts)
        else:
            given["COUNT_FIELD"] = "cases"
        if self.located:
            points = _located(made, self.located, random)
            given["CASE_POINTS"] = _write_layer(folder / "cases.geojson", points, {})
        if self.zones:  # A square inside the round country would miss a third of its areas.
            rings = _jagged_lattice(round((self.zones * 4 / np.pi) ** 0.5), random)[0]
            rings = (rings - _CORNER) * 200_000 / np.ptp(rings[..., 0]) + _CORNER
            inside = np.hypot(*(rings.mean(axis=1) - _CORNER - 100_000).T) < 100_000
            number = {"number": np.arange(inside.sum())}
            given["ZONES"] = _write_rings(folder / "zones.gpkg", rings[inside], number)
        return {**given, "INPUT": _write_layer(folder / "areas.geojson", made.polygons, counts)}


@dataclass(frozen=True)
class Census:
    """A lattice of small areas with 20 jagged edges each, and three covariates.

    The areas' borders pay them no heed, so many of them straddle one.
    """

    areas: int
    small: int

    def write(self, folder: Path) -> dict[str, Any]:
        rng, side = np.random.default_rng(1), round(self.small**0.5)
        rings, region = _jagged_lattice(side, rng)
        fields = {f"x{k}": gaussian_field(side, side / 20 / (k + 1), rng).ravel() for k in range(3)}
        log_rate = -5 + 0.2 * sum(fields.values()) + 0.3 * gaussian_field(side, 20, rng).ravel()
        people = rng.integers(200, 2000, len(rings))
        seats = rng.uniform(region.bounds[:2], region.bounds[2:], (self.areas, 2))
        area = cKDTree(seats).query(rings.mean(axis=1))[1]
        cases = rng.poisson(np.bincount(area, people * np.exp(log_rate), self.areas))
        return {
            "INPUT": _write_layer(folder / "areas.geojson", districts(seats, region), {"n": cases}),
            "COUNT_FIELD": "n",
            "SMALL_AREAS": _write_rings(folder / "small.gpkg", rings, {"people": people, **fields}),
            "SMALL_POPULATION_FIELD": "people",
            "SMALL_COVARIATES": list(fields),
        }


@dataclass(frozen=True)
class Case:
    """The target is `seconds`, plus `times` the time of the case that it is `beside`.

    Against the release, it is also a `share` of that one's time.
    """

    data: Real | Simulated | Census
    settings: dict[str, Any] = field(default_factory=dict)
    algorithm: str = "disaggregate"
    seconds: float = 0
    beside: str = ""
    times: float = 0
    gb: float | None = None
    share: float | None = None

    @property
    def takes_a_model(self) -> bool:
        return self.algorithm in ("predict", "hotspots", "aggregate")


_NEWCASTLE, _MILLION = Real("newcastle_pbc"), Simulated(400, 1_000_000)
_NATIONAL, _MADE = Simulated(20_000, 10_000_000, 3), "TEMPORARY_OUTPUT"
CASES = {
    "newcastle-published-approximate": Case(_NEWCASTLE, {"VARIANT": 1, "METHOD": 1}),
    "newcastle-published-exact": Case(_NEWCASTLE, {"VARIANT": 1}),
    "newcastle": Case(_NEWCASTLE, seconds=2.5, share=0.7),
    "us": Case(Real("us_homicide", "areas_alt")),
    "belgium": Case(Simulated(581, 30_000, 4, "SMOOTH")),
    "100k-cells": Case(Simulated(400, 100_000), seconds=4),
    "1m-cells": Case(_MILLION, seconds=8, share=0.75),
    "4000-areas": Case(Simulated(4_000, 1_000_000), seconds=20, share=0.7),
    "new-threshold": Case(_MILLION, {"THRESHOLD": 1.5}, "predict", seconds=3),
    "hotspots": Case(_MILLION, {"OUTPUT": _MADE}, "hotspots", share=0.4),
    "backtest": Case(_NEWCASTLE, algorithm="backtest", share=0.5),
    "100k-zones": Case(
        Simulated(20_000, 1_000_000, zones=100_000), {"OUTPUT": _MADE}, "aggregate", share=0.5
    ),
    "unlocated": Case(Simulated(400, 100_000, cases=500)),
    "located": Case(
        Simulated(400, 100_000, cases=500, located=100_000), beside="unlocated", times=3, share=0.6
    ),
    "periods": Case(
        Simulated(400, 100_000, periods=20), {}, "spacetime", beside="100k-cells", times=8, gb=2
    ),
    **{
        f"{count}-periods": Case(Simulated(400, 100_000, periods=count), algorithm="spacetime")
        for count in (5, 10, 40, 120)
    },
    **{
        f"{count}-weeks": Case(
            Simulated(400, 10_000, cases=5, periods=count, weekly=True),
            algorithm="spacetime",
            seconds=180,
            gb=3,
        )
        for count in (130, 260, 520)
    },
    "35k-small-areas": Case(Census(300, 35_000), {"OUTPUT": _MADE}, "smallareas", seconds=30),
    "250k-small-areas": Case(
        Census(3_000, 250_000), {"OUTPUT": _MADE}, "smallareas", seconds=120, gb=3
    ),
    "national": Case(_NATIONAL, seconds=150, gb=2.5, share=0.7),
    "national-expected-cases": Case(
        _NATIONAL, {"EXPECTED_CASES": _MADE}, seconds=40, beside="national", times=1
    ),
}


def _jagged_lattice(side: int, random: np.random.Generator) -> tuple[Array, Any]:
    """The rings of squares 500 m wide with 20 edges each, and the region that they fill."""
    nodes = np.indices((5 * side + 1,) * 2).transpose(1, 2, 0) * 100.0 + _CORNER
    region = box(*nodes[0, 0], *nodes[-1, -1])
    nodes[1:-1, 1:-1] += random.uniform(-30, 30, nodes[1:-1, 1:-1].shape)
    across = np.concatenate([range(5), [5] * 5, range(5, 0, -1), [0] * 6])
    up = np.append(np.roll(across[:-1], 5), 0)
    column, row = 5 * np.indices((side, side)).reshape(2, -1, 1)
    return nodes[column + across, row + up], region


def _expected_in_pieces(made: Simulation, log_factor: Array | float = 0) -> Array:
    by_cell = (made.population * np.exp(made.log_risk + log_factor)).ravel()[made.pieces.cells]
    return by_cell[made.pieces.cell] * made.pieces.fraction


def _by_period(made: Simulation, periods: int, random: np.random.Generator) -> dict[str, Array]:
    """Years whose risk drifts away from the first's."""
    drift, counts = np.zeros(made.grid.shape), {}
    for year in range(2001, 2001 + periods):
        counts[f"cases_{year}"] = random.poisson(
            made.pieces.area_sums(_expected_in_pieces(made, drift))
        )
        drift += 0.05 * gaussian_field(made.grid.rows, made.grid.rows / 10, random)
    return counts


def _by_week(made: Simulation, periods: int, random: np.random.Generator) -> dict[str, Array]:
    """A season, and anomalies that fade: one of all areas, and one of each."""
    expected, anomaly, counts = made.pieces.area_sums(_expected_in_pieces(made)), np.zeros(1), {}
    for week in range(periods):
        anomaly = 0.95 * anomaly + 0.08 * (random.normal() + random.normal(size=len(expected)))
        rates = expected * np.exp(anomaly + 0.8 * np.cos(2 * np.pi * week / 52.18))
        counts[WEEK.label(week_number(2010, 1) + week)] = random.poisson(rates)
    return counts


def _located(made: Simulation, count: int, random: np.random.Generator) -> list[Any]:
    """Some of the cases, in cells that lie wholly in their areas."""
    pieces = made.pieces
    shares = pieces.shares(_expected_in_pieces(made) * (pieces.fraction > 1 - 1e-9))
    area = random.choice(np.repeat(np.arange(len(made.cases)), made.cases), count, replace=False)
    piece = np.searchsorted(np.cumsum(shares), area + random.uniform(1e-6, 1 - 1e-6, count))
    row, column = np.divmod(pieces.cells[pieces.cell[piece]], made.grid.columns)
    x, y = made.grid.to_map(column + random.random(count), row + random.random(count))
    return list(map(Point, x, y))


def _write_rings(path: Path, rings: Array, fields: dict[str, Array]) -> str:
    file, crs = ogr.GetDriverByName("GPKG").CreateDataSource(str(path)), osr.SpatialReference()
    crs.ImportFromEPSG(EPSG)
    layer = file.CreateLayer(path.stem, crs, ogr.wkbPolygon, ["SPATIAL_INDEX=NO"])
    layer.CreateFields([ogr.FieldDefn(name, ogr.OFTReal) for name in fields])
    header = struct.pack("<BIII", 1, ogr.wkbPolygon, 1, rings.shape[1])
    layer.StartTransaction()
    for ring, values in zip(rings, np.column_stack(list(fields.values())).tolist()):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometryDirectly(ogr.CreateGeometryFromWkb(header + ring.tobytes()))
        for index, value in enumerate(values):
            feature.SetField(index, value)
        layer.CreateFeature(feature)
    layer.CommitTransaction()
    return str(path)


def _write_layer(path: Path, geometries: list[Any], counts: dict[str, Array]) -> str:
    features = [
        {
            "type": "Feature",
            "properties": {name: int(values[index]) for name, values in counts.items()},
            "geometry": mapping(geometry),
        }
        for index, geometry in enumerate(geometries)
    ]
    crs = {"type": "name", "properties": {"name": f"EPSG:{EPSG}"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return str(path)
