"""The join of a long table to boundaries, in the public Python API. docs/tables.md describes it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Union

from .arrays import Array
from .files.claims import Claim, check_apart
from .files.staging import staged_files
from .inputs.marks import Marks
from .inputs.sources import Features
from .tables.join import EXPECTED_TITLE, Join, join
from .tables.sources import JoinInputs

File = Union[str, "os.PathLike[str]"]


class JoinedAreas:
    """Areas with their cases. `disaggregate` takes them in place of a path."""

    def __init__(self, joined: Join, inputs: Sequence[Claim] = ()) -> None:
        self._joined, self._inputs = joined, inputs
        self.unmatched: dict[str, Array] = joined.unmatched
        self.log: list[str] = joined.account.facts + joined.account.notes
        self.features: Features = _features(joined)
        self.columns = self.features.columns

    def to_geodataframe(self) -> Any:
        import geopandas

        shapes = geopandas.GeoSeries.from_wkb(
            self.features.geometries, crs=self.features.crs or None
        )
        return geopandas.GeoDataFrame(self.columns, geometry=shapes)

    def write(self, path: File) -> None:
        from .files.table_files import write_features

        check_apart({Path(path).name: [Claim.on_file(path)]}, self._inputs)
        with staged_files() as staging:
            write_features(staging.path(path), self.features)

    def write_expected_raster(self, path: File) -> None:
        from .files.geodata import write_raster

        image, grid = self._joined.expected_raster()
        check_apart({Path(path).name: [Claim.on_file(path)]}, self._inputs)
        with staged_files() as staging:
            write_raster(staging.path(path), image, grid, {"TITLE": EXPECTED_TITLE})


def join_table(
    areas: Any,
    id_field: str,
    table: Any,
    table_id_field: str,
    count_field: str,
    *,
    population_field: str | None = None,
    stratum_fields: Sequence[str] = (),
    period_field: str | None = None,
    absent_rows: str = "missing",
    population_raster: File | None = None,
    suppressed_range: str | None = None,
    missing_codes: str | Sequence[Any] | None = None,
    zero_codes: str | Sequence[Any] | None = None,
    decimal_mark: str = "auto",
    reference_table: Any = None,
    reference_rate_field: str | None = None,
    reference_per: float = 1.0,
    layer: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> JoinedAreas:
    """Add up the long `table`, a path or a DataFrame, for each of `areas` and each period.

    The arguments are those of `ssd:jointable` in lower case. Bad input raises `InputError`; doubts
    are issued as warnings.
    """
    # Imported here, as the plugin loads this module and must not load rasterio or pyproj.
    from .files.geodata import FileRaster, PyprojProjections, file_claims, read_features
    from .files.table_files import read_table

    inputs = JoinInputs(
        read_features(areas, layer, [id_field], encoding),
        id_field,
        read_table(table, sheet, encoding),
        table_id_field,
        count_field,
        population_field=population_field,
        stratum_fields=[stratum_fields] if isinstance(stratum_fields, str) else stratum_fields,
        period_field=period_field,
        absent_rows=absent_rows,
        population_raster=FileRaster(population_raster) if population_raster else None,
        suppressed_range=suppressed_range,
        marks=Marks.of(missing_codes, zero_codes, decimal_mark),
        reference_table=None
        if reference_table is None
        else read_table(reference_table, None, encoding),
        reference_rate_field=reference_rate_field,
        reference_per=reference_per,
    )
    joined = join(inputs, PyprojProjections())
    for message in joined.account.warnings:
        warnings.warn(message, stacklevel=2)
    return JoinedAreas(joined, file_claims([areas, table, population_raster, reference_table]))


def _features(joined: Join) -> Features:
    """New columns keep their documented names, so a field of that name yields, as in the plugin."""
    areas = joined.boundaries.areas.subset(joined.area.tolist())
    columns = {}
    for name, values in areas.columns.items():
        if name.lower() in joined.columns:
            names = (f"{name[:7]}_in{number or ''}" for number in range(len(areas.columns) + 1))
            name = next(new for new in names if new not in areas.columns)
        columns[name] = values
    columns.update({name: values.tolist() for name, values in joined.columns.items()})
    return replace(areas, ids=range(1, len(joined.area) + 1), columns=columns)
