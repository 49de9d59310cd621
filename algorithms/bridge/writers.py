"""Writing a raster or a table to a new file, and reading it back. Failures raise OSError."""

from __future__ import annotations

import shutil
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import QgsCoordinateTransformContext, QgsVectorFileWriter, QgsWkbTypes

from ...core.arrays import blocks
from ...core.files.completeness import check_complete
from ...core.files.field_rules import Format, format_of
from ...core.files.geotiff import CREATION_OPTIONS, NODATA, with_nodata
from ...core.grid.grid import Grid
from ...core.progress import checkpoint
from ...core.threads import thread_count
from .gdal_calls import FailuresRaised, open_only_table
from .rows import Rows

# For these endings, QGIS would write a format with another.
_WRITERS = {".dbf": "DBF file", ".mif": "MapInfo MIF", ".json": "GeoJSON"}


@dataclass(frozen=True)
class TableOptions:
    name: str = ""  # the file's own, if empty
    encoding: str = "UTF-8"
    key: str = ""  # in a GeoPackage, the names of these columns, if not the usual ones
    geometry: str = ""


def driver_for(path: str | Path) -> str:
    """Empty where QGIS writes no vector format with this ending."""
    return QgsVectorFileWriter.driverForExtension(Path(path).suffix.lower())


def write_raster(
    path: Path, image: Any, grid: Grid, metadata: Mapping[str, str], periods: Sequence[str] = ()
) -> None:
    """With `periods`, `image[k]` is the band of each, and is asked for once."""
    options = [f"{key}={value}" for key, value in CREATION_OPTIONS.items()]
    options.append(threads := f"NUM_THREADS={thread_count()}")
    # GDAL 3.6 logs an error for each block that it reads in threads from a file of several bands.
    reading = [] if len(periods) > 1 else [threads]
    count, sums = len(periods) or 1, {}
    with FailuresRaised():
        try:
            dataset = gdal.GetDriverByName("GTiff").Create(
                str(path), grid.columns, grid.rows, count, gdal.GDT_Float32, options
            )
            if dataset is None:
                raise OSError("it cannot be created")
            dataset.SetGeoTransform(grid.transform)
            dataset.SetProjection(grid.crs)
            dataset.SetMetadata(dict(metadata))
            for band in range(1, count + 1):
                dataset.GetRasterBand(band).SetNoDataValue(NODATA)
            for band, name in enumerate(periods, 1):
                dataset.GetRasterBand(band).SetDescription(name)
            for band in range(1, count + 1):
                values = image[band - 1] if periods else image
                for rows in blocks(grid.rows, elements=1024):
                    window = 0, rows.start, grid.columns, rows.stop - rows.start
                    data = with_nodata(values[rows]).tobytes()
                    sums[band, window] = zlib.crc32(data)
                    dataset.GetRasterBand(band).WriteRaster(*window, data)
                    dataset.FlushCache()  # Compresses now, so that Cancel need not wait for it all.
            dataset = None
            # Some releases of GDAL say nothing when the disk fills as the file is closed.
            dataset = gdal.OpenEx(str(path), gdal.OF_RASTER, open_options=reading)
            for (band, window), written in sums.items():
                checkpoint()
                data = dataset and dataset.GetRasterBand(band).ReadRaster(*window)
                if not data or zlib.crc32(data) != written:
                    raise OSError("it does not read back")
        finally:
            dataset = None


def write_table(path: Path, rows: Rows, options: TableOptions) -> list[str]:
    """Into a folder of its own. Returns what the user should know."""
    driver = driver_for(path)
    if path.suffix.lower() == ".shp" and not rows.geometries:
        # Empty shapes, or there would be a .dbf file and no .shp.
        rows = replace(rows, wkb_type=QgsWkbTypes.Type.Point)
    target = format_of(driver, options.key, options.geometry)
    try:
        return _write_features(path, rows, target, options)
    except OSError:
        if not rows.own_fields:
            raise
        # Which formats lack these depends on the release of GDAL.
        shutil.rmtree(path.parent)
        path.parent.mkdir()
        return _write_features(path, rows, target.lacking("nested", "bytes"), options)


def _write_features(path: Path, rows: Rows, target: Format, table: TableOptions) -> list[str]:
    driver, laid = driver_for(path), rows.laid_out(target)
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = _WRITERS.get(path.suffix.lower(), driver)
    options.layerName, options.fileEncoding = table.name, table.encoding
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
    named = {"FID": table.key, "GEOMETRY_NAME": table.geometry}
    chosen = [f"{option}={name}" for option, name in named.items() if name]
    options.layerOptions = chosen or QgsVectorFileWriter.defaultLayerOptions(driver)
    writer = QgsVectorFileWriter.create(
        str(path), laid.fields, rows.wkb_type, rows.crs, QgsCoordinateTransformContext(), options
    )
    written = not writer.hasError() and all(map(writer.addFeature, laid.features()))
    problem = writer.errorMessage()
    del writer
    if not written:
        raise OSError(problem.replace(str(path), path.name))
    for file in list(path.parent.iterdir()):
        # QGIS adds the format's usual ending, and GDAL lowers a shapefile's.
        if not path.exists() and path.name.lower() in (file.stem.lower(), file.name.lower()):
            file.replace(path)
    # A full disk shows only when the file is closed, and QGIS does not say so.
    check_complete(path.parent.rglob("*"))
    if not _reads_back(path, rows, driver):
        raise OSError("its features or fields do not read back")
    return laid.notes


def _reads_back(path: Path, rows: Rows, driver: str) -> bool:
    if driver == "PGDUMP":  # GDAL writes it, but has no reader.
        return True
    # Not as a QGIS layer, whose pooled connection would keep Windows from moving the file.
    dataset, layer = open_only_table(path)
    if layer is None:
        return bool(path.exists() and not len(rows))
    found = {field.name.lower() for field in layer.schema}
    last = list(rows.columns)[-1].lower()
    has_fields = any(last.startswith(name) or name.startswith(last) for name in found)
    # A GDAL without libkml writes a KML file's fields, but cannot read them.
    has_fields |= dataset.GetDriver().ShortName == "KML"
    with FailuresRaised():
        count = sum(1 for _ in layer)  # `GetFeatureCount` may believe the file's header.
    return not len(rows) or (has_fields and count == len(rows))
