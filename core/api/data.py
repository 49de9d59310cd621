"""Data to fit, in Python: joined from a long table, or simulated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..tasks.catalogue import TASKS
from ..tasks.layers import LoadedLayer
from ..tasks.products import Product
from ..tasks.task import Log, Outcome
from .conversions import data_array, geo_frame
from .display import Summarised
from .extras import require
from .keyword_types import File, Rows, Shapes
from .signatures import calling, exposes
from .writers import write_files

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from typing_extensions import Unpack
    from xarray import DataArray

    from .options import JointableOptions, SimulateOptions


@exposes(TASKS["jointable"])
def join_table(
    areas: Shapes,
    id_field: str,
    table: Rows,
    table_id_field: str | None = None,
    count_field: str | None = None,
    *,
    expected_raster: File | None = None,
    **options: Unpack[JointableOptions],
) -> GeoDataFrame:
    """Add up the `table` for each of `areas` and each period, ready to fit.

    `expected_raster` is where to write the expected cases in each cell. The frame's `attrs` has the
    `log`, and the `unmatched` codes.
    """
    require("geopandas")
    fields = {"id_field": id_field, "table_id_field": table_id_field, "count_field": count_field}
    with calling(TASKS["jointable"], options, areas=areas, table=table, **fields) as call:
        outcome = call.run(["EXPECTED_RASTER"] if expected_raster else [])
        if expected_raster:
            image = outcome.products["EXPECTED_RASTER"]
            write_files({Path(expected_raster): image}, call.claims(), call.log)
    joined, unmatched = outcome.table("OUTPUT"), outcome.table("UNMATCHED").columns
    # Rows are merged and repeated, so the index of the user's frame would no longer name them.
    frame = geo_frame(replace(joined, layer=joined.layer and LoadedLayer(joined.layer.read())))
    frame.attrs["log"] = call.log.lines
    frame.attrs["unmatched"] = {name: values.tolist() for name, values in unmatched.items()}
    return frame


class SimulatedData(Summarised):
    """Areas with counts, and the rasters behind them."""

    def __init__(self, outcome: Outcome) -> None:
        self._areas = outcome.table("AREAS")
        self._images = {n.lower(): outcome.image(n) for n in outcome.products if "AREAS" not in n}
        self._small_areas = partial(outcome.table, "SMALL_AREAS")

    @property
    def areas(self) -> GeoDataFrame:
        return geo_frame(self._areas)

    @property
    def small_areas(self) -> GeoDataFrame:
        return geo_frame(self._small_areas())

    @property
    def population(self) -> DataArray:
        return self._array("population")

    @property
    def covariate(self) -> DataArray:
        return self._array("covariate")

    @property
    def true_risk(self) -> DataArray:
        return self._array("true_risk")

    def write(self, folder: File) -> None:
        """Write areas.gpkg, population.tif, covariate.tif and true_risk.tif."""
        files: dict[Path, Callable[[], Product]] = {Path(folder, "areas.gpkg"): lambda: self._areas}
        for name in self._images:
            files[Path(folder, f"{name}.tif")] = partial(self._images.__getitem__, name)
        write_files(files, [], Log())

    def _array(self, name: str) -> DataArray:
        return data_array(name, self._images[name]).copy()

    def _summary(self) -> tuple[str, Sequence[str], Sequence[str]]:
        columns, risk = self._areas.columns, self._images["true_risk"]
        cases, periods, grid = columns["cases"], len(risk.periods), risk.grid
        areas = (columns["period"] == columns["period"][0]).sum() if periods else len(cases)
        held = f"{cases.sum():,} cases in {areas:,} areas" + f" and {periods} periods" * bool(
            periods
        )
        return "Simulated data", [f"{held}, on {grid.rows} by {grid.columns} cells."], []


@exposes(TASKS["simulate"])
def simulate(**options: Unpack[SimulateOptions]) -> SimulatedData:
    """Make data whose true risk is known."""
    with calling(TASKS["simulate"], options) as call:
        return SimulatedData(call.run())
