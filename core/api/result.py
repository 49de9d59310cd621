"""A fitted model in Python: made by `disaggregate` or `spacetime`, or read by `load`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ..arrays import Array
from ..errors import InputError
from ..files.claims import Claim
from ..settings import check_choice
from ..tasks.catalogue import TASKS
from ..tasks.fitted import Fitted, open_fit
from ..tasks.products import Product
from ..tasks.task import Log
from .call import Call, listed
from .conversions import data_array, data_frame, geo_frame
from .display import Summarised, plot_map
from .extras import require
from .keyword_types import File, Shapes
from .signatures import calling, exposes
from .writers import write_files

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from typing_extensions import Unpack
    from xarray import Dataset

    from .options import (
        AggregateOptions,
        DisaggregateOptions,
        HotspotsOptions,
        PredictOptions,
        SmallareasOptions,
        SpacetimeOptions,
    )

_DEFAULT_RASTERS = [output.keyword for output in TASKS["spacetime"].outputs if output.default]


class Result(Summarised):
    """A fitted model and its maps."""

    def __init__(self, fit: Fitted, inputs: Sequence[Claim] = ()) -> None:
        self._report: Callable[[], Product] = fit.report
        self._fit, self._inputs, numbers = fit, inputs, fit.results.numbers()
        self.periods: tuple[str, ...] = tuple(period.name for period in fit.results.periods)
        self.overall_change: float | None = numbers.get("OVERALL_CHANGE")
        self.transform: tuple[float, ...] = fit.grid.transform
        self.crs: str = fit.grid.crs
        self.overall_rate: float = numbers["OVERALL_RATE"]
        self.range: float = numbers["RANGE"]
        self.spatial_sd: float = numbers["SPATIAL_SD"]
        self.error_sd: float = numbers["ERROR_SD"]

    def raster(self, name: str = "risk") -> Array:
        """One map as a float32 image, north up, with NaN outside the areas.

        With `periods`, a map of each is stacked along the first axis.
        """
        return self._fit.image(name).array()

    def to_xarray(self, rasters: Sequence[str] | None = None) -> Dataset:
        """The maps as the variables of one data set: these, or all that have a meaning."""
        xarray, fit = require("xarray"), self._fit
        names = listed(rasters) or filter(self._has_meaning, fit.results.rasters)
        return xarray.Dataset({name: data_array(name, fit.image(name)) for name in names})

    def plot(self, name: str = "risk", ax: Axes | None = None, period: object = None) -> Axes:
        """Draw one map, on new axes or on `ax`. Of periods, by default the last observed."""
        image = self._fit.image(name)
        if not image.periods:
            if period is not None:
                raise InputError(f"The map '{name}' has no periods. Leave 'period' out.")
            return plot_map(image.values, self._fit.data(), image.palette(), image.title, ax)
        labels = [each.label for each in image.periods]
        observed = [each.label for each in image.periods if not each.is_forecast]
        label = observed[-1] if period is None else str(period)
        label = dict(zip(image.band_names, labels)).get(label, label)
        check_choice("period", label, labels)
        band = labels.index(label)
        title = image.title.replace("by period", image.band_names[band])
        return plot_map(image.values[band], self._fit.data(band), image.palette(), title, ax)

    @property
    def areas(self) -> GeoDataFrame:
        """The areas with their estimates. A saved model knows only their names and shapes."""
        return geo_frame(self._fit.areas())

    @property
    def outlines(self) -> GeoDataFrame:
        """The fitted areas' names and shapes, in the CRS of the maps."""
        return geo_frame(self._fit.outlines())

    @property
    def effects(self) -> DataFrame:
        """The covariates' effects, with their intervals."""
        return data_frame(self._fit.effects().columns)

    @exposes(TASKS["predict"])
    def predict(self, **options: Unpack[PredictOptions]) -> Result:
        """The same fit with another threshold or level, or with what-if rasters."""
        with calling(TASKS["predict"], options, model=self._fit) as call:
            return _result_of(call, self._inputs)

    @exposes(TASKS["aggregate"])
    def aggregate(self, zones: Shapes, **options: Unpack[AggregateOptions]) -> GeoDataFrame:
        """Any other polygons, with their estimated counts and rates."""
        require("geopandas")
        with calling(TASKS["aggregate"], options, model=self._fit, zones=zones) as call:
            return geo_frame(call.run().table("OUTPUT"))

    @exposes(TASKS["hotspots"])
    def places(
        self, *, report: File | None = None, **options: Unpack[HotspotsOptions]
    ) -> GeoDataFrame:
        """The whole areas, or `zones`, of high or low risk, by rank.

        Its `attrs` has a summary and the numbers. `report` is where to write an HTML page of them.
        """
        require("geopandas")
        with calling(TASKS["hotspots"], options, model=self._fit) as call:
            return self._ranked(call, "PLACES", report)

    @exposes(TASKS["hotspots"])
    def hotspots(
        self, *, report: File | None = None, **options: Unpack[HotspotsOptions]
    ) -> GeoDataFrame:
        """The patches of cells of high or low risk. Otherwise as `places`."""
        require("geopandas")
        with calling(TASKS["hotspots"], options, model=self._fit) as call:
            return self._ranked(call, "OUTPUT", report)

    def _ranked(self, call: Call, output: str, report: File | None) -> GeoDataFrame:
        outcome = call.run()
        if report:
            inputs = [*self._inputs, *call.claims()]
            write_files({Path(report): outcome.products["REPORT"]}, inputs, call.log)
        frame = geo_frame(outcome.table(output))
        frame.attrs.update({name.lower(): value for name, value in outcome.numbers().items()})
        frame.attrs["summary"] = outcome.summary()
        return frame

    def write(self, folder: File, rasters: Sequence[str] | None = None) -> None:
        """Write each raster as `<name>.tif`: these, or those that the dialog makes by default."""
        if rasters is None:
            rasters = [name for name in self._fit.results.rasters if name in _DEFAULT_RASTERS]
        images = {}
        for name in listed(rasters):
            check_choice("raster", name, self._fit.results.rasters)
            images[Path(folder) / f"{name}.tif"] = partial(self._fit.image, name)
        write_files(images, self._inputs, Log())

    def write_report(self, path: File) -> None:
        """Write the HTML report."""
        write_files({Path(path): self._report}, self._inputs, Log(warn=warnings.warn))

    def save(self, path: File) -> None:
        """Write a `.ssd` file, for `load` and for the plugin's other algorithms."""
        write_files({Path(path): self._fit.file}, self._inputs, Log())

    def _has_meaning(self, raster: str) -> bool:
        try:
            self._fit.check_rasters([raster])
        except InputError:
            return False
        return True

    def _summary(self) -> tuple[str, Sequence[str], Sequence[str]]:
        return *self._fit.describe(), self._fit.warnings


class SmallAreasResult(Result):
    """A fitted model, with `output`: the small areas and their estimates."""

    def __init__(self, call: Call) -> None:
        outcome = call.run()
        super().__init__(cast(Fitted, outcome.fit), call.claims())
        self.output: GeoDataFrame = geo_frame(outcome.table("OUTPUT"))
        self._report = outcome.products["REPORT"]


def _result_of(call: Call, earlier_inputs: Sequence[Claim] = ()) -> Result:
    return Result(cast(Fitted, call.run().fit), [*earlier_inputs, *call.claims()])


@exposes(TASKS["disaggregate"])
def disaggregate(
    areas: Shapes, counts: str | None = None, **options: Unpack[DisaggregateOptions]
) -> Result:
    """Map the risk inside `areas` from their field `counts`, and a population."""
    with calling(TASKS["disaggregate"], options, areas=areas, counts=counts) as call:
        return _result_of(call)


@exposes(TASKS["smallareas"])
def small_areas(
    areas: Shapes,
    counts: str | None = None,
    small_areas: Shapes | None = None,
    **options: Unpack[SmallareasOptions],
) -> SmallAreasResult:
    """Estimate a rate and a count for each of `small_areas`, from the `counts` of `areas`."""
    require("geopandas")
    named = {"areas": areas, "counts": counts, "small_areas": small_areas}
    with calling(TASKS["smallareas"], options, **named) as call:
        return SmallAreasResult(call)


@exposes(TASKS["spacetime"])
def spacetime(
    areas: Shapes,
    counts: str | None = None,
    period_field: str | None = None,
    **options: Unpack[SpacetimeOptions],
) -> Result:
    """Map the risk in each period and its change, from `counts` by period or `count_fields`."""
    fields = {"counts": counts, "period_field": period_field}
    with calling(TASKS["spacetime"], options, areas=areas, **fields) as call:
        return _result_of(call)


def load(path: File) -> Result:
    """A fit that `Result.save`, the command or the plugin saved. Its warnings are raised again."""
    log = Log()
    result = Result(open_fit(path, log), [Claim.on_file(path)])
    for warning in log.warnings:
        warnings.warn(warning, stacklevel=2)
    return result
