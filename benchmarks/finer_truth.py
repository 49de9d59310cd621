"""The real sets whose finer counts are known, and the deviance ratio that scores a map on them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import rasterio
from rasterio.features import rasterize
from scipy.special import xlogy
from shapely import wkb

from ..core.arrays import Array
from ..core.files.geodata.features import read_features
from ..core.grid.grid import Grid
from ..core.inputs.sources import Inputs
from .datasets import folder_of, real_inputs

SETS = (
    "belgium_widowed",
    "colombia_malaria",
    "edinburgh_boundary_change",
    "glasgow_respiratory",
    "kentucky_road_deaths",
    "lancashire_antisocial",
    "london_covid",
    "memphis_robbery",
    "mexico_homicide",
    "michigan_heart",
    "nyc_shootings",
    "ohio_lung",
    "pennsylvania_lung",
    "toronto_homicide",
    "us_homicide",
)
_BLOCK = 5


def areas_of(dataset: str) -> str:
    return "areas_alt" if dataset in ("colombia_malaria", "us_homicide") else "areas"


def has_polygons(dataset: str) -> bool:
    return (folder_of(dataset) / "fine.gpkg").exists()


def scored_inputs(dataset: str) -> Inputs:
    """The population raster alone, and every covariate as linear."""
    return replace(real_inputs(dataset, areas_of(dataset)), population_field=None)


def read_image(dataset: str, name: str, band: int = 1) -> Array:
    with rasterio.open(folder_of(dataset) / f"{name}.tif") as file:
        return file.read(band, masked=True).astype(float).filled(0)


@dataclass(frozen=True)
class Truth:
    """Units are fine polygons, or blocks of cells cut by the areas. Only peopled cells count."""

    grid: Grid
    cells: Array  # flat indices; the next two are of these cells
    people: Array
    unit: Array
    area: Array  # this and the next, of each unit
    cases: Array
    label: Array  # a fine polygon's place in its layer

    @classmethod
    def of(cls, dataset: str, ending: str = "") -> Truth:
        """`ending` is that of the files of other boundaries."""
        with rasterio.open(folder_of(dataset) / "population.tif") as file:
            grid = Grid(file.transform.to_gdal(), file.height, file.width, file.crs.to_wkt())
            shapes = read_features(
                folder_of(dataset) / f"{areas_of(dataset)}{ending}.gpkg"
            ).geometries
            numbered = [(wkb.loads(bytes(shape or b"")), k) for k, shape in enumerate(shapes)]
            area = rasterize(numbered, file.shape, -1, transform=file.transform, dtype="int32")
        people = read_image(dataset, f"population{ending}")
        if has_polygons(dataset):
            fine = read_features(folder_of(dataset) / f"fine{ending}.gpkg").columns
            index = read_image(dataset, f"fine_index{ending}").astype(int)
            cells = np.flatnonzero((people > 0) & (index > 0))
            kept, unit = np.unique(index.flat[cells], return_inverse=True)
            label = np.argsort(fine["fine_index"])[
                np.searchsorted(sorted(fine["fine_index"]), kept)
            ]
            parents = np.array(fine.get("parent_alt", fine["parent"]))[label]
            of_unit = np.unique(parents, return_inverse=True)[1]
            cases = np.array(fine["cases"], float)[label]
        else:
            cells = np.flatnonzero((people > 0) & (area >= 0))
            row, column = np.divmod(cells, grid.columns)
            block = row // _BLOCK * grid.columns + column // _BLOCK
            label, unit = np.unique(block * len(shapes) + area.flat[cells], return_inverse=True)
            of_unit = label % len(shapes)
            cases = np.bincount(unit, read_image(dataset, "truth_cases").flat[cells])
        return cls(grid, cells, people.flat[cells], unit, of_unit, cases, label)

    def at_cells(self, image: Array, grid: Grid) -> Array:
        """A map's values at the scored cells' centres."""
        row, column = np.divmod(self.cells, self.grid.columns)
        x, y = grid.to_pixels(*self.grid.to_map(column + 0.5, row + 0.5))
        return np.nan_to_num(image[y.astype(int), x.astype(int)].astype(float))

    def ratio(self, rates: Array) -> float:
        """The deviance of rates at the scored cells, over that of a choropleth."""
        return self._deviance(rates * self.people) / self._deviance(self.people)

    def _deviance(self, by_cell: Array) -> float:
        shares = np.maximum(np.bincount(self.unit, by_cell), 1e-300)
        shares /= np.bincount(self.area, shares)[self.area]
        expected = shares * np.bincount(self.area, self.cases)[self.area]
        return float(2 * (xlogy(self.cases, self.cases) - xlogy(self.cases, expected)).sum())


def geometric_mean(ratios: Array | list[float]) -> float:
    return float(np.exp(np.log(ratios).mean()))
