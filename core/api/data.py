"""Data to fit, in Python: joined from a long table, or simulated."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..atlas.single import Sheet
from ..inputs.sources import Features
from ..simulation.series import SimulatedSeries
from ..tables.join import EXPECTED_TITLE, no_raster
from ..tasks.catalogue import TASKS
from ..tasks.simulate import sheets_of
from . import runs, writers
from .call import Layer
from .conversions import data_array, geo_frame
from .display import Summarised
from .exposure import calling, exposes
from .extras import require
from .options import File, JoinOptions, Rows, Shapes, SimulateOptions

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from typing_extensions import Unpack
    from xarray import DataArray


@exposes(TASKS["jointable"], JoinOptions)
def join_table(
    areas: Shapes,
    id_field: str,
    table: Rows,
    table_id_field: str,
    count_field: str,
    *,
    expected_raster: File | None = None,
    **options: Unpack[JoinOptions],
) -> GeoDataFrame:
    """Add up the long `table` for each of `areas` and each period, ready to fit.

    `expected_raster` is where to write the expected cases in each cell. The frame's `attrs` has the
    `log`, and the `unmatched` codes.
    """
    require("geopandas")
    fields = {"id_field": id_field, "table_id_field": table_id_field, "count_field": count_field}
    with calling(TASKS["jointable"], options, areas=areas, table=table, **fields) as call:
        if expected_raster and not call.is_set("POPULATION_RASTER"):
            raise no_raster()
        joined, features = runs.join_table(call)
        if expected_raster:
            image = writers.image(*joined.expected_raster(), {"TITLE": EXPECTED_TITLE})
            writers.write_files({Path(expected_raster): image}, call.claims())
            call.tell(joined.account)
    frame = geo_frame(Layer(features), joined.columns)
    frame.attrs["log"] = joined.account.facts + joined.account.notes
    frame.attrs["unmatched"] = {name: values.tolist() for name, values in joined.unmatched.items()}
    return frame


class SimulatedData(Summarised):
    """Areas with counts, and the rasters behind them."""

    def __init__(self, made: SimulatedSeries, shapes: Features, sheets: dict[str, Sheet]) -> None:
        self._made, self._shapes, self._sheets, self._grid = made, shapes, sheets, made.lasting.grid

    @property
    def areas(self) -> GeoDataFrame:
        return geo_frame(Layer(self._shapes), self._made.columns)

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
        made, path = self._made, Path(folder)
        files = {path / "areas.gpkg": writers.table(self._shapes, lambda: made.columns)}
        for name, sheet in self._sheets.items():
            files[path / f"{name}.tif"] = writers.sheet(sheet, self._grid)
        writers.write_files(files, [])

    def _array(self, name: str) -> DataArray:
        sheet = self._sheets[name]
        return data_array(name, sheet.image.copy(), self._grid, sheet.metadata, sheet.names)

    def _summary(self) -> tuple[str, Sequence[str], Sequence[str]]:
        made, grid = self._made, self._grid
        held = f"{made.columns['cases'].sum():,} cases in {len(made.lasting.cases):,} areas"
        held += f" and {len(made.periods)} periods" * bool(made.periods)
        return "Simulated data", [f"{held}, on {grid.rows} by {grid.columns} cells."], []


@exposes(TASKS["simulate"], SimulateOptions)
def simulate(**options: Unpack[SimulateOptions]) -> SimulatedData:
    """Make data whose true risk is known."""
    with calling(TASKS["simulate"], options) as call:
        made, shapes = runs.simulate(call)
        return SimulatedData(made, shapes, sheets_of(made, call))
