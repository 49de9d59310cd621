"""The Python API's readers and writer. The plugin never imports this: see docs/architecture.md."""

from __future__ import annotations

import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyproj
import rasterio
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..grid.grid import Grid
from ..inputs.account import Account
from ..inputs.bands import SCIENTIFIC_DRIVERS, only_variable, unplaced
from ..inputs.metadata import describe_raster
from ..inputs.points import is_coordinate
from ..inputs.sources import Features
from ..tables.delimited import SUFFIXES, DelimitedText
from ..tables.wkt_file import rewrite
from .claims import TILES, Claim
from .geotiff import CREATION_OPTIONS, NODATA, with_nodata


class PyprojProjections:
    def transform(self, x: Array, y: Array, source: str, target: str) -> tuple[Array, Array]:
        try:
            transformer = pyproj.Transformer.from_crs(_crs(source), _crs(target), always_xy=True)
        except pyproj.exceptions.ProjError:
            return np.full(len(x), np.nan), np.full(len(y), np.nan)
        x, y = transformer.transform(x, y)
        return np.asarray(x), np.asarray(y)

    def metres_per_unit(self, crs: str) -> float | None:
        return None if _crs(crs).is_geographic else _crs(crs).axis_info[0].unit_conversion_factor

    def same(self, first: str, second: str) -> bool:
        return _crs(first).equals(_crs(second), ignore_axis_order=True)

    def from_proj(self, definition: str) -> str:
        return _crs(definition).to_wkt()


@lru_cache(maxsize=32)
def _crs(definition: str) -> pyproj.CRS:
    return pyproj.CRS.from_user_input(definition)


class FileRaster:
    def __init__(self, path: str | os.PathLike[str], number: int = 1) -> None:
        self._path, self._number = os.fspath(path), number
        variable = re.match(r"(NETCDF|HDF\w*):.*:/*(.+)", self._path, re.IGNORECASE)
        self.name = variable[2] if variable else Path(path).stem
        try:
            with self._open() as file:
                if not file.count and file.subdatasets:
                    self._path = only_variable(self._path, file.subdatasets)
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
            raise self._unreadable(error) from error

    def band(self, number: int) -> FileRaster:
        other = FileRaster(self._path, number)
        other.name = self.name
        return other

    def read(self, rows: slice, columns: slice) -> Array:
        try:
            with self._open() as file:
                window = Window.from_slices(rows, columns)
                values = file.read(self._number, window=window, masked=True)
        except (RasterioError, OSError) as error:
            raise self._unreadable(error) from error
        return values.astype(float).filled(np.nan)

    def _open(self) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            return rasterio.open(self._path)

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(f"Raster '{self._path}' cannot be read ({error}). Check the file.")


def _names_classes(files: Sequence[str]) -> bool:
    """rasterio does not give the names of categories, which GDAL keeps in a side file."""
    sides = (Path(name) for name in files if name.endswith((".aux.xml", ".vrt")))
    return any(side.is_file() and b"<CategoryNames>" in side.read_bytes() for side in sides)


def file_claims(sources: Iterable[Any]) -> list[Claim]:
    """Of those sources that are paths, and of the tiles and side files of rasters among them."""
    pending = [os.fspath(path) for path in sources if isinstance(path, (str, os.PathLike))]
    claims: dict[str, Claim] = {}
    while pending:
        if (path := pending.pop()) not in claims:
            claims[path] = Claim.on_file(path)
            if not path.lower().endswith(TILES):
                with suppress(RasterioError, OSError), warnings.catch_warnings():
                    warnings.simplefilter("ignore", NotGeoreferencedWarning)
                    with rasterio.open(path) as file:
                        pending += file.files
    return list(claims.values())


def read_features(
    source: Any, layer: str | None = None, wanted: Sequence[str] = (), encoding: str | None = None
) -> Features:
    """From a path or a GeoDataFrame. `wanted` fields show where a text file's header is."""
    if not isinstance(source, (str, os.PathLike)):
        return _from_frame(source)
    path = Path(source)
    if path.suffix.lower() not in SUFFIXES or not path.is_file():
        return read_layer(os.fspath(source), layer, encoding)
    with tempfile.TemporaryDirectory() as folder:
        plain = rewrite(DelimitedText(path.stem, path, encoding), wanted, Path(folder))
        return replace(read_layer(os.fspath(plain), None, None), name=path.stem)


def read_point_layer(source: Any, encoding: str | None = None) -> Features:
    """As `read_features`, but a text table may have its coordinates in fields."""
    if not isinstance(source, (str, os.PathLike)) or not Path(source).is_file():
        return read_features(source, encoding=encoding)
    path = Path(source)
    if path.suffix.lower() not in SUFFIXES:
        limits.check_point_count(path.stem, _feature_count(path))
        return read_features(path, encoding=encoding)
    lines = DelimitedText(path.stem, path, encoding).rows((), Account())
    rows = [row for row in lines if any(cell.strip() for cell in row)]
    top = next((k for k, row in enumerate(rows[:50]) if sum(map(is_coordinate, row)) > 1), None)
    if top is None or any(cell.strip().upper().startswith("POINT") for cell in rows[-1]):
        return read_features(path, encoding=encoding)
    body = rows[top + 1 :]
    columns = {
        name.strip(): [row[k] if k < len(row) else None for row in body]
        for k, name in enumerate(rows[top])
    }
    return Features(path.stem, "", range(1, len(body) + 1), [None] * len(body), columns)


def _feature_count(path: Path) -> int:
    """0 where it is not quickly known."""
    try:
        return int(pyogrio.read_info(path, layer=0)["features"])
    except (DataSourceError, DataLayerError):
        return 0


def read_layer(
    path: str, layer: str | None, encoding: str | None, *, geometry: bool = True
) -> Features:
    try:
        names = [name for name, kind in pyogrio.list_layers(path) if kind or not geometry]
        if layer is None and len(names) != 1:
            kind, argument = ("layers with geometry", "layer") if geometry else ("tables", "sheet")
            raise InputError(
                f"'{path}' has {len(names)} {kind} ({', '.join(names)}). "
                f"Give a file with one, or name it with `{argument}`."
            )
        options = {"layer": layer or names[0], "read_geometry": geometry, "return_fids": True}
        read = partial(pyogrio.raw.read, path, force_2d=True, **options)
        try:
            about, ids, geometries, columns = read(encoding=encoding)
        except UnicodeError:
            about, ids, geometries, columns = read(encoding=encoding or "latin-1")
    except (DataSourceError, DataLayerError, ValueError, LookupError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"'{path}' cannot be read ({error}). Check the file, and save its text as UTF-8."
        ) from error
    crs = _crs(about["crs"]).to_wkt() if about["crs"] else ""
    table = {name: _plain(column) for name, column in zip(about["fields"], columns)}
    return Features(layer or Path(path).stem, crs, ids.tolist(), geometries, table)


def _plain(column: Array) -> list[Any]:
    return [
        str(value.tolist()) if isinstance(value, np.ndarray) else None if value != value else value
        for value in (
            column.astype("datetime64[D]") if column.dtype.kind == "M" else column
        ).tolist()
    ]


def columns_of_frame(frame: Any) -> dict[str, list[Any]]:
    plain = frame.astype(object)
    return {str(name): plain[name].where(plain[name].notna(), None).tolist() for name in plain}


def _from_frame(frame: Any) -> Features:
    if not hasattr(frame, "geometry"):
        raise InputError(
            f"A {type(frame).__name__} has no geometry. Give a path or a GeoDataFrame."
        )
    table = columns_of_frame(frame.drop(columns=frame.geometry.name))
    geometries: Sequence[bytes | None] = [None if g is None else g.wkb for g in frame.geometry]
    crs = frame.crs.to_wkt() if frame.crs else ""
    return Features("GeoDataFrame", crs, frame.index.tolist(), geometries, table)


def write_raster(path: Path, image: Array, grid: Grid, metadata: Mapping[str, str]) -> None:
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=grid.rows,
        width=grid.columns,
        count=1,
        dtype="float32",
        crs=grid.crs or None,
        transform=rasterio.Affine.from_gdal(*grid.transform),
        nodata=NODATA,
        **CREATION_OPTIONS,
    ) as file:
        file.write(with_nodata(image), 1)
        file.update_tags(**metadata)
    with rasterio.open(path) as file:
        if not np.array_equal(file.read(1), with_nodata(image)):
            raise OSError("it does not read back")
