"""Tables as (Geo)DataFrames, and images as DataArrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..files.field_names import yielding_names
from ..grid.grid import Grid
from ..prediction.tables import Columns
from .call import Layer
from .extras import require

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame
    from xarray import DataArray


def data_frame(columns: Mapping[str, Any]) -> DataFrame:
    return require("pandas").DataFrame(columns)


def geo_frame(layer: Layer, columns: Columns) -> GeoDataFrame:
    """The layer with new columns. A frame keeps its index and its types."""
    frame, features = layer.frame, layer.features
    if frame is None:
        geopandas = require("geopandas")
        shapes = geopandas.GeoSeries.from_wkb(list(features.geometries), crs=features.crs or None)
        names = yielding_names(features.columns, ["geometry"])
        own = data_frame(features.columns).rename(columns=names)
        frame = geopandas.GeoDataFrame(own, geometry=shapes)
    return frame.rename(columns=yielding_names(map(str, frame.columns), columns)).assign(**columns)


def data_array(
    name: str, image: Array, grid: Grid, attributes: Mapping[str, str], periods: Sequence[str] = ()
) -> DataArray:
    """With its CRS where the CF conventions, GDAL and rioxarray look for it."""
    x = grid.to_map(np.arange(grid.columns) + 0.5, np.array(0.5))[0]
    y = grid.to_map(np.array(0.5), np.arange(grid.rows) + 0.5)[1]
    reference = {"GeoTransform": " ".join(str(float(term)) for term in grid.transform)}
    if grid.crs:
        reference.update(crs_wkt=grid.crs, spatial_ref=grid.crs)
    return require("xarray").DataArray(
        image,
        dims=("period", "y", "x")[-image.ndim :],
        coords={
            **({"period": list(periods)} if image.ndim == 3 else {}),
            "y": ("y", y, {"axis": "Y"}),
            "x": ("x", x, {"axis": "X"}),
            "spatial_ref": ((), 0, reference),
        },
        name=name,
        attrs={"long_name": attributes["TITLE"], "grid_mapping": "spatial_ref", **attributes},
    )
