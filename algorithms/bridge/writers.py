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


def driver_for(path: str | Path) -> str:
    """Empty where QGIS writes no vector format with this ending."""
    return QgsVectorFileWriter.driverForExtension(Path(path).suffix.lower())


def write_raster(
    path: Path, image: Any, grid: Grid, metadata: Mapping[str, str], periods: Sequence[str] = ()
) -> None:
    """With `periods`, `image[k]` is the band of each, and is asked for once."""
    options = [f"{key}={value}" for key, value in CREATION_OPTIONS.items()]
    options.append(f"NUM_THREADS={thread_count()}")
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
            dataset = gdal.Open(str(path))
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
    try:
        _write_features(path, rows, driver, options)
    except OSError:
        if not rows.own_fields:
            raise
        shutil.rmtree(path.parent)
        path.parent.mkdir()
        _write_features(path, rows.with_plain_fields(), driver, options)
        return [*rows.notes(driver), f"'{path.name}' holds lists, maps and bytes as text."]
    return rows.notes(driver)


def _write_features(path: Path, rows: Rows, driver: str, table: TableOptions) -> None:
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = _WRITERS.get(path.suffix.lower(), driver)
    options.layerName, options.fileEncoding = table.name, table.encoding
    options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
    options.layerOptions = QgsVectorFileWriter.defaultLayerOptions(driver)
    fields, transforms = rows.fields(driver), QgsCoordinateTransformContext()
    writer = QgsVectorFileWriter.create(
        str(path), fields, rows.wkb_type, rows.crs, transforms, options
    )
    written = not writer.hasError() and writer.addFeatures(list(rows.features(driver)))
    problem = writer.errorMessage()
    del writer
    if not written:
        raise OSError(problem.replace(str(path), path.name))
    for file in list(path.parent.iterdir()):
        # QGIS adds the format's usual ending, and GDAL lowers a shapefile's.
        if not path.exists() and path.name.lower() in (file.stem.lower(), file.name.lower()):
            file.replace(path)
    # A full disk shows only when the file is closed, and QGIS does not say so.
    if not _reads_back(path, rows, driver):
        raise OSError("its features or fields do not read back")


def _reads_back(path: Path, rows: Rows, driver: str) -> bool:
    if driver == "PGDUMP":  # GDAL writes it, but has no reader.
        return path.read_bytes().rstrip().endswith(b"COMMIT;")
    # Not as a QGIS layer, whose pooled connection would keep Windows from moving the file.
    _dataset, layer = open_only_table(path)
    if layer is None:
        return bool(path.exists() and not len(rows))
    found = {field.name.lower() for field in layer.schema}
    last = list(rows.columns)[-1].lower()
    has_fields = any(last.startswith(name) or name.startswith(last) for name in found)
    return not len(rows) or (has_fields and layer.GetFeatureCount() == len(rows))
