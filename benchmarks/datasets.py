"""The data that the studies run on: real sets beside the checkout, and simulated countries."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from shapely.geometry import Point

from ..core.arrays import Array
from ..core.files.geodata.features import read_features
from ..core.files.geodata.rasters import FileRaster
from ..core.grid.grid import Grid
from ..core.grid.outlines import Outlines
from ..core.grid.pieces import cut_into_pieces
from ..core.inputs.sources import Inputs
from ..core.simulation.designs import EPSG, Simulation, districts
from ..core.simulation.fields import gaussian_field

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def folder_of(dataset: str) -> Path:
    """The sets that are not among those scored lie beside them."""
    return DATA / dataset if (DATA / dataset).exists() else DATA.parent / "more" / dataset


def real_parameters(dataset: str, areas: str) -> dict[str, Any]:
    """For `ssd:disaggregate`. Newcastle takes the raster alone, as the paper does."""
    folder = folder_of(dataset)
    return {
        "INPUT": str(folder / f"{areas}.gpkg"),
        "COUNT_FIELD": "cases",
        "POPULATION_FIELD": None if dataset == "newcastle_pbc" else "population",
        "POPULATION_RASTER": str(folder / "population.tif"),
        "LINEAR_COVARIATES": sorted(map(str, folder.glob("cov_*.tif"))),
    }


def real_inputs(dataset: str, areas: str) -> Inputs:
    given = real_parameters(dataset, areas)
    return Inputs(
        read_features(given["INPUT"]),
        given["COUNT_FIELD"],
        given["POPULATION_FIELD"],
        FileRaster(given["POPULATION_RASTER"]),
        linear=[FileRaster(path) for path in given["LINEAR_COVARIATES"]],
    )


def country(
    areas: int, cells: int, covariates: int, seed: int = 1, cases_in_area: int = 20
) -> tuple[Simulation, list[Array]]:
    """A round country of irregular districts, smaller where people cluster.

    Its risk varies at two scales: a twentieth of the country, and two districts.
    """
    random, side = np.random.default_rng(seed), int(np.ceil(np.sqrt(cells * 4 / np.pi)))
    size = 200_000 / side
    grid = Grid((400_000, size, 0, 5_700_000, 0, -size), side, side, CRS(EPSG).to_wkt())
    population = np.exp(gaussian_field(side, side / 40, random))
    images = [gaussian_field(side, side / (20 * (k + 1)), random) for k in range(covariates)]
    field = 0.35 * gaussian_field(side, side / 20, random)
    field += 0.25 * gaussian_field(side, 2 * side / np.sqrt(areas), random)
    log_risk = -5 + field + sum(0.2 * image + 0.1 * np.sin(2 * image) for image in images)

    row, column = np.ogrid[:side, :side]
    chances = (
        np.sqrt(population) * (np.hypot(row - side / 2, column - side / 2) < side / 2 - 3)
    ).ravel()
    seats = np.array(np.divmod(random.choice(side**2, areas, p=chances / chances.sum()), side))
    points = np.column_stack(grid.to_map(*(seats[::-1] + random.random(seats.shape))))
    polygons = districts(points, Point(500_000, 5_600_000).buffer(99_990))
    pieces = cut_into_pieces(Outlines.of(polygons), grid)
    means = pieces.matrix(pieces.fraction) @ (population * np.exp(log_risk)).ravel()[pieces.cells]
    scale = cases_in_area / means.mean()
    cases = random.poisson(means * scale)
    return Simulation(
        grid, polygons, pieces, population * scale, images[0], field, log_risk, cases
    ), images
