"""DataArrays as rasters, and the choice of reader for any raster."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

import numpy as np
import pyproj

from ...arrays import Array
from ...errors import InputError
from ...grid.grid import Grid
from ...inputs.rasters.metadata import About, describe_raster
from ...inputs.sources import Raster
from .projections import wkt_of
from .rasters import FileRaster

_AXES = ("x", "lon", "longitude", "easting"), ("y", "lat", "latitude", "northing")
_NODATA = "_FillValue", "missing_value", "nodata", "nodatavals"
_EVEN = 0.01  # of a cell. Coordinates are often stored in single precision.


def open_raster(source: Any) -> Raster:
    if isinstance(source, (str, os.PathLike)) or hasattr(source, "read_masks"):
        return FileRaster(source)
    if hasattr(source, "coords") and hasattr(source, "dtype"):
        return LabelledRaster(source)
    raise InputError(
        f"A {type(source).__name__} is no raster with a known place. Give a path, an open rasterio "
        "data set, or one DataArray with x and y coordinates."
    )


class LabelledRaster:
    """A DataArray with evenly spaced x and y, and at most one more dimension for its bands."""

    def __init__(self, array: Any, number: int = 1) -> None:
        self._array, self._number, attributes = array, number, array.attrs
        self.name = str(array.name or "DataArray")
        x, y = (self._dimension(names) for names in _AXES)
        others = [dim for dim in array.dims if dim not in (x, y)]
        cube = array.squeeze([dim for dim in others if array.sizes[dim] == 1])
        if cube.ndim > 3 or array.dtype.kind not in "biuf":
            raise InputError(
                f"Raster '{self.name}' has the dimensions {', '.join(map(str, array.dims))} and "
                f"values of type {array.dtype}. Select numbers by x, y and at most one more."
            )
        cube = (cube if cube.ndim == 3 else cube.expand_dims("_band")).transpose(..., y, x)
        if cube[y].values[0] < cube[y].values[-1]:
            cube = cube.isel({y: slice(None, None, -1)})
        self._cube, self.bands = cube, int(cube.shape[0])
        reference = _grid_mapping(array)
        crs = reference.get("crs_wkt") or reference.get("spatial_ref") or attributes.get("crs")
        crs = crs or _from_parameters(reference)
        transform = self._transform(cube[x].values, cube[y].values, reference.get("GeoTransform"))
        _, rows, columns = cube.shape
        self.grid = Grid(transform, rows, columns, wkt_of(crs, self.name) if crs else "")
        # xarray takes these out of the attributes once it has applied them.
        self.scale = float(attributes.get("scale_factor", 1))
        self.offset = float(attributes.get("add_offset", 0))
        stated = [v for key in _NODATA for v in np.ravel(attributes.get(key)) if v is not None]
        # A code is rounded as the values were, but must not wrap round to a whole number's value.
        self._nodata = np.array(stated, array.dtype if array.dtype.kind == "f" else float)
        tags = {str(key): str(value) for key, value in attributes.items()}
        in_degrees = x.lower().startswith("lon") or "degree" in str(cube[x].attrs.get("units"))
        labels = tuple(map(str, cube[cube.dims[0]].values))
        named = labels if cube.dims[0] in cube.coords and cube.dims[0] != "band" else ()
        self.about = About(describe_raster(tags, [], [], False).holds, in_degrees, named)

    def band(self, number: int) -> LabelledRaster:
        return LabelledRaster(self._array, number)

    def read(self, rows: slice, columns: slice) -> Array:
        values = np.asarray(self._cube[self._number - 1, rows, columns])
        return np.where(np.isin(values, self._nodata), np.nan, values.astype(float))

    def _dimension(self, names: tuple[str, ...]) -> str:
        array = self._array
        for dim in array.dims:
            if dim in array.coords and array.sizes[dim] > 1:
                axis = str(array[dim].attrs.get("axis", ""))
                if str(dim).lower() in names or axis.lower() == names[0]:
                    return dim
        raise InputError(
            f"Raster '{self.name}' has no {names[0]} coordinates, so its place is unknown. Name "
            f"that dimension one of {', '.join(names)}, with the centres of two cells or more."
        )

    def _transform(self, x: Array, y: Array, stated: str | None) -> tuple[float, ...]:
        edges_and_steps = []
        for centres in (x.astype(float), y.astype(float)):
            step = (centres[-1] - centres[0]) / (len(centres) - 1)
            error = np.abs(centres - centres[0] - step * np.arange(len(centres))).max()
            if not error < _EVEN * abs(step):
                raise InputError(
                    f"The coordinates of raster '{self.name}' are not evenly spaced. Sort them, or "
                    "resample it to a regular grid."
                )
            edges_and_steps += [centres[0] - step / 2, step]
        left, width, top, height = edges_and_steps
        found = np.array([left, width, 0, top, 0, height])
        # The stated one has no rounding error, but stays the same when the array is cut.
        exact = np.array(stated.split(), float) if stated else found
        agrees = np.allclose(exact, found, rtol=0, atol=1e-9 * abs(width))
        return tuple(map(float, exact if agrees else found))


def _grid_mapping(array: Any) -> dict[str, Any]:
    name = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    name = str(name or "").partition(":")[0].strip()  # CF also allows "crs: x y"
    if found := [key for key in (name, "spatial_ref", "crs") if key in array.coords]:
        return dict(array.coords[found[0]].attrs)
    if name:
        return _left_in_file(array, name)
    # Arithmetic drops the name, and keeps the coordinate.
    stated = [dict(c.attrs) for c in array.coords.values() if "grid_mapping_name" in c.attrs]
    return stated[0] if len(stated) == 1 else {}


def _left_in_file(array: Any, name: str) -> dict[str, Any]:
    """Unless it is told otherwise, xarray leaves the grid mapping behind in the Dataset."""
    # Its scipy engine records no source, so only values that are still unread lead to the file.
    with suppress(AttributeError, LookupError, OSError, ValueError):
        unread = array.variable._data
        while not hasattr(unread, "datastore"):
            unread = unread.array
        return dict(unread.datastore.get_variables()[name].attrs)
    if source := array.encoding.get("source"):
        with suppress(InputError):
            return {"crs_wkt": FileRaster(f'NETCDF:"{source}":{array.name}').grid.crs}
    return {}


def _from_parameters(mapping: dict[str, Any]) -> str:
    """CF needs no WKT: a grid mapping may only name its projection and give its numbers."""
    with suppress(pyproj.exceptions.CRSError, LookupError):
        return str(pyproj.CRS.from_cf(mapping).to_wkt())
    return ""
