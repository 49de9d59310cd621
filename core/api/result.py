"""A fitted model in Python: made by `disaggregate` or `spacetime`, or read by `load`."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..atlas.over_time import stacked
from ..atlas.single import Atlas, Sheet
from ..errors import InputError
from ..files.claims import Claim
from ..inputs.sources import Features
from ..prediction.maps import EXTRA_RASTERS, Maps, check_meaning
from ..prediction.tables import Columns, area_table, effect_table
from ..series.model import Series
from ..settings import check_choice
from ..tasks.catalogue import TASKS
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
    SpacetimeOptions,
)

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from typing_extensions import Unpack
    from xarray import Dataset


class Result(Summarised):
    """A fitted model and its maps."""

    def __init__(
        self, atlas: Atlas, inputs: Sequence[Claim] = (), areas: Layer | None = None
    ) -> None:
        maps = atlas.maps
        self._atlas, self._maps, self._inputs, self._areas = atlas, maps, inputs, areas
        self.periods: tuple[str, ...] = tuple(period.name for period in atlas.periods)
        self.overall_change: float | None = atlas.numbers().get("OVERALL_CHANGE")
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
        return self._sheet(name).array()

    def to_xarray(self, rasters: Sequence[str] | None = None) -> Dataset:
        """The maps as the variables of one data set: these, or all that have a meaning."""
        xarray, grid = require("xarray"), self._maps.model.study.grid
        names = listed(rasters) or [n for n in self._atlas.rasters if _has_meaning(self._maps, n)]
        sheets = {name: self._sheet(name) for name in names}
        return xarray.Dataset(
            {n: data_array(n, s.array(), grid, s.metadata, s.names) for n, s in sheets.items()}
        )

    def plot(self, name: str = "risk", ax: Axes | None = None, period: object = None) -> Axes:
        """Draw one map, on new axes or on `ax`. Of periods, by default the last observed."""
        sheet, study = self._sheet(name), self._maps.model.study
        image, title = sheet.image, sheet.metadata["TITLE"]
        if isinstance(series := self._atlas.fit, Series) and sheet.periods:
            labels = [each.label for each in sheet.periods]
            label = labels[series.observed - 1] if period is None else str(period)
            label = dict(zip(sheet.names, labels)).get(label, label)
            check_choice("period", label, labels)
            band = labels.index(label)
            image, study = image[band], series.models[band].study
            title = title.replace("by period", sheet.names[band])
        elif period is not None:
            raise InputError(f"The map '{name}' has no periods. Leave 'period' out.")
        return plot_map(image, study, self._atlas.palette(name, sheet), title, ax)

    @property
    def areas(self) -> GeoDataFrame:
        """The areas with their estimates. A saved model knows only their names and shapes."""
        runs.require_the_fit(self._maps, "The table of areas")
        if self._areas is None:
            return geo_frame(*_saved_areas(self._atlas))
        columns, feature = self._atlas.areas()
        return geo_frame(self._areas.subset(feature), columns)

    @property
    def effects(self) -> DataFrame:
        """The covariates' effects, with their intervals."""
        return data_frame(effect_table(self._maps))

    @exposes(TASKS["predict"], PredictOptions)
    def predict(self, **options: Unpack[PredictOptions]) -> Result:
        """The same fit with another threshold or level, or with what-if rasters."""
        with calling(TASKS["predict"], options) as call:
            atlas = runs.predict(call, self._atlas)
            return Result(atlas, [*self._inputs, *call.claims()], self._areas)

    @exposes(TASKS["aggregate"], AggregateOptions)
    def aggregate(self, zones: Shapes, **options: Unpack[AggregateOptions]) -> GeoDataFrame:
        """Any other polygons, with their estimated counts and rates."""
        require("geopandas")
        with calling(TASKS["aggregate"], options, zones=zones) as call:
            return geo_frame(*runs.aggregate(call, self._atlas))

    @exposes(TASKS["hotspots"], HotspotOptions)
    def hotspots(self, **options: Unpack[HotspotOptions]) -> GeoDataFrame:
        """The places of high or low risk, by rank. Its `attrs` has a summary and the numbers."""
        require("geopandas")
        with calling(TASKS["hotspots"], options) as call:
            found, shapes = runs.hotspots(call, self._atlas)
        frame = geo_frame(Layer(shapes), found.columns)
        frame.attrs.update({name.lower(): value for name, value in found.numbers().items()})
        frame.attrs["summary"] = found.summary()
        return frame

    def write(self, folder: File, rasters: Sequence[str] | None = None) -> None:
        """Write each raster as `<name>.tif`: these, or those that the dialog makes by default."""
        if rasters is None:
            rasters = [name for name in self._atlas.rasters if name not in EXTRA_RASTERS]
        files = {}
        for name in listed(rasters):
            check_choice("raster", name, self._atlas.rasters)
            files[Path(folder) / f"{name}.tif"] = writers.raster(self._atlas, name)
        writers.write_files(files, self._inputs)

    def write_report(self, path: File) -> None:
        """Write the HTML report."""
        runs.require_the_fit(self._maps, "The report")
        report = writers.page(self._atlas.report, warnings.warn)
        writers.write_files({Path(path): report}, self._inputs)

    def save(self, path: File) -> None:
        """Write a `.ssd` file, for `load` and for the plugin's other algorithms."""
        runs.require_the_fit(self._maps, "Saving")
        writers.write_files({Path(path): writers.model(self._atlas)}, self._inputs)

    def _sheet(self, name: str) -> Sheet:
        check_choice("raster", name, self._atlas.rasters)
        return self._atlas.sheet(name)

    def _summary(self) -> tuple[str, Sequence[str], Sequence[str]]:
        maps, study, given = self._maps, self._maps.model.study, self._maps.model.provenance
        lines = [*study.account.facts, *study.account.notes, self._atlas.summary()]
        if study.covariates:
            lines.append(f"Covariates: {', '.join(each.label for each in study.covariates)}.")
        lines.append(f"{maps.level} intervals. Exceedance of {maps.threshold_text}.")
        if maps.scenario:
            lines.append(f"What if: replaced {', '.join(maps.scenario.replaced)}.")
        title = (
            f"{maps.title('risk')}: {given.get('COUNT_FIELD', 'counts')} in {given.get('INPUT')}"
        )
        return title, lines, study.account.warnings


def _has_meaning(maps: Maps, raster: str) -> bool:
    try:
        check_meaning(maps.model.settings.likelihood, maps.settings, [raster])
    except InputError:
        return False
    return True


def _saved_areas(atlas: Atlas) -> tuple[Layer, Columns]:
    """A row for each area of the fit, so one for a whole pool."""
    fit = atlas.fit
    models = fit.models[: fit.observed] if isinstance(fit, Series) else [fit]
    shapes, tables, own = [], [], defaultdict[str, list[Any]](list)
    for model in models:
        study, seen = replace(model.study, members=None), model.study.observations
        columns = area_table(Maps(replace(model, study=study), atlas.maps.settings))
        tables.append({name: values[study.feature] for name, values in columns.items()})
        shapes += [shape.wkb for shape in study.outlines.geometries()]
        own["name"] += study.names
        own["observed"] += np.where(seen.censored, np.nan, seen.low).tolist()
        own["population"] += study.population.tolist()
    features = Features("areas", study.grid.crs, range(len(shapes)), shapes, dict(own))
    return Layer(features), stacked(tables, atlas.periods) if atlas.periods else tables[0]


@exposes(TASKS["disaggregate"], DisaggregateOptions)
def disaggregate(
    areas: Shapes, counts: str | None = None, **options: Unpack[DisaggregateOptions]
) -> Result:
    """Map the risk inside `areas` from their field `counts`, and a population."""
    with calling(TASKS["disaggregate"], options, areas=areas, counts=counts) as call:
        atlas, layer = runs.disaggregate(call)
        return Result(atlas, call.claims(), layer)


@exposes(TASKS["spacetime"], SpacetimeOptions)
def spacetime(
    areas: Shapes,
    counts: str | None = None,
    period_field: str | None = None,
    **options: Unpack[SpacetimeOptions],
) -> Result:
    """Map the risk in each period and its change, from `counts` by period or `count_fields`."""
    fields = {"counts": counts, "period_field": period_field}
    with calling(TASKS["spacetime"], options, areas=areas, **fields) as call:
        atlas, layer = runs.spacetime(call)
        return Result(atlas, call.claims(), layer)


def load(path: File) -> Result:
    """A fit that `Result.save`, the command or the plugin saved. Its warnings are raised again."""
    with calling(TASKS["predict"], {}, model=path) as call:
        return Result(runs.load(call, path), [Claim.on_file(path)])
