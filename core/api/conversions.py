"""Tables as (Geo)DataFrames, and images as DataArrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..files.field_rules import MEMORY, Field, Format, field_names
from ..inputs.sources import Features
from ..tasks.products import Image, Table
from .extras import require
from .layers import features_of, frame_of

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame
    from xarray import DataArray


def data_frame(columns: Mapping[str, Any]) -> DataFrame:
    return require("pandas").DataFrame(columns)


def geo_frame(table: Table) -> GeoDataFrame:
    """Of a table with shapes. The user's own frame keeps its index and its types."""
    from ..files.geodata.layers import own_fields

    frame, columns = frame_of(table), table.columns
    if frame is None:
        features = cast(Features, features_of(table))
        geopandas, fields = require("geopandas"), own_fields(features)
        shapes = geopandas.GeoSeries.from_wkb(list(features.geometries), crs=features.crs or None)
        names = field_names([field.name for field in fields], [], Format(reserved=("geometry",)))
        own = data_frame(dict(zip(names, map(_series, fields))))
        frame = geopandas.GeoDataFrame(own, geometry=shapes)
    names = field_names(list(map(str, frame.columns)), list(columns), MEMORY)
    renamed = {old: new for old, new in zip(frame.columns, names) if new != str(old)}
    return frame.rename(columns=renamed).assign(**columns)


def _series(field: Field) -> Any:
    """Left to itself, pandas makes floats of whole numbers that have a NULL among them."""
    dtypes = {"real": "float64"}
    if any(value is None for value in field.values):
        dtypes.update(integer="Int64", boolean="boolean")
    return require("pandas").Series(field.values, dtype=dtypes.get(field.kind))


def data_array(name: str, image: Image) -> DataArray:
    """With its CRS where the CF conventions, GDAL and rioxarray look for it."""
    values, grid = image.array(), image.grid
    x = grid.to_map(np.arange(grid.columns) + 0.5, np.array(0.5))[0]
    y = grid.to_map(np.array(0.5), np.arange(grid.rows) + 0.5)[1]
    reference = {"GeoTransform": " ".join(str(float(term)) for term in grid.transform)}
    if grid.crs:
        reference.update(crs_wkt=grid.crs, spatial_ref=grid.crs)
    return require("xarray").DataArray(
        values,
        dims=("period", "y", "x")[-values.ndim :],
        coords={
            **({"period": image.band_names} if image.periods else {}),
            "y": ("y", y, {"axis": "Y"}),
            "x": ("x", x, {"axis": "X"}),
            "spatial_ref": ((), 0, reference),
        },
        name=name,
        attrs={"long_name": image.title, "grid_mapping": "spatial_ref", **image.metadata},
    )
