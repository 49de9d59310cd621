"""A fitted model in Python: made by `disaggregate`, or read by `load`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files.claims import Claim
from ..inputs.sources import Features
from ..prediction.maps import MAIN_RASTERS, Maps, check_meaning
from ..prediction.tables import Columns, area_table, effect_table
from ..report.fit_report import fit_report
from ..report.palettes import Palette, palette_for
from ..settings import check_choice
from ..tasks.catalogue import TASKS
from ..tasks.maps import RASTERS
from . import runs, writers
from .call import Layer, listed
from .conversions import data_array, data_frame, geo_frame
from .display import Summarised, plot_map
from .exposure import calling, exposes
from .extras import require
from .options import (
    AggregateOptions,
    DisaggregateOptions,
    File,
    HotspotOptions,
    PredictOptions,
    Shapes,
)

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from typing_extensions import Unpack
    from xarray import Dataset


class Result(Summarised):
    """A fitted model and its maps."""

    periods: tuple[str, ...] = ()  # the labels of the maps' bands, in a model over time
    _RASTERS = RASTERS

    def __init__(
        self, maps: Maps, inputs: Sequence[Claim] = (), areas: Layer | None = None
    ) -> None:
        self._maps, self._inputs, self._areas = maps, inputs, areas
        grid, estimates = maps.model.study.grid, maps.model.posterior.hyperparameters
        self.transform: tuple[float, ...] = grid.transform
        self.crs: str = grid.crs
        self.overall_rate: float = maps.overall
        self.range: float = estimates.range
        self.spatial_sd: float = estimates.spatial_sd
        self.error_sd: float = estimates.error_sd

    def raster(self, name: str = "risk") -> Array:
        """One map as a float32 image, north up, with NaN outside the areas.

        With `periods`, a map of each is stacked along the first axis.
        """
        check_choice("raster", name, self._RASTERS)
        return self._image(name)

    def to_xarray(self, rasters: Sequence[str] | None = None) -> Dataset:
        """The maps as the variables of one data set: these, or all that have a meaning."""
        xarray, grid = require("xarray"), self._maps.model.study.grid
        names = listed(rasters) or [n for n in self._RASTERS if _has_meaning(self._maps, n)]
        return xarray.Dataset(
            {n: data_array(n, self.raster(n), grid, self._metadata(n), self.periods) for n in names}
        )

    def plot(self, name: str = "risk", ax: Axes | None = None, period: object = None) -> Axes:
        """Draw one map, on new axes or on `ax`. Of several periods, `period` or else the last."""
        image = self.raster(name)
        palette, title = self._palette(name, image), self._metadata(name)["TITLE"]
        if image.ndim == 3:
            label = self.periods[-1] if period is None else str(period)
            check_choice("period", label, self.periods)
            image, title = image[self.periods.index(label)], f"{title}, {label}"
        elif period is not None:
            raise InputError(f"The map '{name}' has no periods. Leave 'period' out.")
        return plot_map(image, self._maps.model.study, palette, title, ax)

    @property
    def areas(self) -> GeoDataFrame:
        """The areas with their estimates. A saved model knows only their names and shapes."""
        runs.require_the_fit(self._maps, "The table of areas")
        if self._areas is None:
            return geo_frame(*_saved_areas(self._maps))
        return geo_frame(self._areas, area_table(self._maps))

    @property
    def effects(self) -> DataFrame:
        """The covariates' effects, with their intervals."""
        return data_frame(effect_table(self._maps))

    @exposes(TASKS["predict"], PredictOptions)
    def predict(self, **options: Unpack[PredictOptions]) -> Result:
        """The same fit with another threshold or level, or with what-if rasters."""
        with calling(TASKS["predict"], options) as call:
            maps = runs.predict(call, self._maps)
            return Result(maps, [*self._inputs, *call.claims()], self._areas)

    @exposes(TASKS["aggregate"], AggregateOptions)
    def aggregate(self, zones: Shapes, **options: Unpack[AggregateOptions]) -> GeoDataFrame:
        """Any other polygons, with their estimated counts and rates."""
        require("geopandas")
        with calling(TASKS["aggregate"], options, zones=zones) as call:
            return geo_frame(*runs.aggregate(call, self._maps))

    @exposes(TASKS["hotspots"], HotspotOptions)
    def hotspots(self, **options: Unpack[HotspotOptions]) -> GeoDataFrame:
        """The places of high or low risk, by rank. Its `attrs` has a summary and the numbers."""
        require("geopandas")
        with calling(TASKS["hotspots"], options) as call:
            found, shapes = runs.hotspots(call, self._maps)
        frame = geo_frame(Layer(shapes), found.columns)
        frame.attrs.update({name.lower(): value for name, value in found.numbers().items()})
        frame.attrs["summary"] = found.summary()
        return frame

    def write(self, folder: File, rasters: Sequence[str] = MAIN_RASTERS) -> None:
        """Write each raster as `<name>.tif`."""
        files = {}
        for name in listed(rasters):
            check_choice("raster", name, self._RASTERS)
            files[Path(folder) / f"{name}.tif"] = partial(self._write_raster, name)
        writers.write_files(files, self._inputs)

    def write_report(self, path: File) -> None:
        """Write the HTML report."""
        runs.require_the_fit(self._maps, "The report")
        report = writers.page(lambda: fit_report(self._maps), warnings.warn)
        writers.write_files({Path(path): report}, self._inputs)

    def save(self, path: File) -> None:
        """Write a `.ssd` file, for `load` and for the plugin's other algorithms."""
        runs.require_the_fit(self._maps, "Saving")
        writers.write_files({Path(path): self._model_writer()}, self._inputs)

    def _image(self, name: str) -> Array:
        return self._maps.image(name)

    def _metadata(self, name: str) -> dict[str, str]:
        return self._maps.metadata(name)

    def _palette(self, name: str, image: Array) -> Palette:
        return palette_for(self._maps, name, image)

    def _model_writer(self) -> writers.Writer:
        return writers.model(self._maps)

    def _write_raster(self, name: str, path: Path) -> None:
        image, grid = self._image(name), self._maps.model.study.grid
        writers.image(image, grid, self._metadata(name), self.periods * (image.ndim == 3))(path)

    def _summary(self) -> tuple[str, Sequence[str], Sequence[str]]:
        maps, study, given = self._maps, self._maps.model.study, self._maps.model.provenance
        lines = [*study.account.facts, maps.summary()]
        if study.covariates:
            lines.append(f"Covariates: {', '.join(each.label for each in study.covariates)}.")
        lines.append(f"{maps.level} intervals. Exceedance of {maps.threshold_text}.")
        if maps.scenario:
            lines.append(f"What if: replaced {', '.join(maps.scenario.replaced)}.")
        title = f"{maps.title('risk')}: {given.get('COUNT_FIELD')} in {given.get('INPUT')}"
        return title, lines, study.account.warnings


def _has_meaning(maps: Maps, raster: str) -> bool:
    try:
        check_meaning(maps.model.settings.likelihood, maps.settings, [raster])
    except InputError:
        return False
    return True


def _saved_areas(maps: Maps) -> tuple[Layer, Columns]:
    """A row for each area of the fit, so one for a whole pool."""
    study = replace(maps.model.study, members=None)
    columns = area_table(Maps(replace(maps.model, study=study), maps.settings))
    shapes, seen = [shape.wkb for shape in study.outlines.geometries()], study.observations
    own = {
        "name": study.names,
        "observed": np.where(seen.censored, np.nan, seen.low).tolist(),
        "population": study.population.tolist(),
    }
    features = Features("areas", study.grid.crs, range(len(shapes)), shapes, own)
    return Layer(features), {name: values[study.feature] for name, values in columns.items()}


@exposes(TASKS["disaggregate"], DisaggregateOptions)
def disaggregate(
    areas: Shapes, counts: str | None = None, **options: Unpack[DisaggregateOptions]
) -> Result:
    """Map the risk inside `areas` from their field `counts`, and a population."""
    with calling(TASKS["disaggregate"], options, areas=areas, counts=counts) as call:
        maps, layer = runs.disaggregate(call)
        return Result(maps, call.claims(), layer)


def load(path: File) -> Result:
    """A fit that `Result.save`, the command or the plugin saved. Its warnings are raised again."""
    with calling(TASKS["predict"], {}, model=path) as call:
        return Result(runs.load(call, path), [Claim.on_file(path)])
