"""The Python API's readers and writer. The plugin never imports this: see docs/architecture.md."""

from __future__ import annotations

import os
import re
import tempfile
import warnings
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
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


def wkt_of(crs: Any, layer: str) -> str:
    try:
        return _crs(str(crs)).to_wkt()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"The CRS of '{layer}' cannot be read. Give it as WKT, or as a code such as EPSG:4326."
        ) from None


class FileRaster:
    """From a path or an open data set, which may be in memory, or warp what it reads."""

    def __init__(self, source: Any, number: int = 1) -> None:
        is_path = isinstance(source, (str, os.PathLike))
        path = os.fspath(source) if is_path else source.name
        self._dataset, self._path, self._number = None if is_path else source, path, number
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
        other = FileRaster(self._dataset or self._path, number)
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
        if self._dataset is not None:
            if self._dataset.closed or self._dataset.mode == "w":
                raise InputError(
                    f"The data set '{self._path}' is closed, or open only for writing. Open it for "
                    "reading, or give its path."
                )
            return nullcontext(self._dataset)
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
    """Of those sources that are files, and of the tiles and side files of rasters among them."""
    pending = [path for source in sources for path in _paths_behind(source)]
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


def _paths_behind(source: Any) -> list[str]:
    if isinstance(source, (str, os.PathLike)):
        return [split_layer(source)[0]]
    if hasattr(source, "read_masks"):
        return [getattr(source, "src_dataset", source).name]
    return (
        [source.encoding["source"]]
        if hasattr(source, "coords") and "source" in source.encoding
        else []
    )


def split_layer(source: str | os.PathLike[str], layer: str | None = None) -> tuple[str, str | None]:
    """A path may name its layer as QGIS does: store.gpkg|layername=wards."""
    path, _, named = os.fspath(source).partition("|layername=")
    return path, named or layer


def read_features(
    source: Any, layer: str | None = None, wanted: Sequence[str] = (), encoding: str | None = None
) -> Features:
    """From a path or a GeoDataFrame. `wanted` fields show where a text file's header is."""
    if not isinstance(source, (str, os.PathLike)):
        return _from_frame(source)
    source, layer = split_layer(source, layer)
    path = Path(source)
    if path.suffix.lower() not in SUFFIXES or not path.is_file():
        return read_layer(os.fspath(source), layer, encoding)
    with tempfile.TemporaryDirectory() as folder:
        plain = rewrite(DelimitedText(path.stem, path, encoding), wanted, Path(folder))
        return replace(read_layer(os.fspath(plain), None, None), name=path.stem)


def read_point_layer(source: Any, encoding: str | None = None) -> Features:
    """As `read_features`, but a text table may have its coordinates in fields."""
    if hasattr(source, "columns") and not _is_geo_frame(source):
        nowhere = [None] * len(source)
        return Features("DataFrame", "", source.index.tolist(), nowhere, columns_of_frame(source))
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
                f"Give a file with one, or name it: by `{argument}`, or as {path}|layername=NAME."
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


def _is_geo_frame(source: Any) -> bool:
    return hasattr(source, "set_geometry") and hasattr(source, "crs") and hasattr(source, "columns")


def _from_frame(frame: Any) -> Features:
    if not _is_geo_frame(frame):
        raise InputError(
            f"A {type(frame).__name__} is no layer with geometry. Give a path or a GeoDataFrame."
        )
    table = columns_of_frame(frame.drop(columns=frame.geometry.name))
    geometries: Sequence[bytes | None] = [None if g is None else g.wkb for g in frame.geometry]
    crs = frame.crs.to_wkt() if frame.crs else ""
    return Features("GeoDataFrame", crs, frame.index.tolist(), geometries, table)


def write_raster(
    path: Path, image: Any, grid: Grid, metadata: Mapping[str, str], periods: Sequence[str] = ()
) -> None:
    """With `periods`, `image[k]` is the band of each, and is asked for once."""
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
        for number in file.indexes:
            band = np.ascontiguousarray(with_nodata(image[number - 1] if periods else image), "f4")
            file.write(band, number)
            sums.append(zlib.crc32(band.data))
        if periods:
            file.descriptions = periods
        file.update_tags(**metadata)
    with rasterio.open(path) as file:
        if sums != [zlib.crc32(file.read(number)) for number in file.indexes]:
            raise OSError("it does not read back")
