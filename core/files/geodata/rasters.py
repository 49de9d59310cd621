"""Reading and writing raster files."""

from __future__ import annotations

import os
import re
import warnings
import zlib
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from ...arrays import Array
from ...errors import InputError
from ...grid.grid import Grid
from ...inputs.rasters.bands import SCIENTIFIC_DRIVERS, only_variable, unplaced
from ...inputs.rasters.metadata import describe_raster
from ...inputs.sources import NOT_A_RASTER
from ...passwords import without_passwords
from ..geotiff import CREATION_OPTIONS, NODATA, with_nodata


class FileRaster:
    """From a path or an open data set, which may be in memory, or warp what it reads."""

    def __init__(self, source: Any, number: int = 1) -> None:
        is_path = isinstance(source, (str, os.PathLike))
        path = os.fspath(source) if is_path else source.name
        self._dataset, self._path, self._number = None if is_path else source, path, number
        self._shown = without_passwords(path)
        variable = re.match(r"(NETCDF|HDF\w*):.*:/*(.+)", self._shown, re.IGNORECASE)
        self.name = variable[2] if variable else Path(self._shown).stem
        try:
            with self._open() as file:
                if not file.count and file.subdatasets:
                    self._path = only_variable(self._shown, file.subdatasets)
            with self._open() as file:
                if file.driver in SCIENTIFIC_DRIVERS and file.transform.is_identity:
                    raise unplaced(self.name)
                crs = file.crs.to_wkt() if file.crs else ""
                self.grid = Grid(file.transform.to_gdal(), file.height, file.width, crs)
                self.bands: int = file.count
                self.scale: float = file.scales[number - 1] or 1.0
                self.offset: float = file.offsets[number - 1]
                self.about = describe_raster(
                    {**file.tags(), **file.tags(1)},
                    [role.name for role in file.colorinterp],
                    [name or "" for name in file.descriptions],
                    _names_classes(file.files),
                )
        except (RasterioError, OSError, IndexError) as error:
            is_vector = Path(self._path).suffix.lower() in (".shp", ".geojson", ".gpkg")
            raise InputError(
                f"{self._unreadable(error)}" + f" {NOT_A_RASTER}" * is_vector
            ) from None

    def band(self, number: int) -> FileRaster:
        other = FileRaster(self._dataset or self._path, number)
        other.name = self.name
        return other

    def read(self, rows: slice, columns: slice) -> Array:
        try:
            with self._open() as file:
                window = Window.from_slices(rows, columns)
                values = file.read(self._number, window=window, masked=True)
        except (RasterioError, OSError) as error:
            raise self._unreadable(error) from None
        return values.astype(float).filled(np.nan)

    def _open(self) -> Any:
        if self._dataset is not None:
            if self._dataset.closed or self._dataset.mode == "w":
                raise InputError(
                    f"The data set '{self._shown}' is closed, or open only for writing. Open it "
                    "for reading, or give its path."
                )
            return nullcontext(self._dataset)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            return rasterio.open(self._path)

    def _unreadable(self, error: Exception) -> InputError:
        """To be raised without `error`, whose own text may hold a password."""
        problem = without_passwords(str(error).replace(self._path, self._shown))
        return InputError(f"Raster '{self._shown}' cannot be read ({problem}). Check the file.")


def _names_classes(files: Sequence[str]) -> bool:
    """rasterio does not give the names of categories, which GDAL keeps in a side file."""
    sides = (Path(name) for name in files if name.endswith((".aux.xml", ".vrt")))
    return any(side.is_file() and b"<CategoryNames>" in side.read_bytes() for side in sides)


def write_raster(
    path: Path, image: Any, grid: Grid, metadata: Mapping[str, str], periods: Sequence[str] = ()
) -> None:
    """With `periods`, `image[k]` is the band of each, and is asked for once.

    Raises OSError on a failure.
    """
    try:
        _write_and_read_back(path, image, grid, metadata, periods)
    except RasterioError as error:
        raise OSError(str(error.__cause__ or error).replace(str(path), path.name)) from error


def _write_and_read_back(
    path: Path, image: Any, grid: Grid, metadata: Mapping[str, str], periods: Sequence[str]
) -> None:
    sums = []
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=grid.rows,
        width=grid.columns,
        count=len(periods) or 1,
        dtype="float32",
        crs=grid.crs or None,
        transform=rasterio.Affine.from_gdal(*grid.transform),
        nodata=NODATA,
        **CREATION_OPTIONS,
    ) as file:
        # Before the cells, or they would come last in the file, and could be lost unnoticed.
        if periods:
            file.descriptions = periods
        file.update_tags(**metadata)
        for number in file.indexes:
            band = np.ascontiguousarray(with_nodata(image[number - 1] if periods else image), "f4")
            file.write(band, number)
            sums.append(zlib.crc32(band.data))
    with rasterio.open(path) as file:
        if sums != [zlib.crc32(file.read(number)) for number in file.indexes]:
            raise OSError("it does not read back")
