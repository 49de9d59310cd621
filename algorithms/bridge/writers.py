"""Writing rasters and features."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import Qgis, QgsFeature, QgsFeatureSink, QgsField, QgsFields
from qgis.PyQt.QtCore import QMetaType, QVariant

from ...core.arrays import Array, blocks
from ...core.files.geotiff import CREATION_OPTIONS, NODATA, with_nodata
from ...core.grid.grid import Grid
from ...core.prediction.tables import Columns

if Qgis.QGIS_VERSION_INT >= 33800:
    _FIELD_TYPES = {
        "f": QMetaType.Type.Double,
        "i": QMetaType.Type.LongLong,
        "O": QMetaType.Type.QString,
    }
else:
    _FIELD_TYPES = {"f": QVariant.Double, "i": QVariant.LongLong, "O": QVariant.String}
_SHAPEFILE_NAME_LENGTH = 10


def write_raster(path: Path, image: Array, grid: Grid, metadata: Mapping[str, str]) -> None:
    """Raises OSError, whether or not GDAL's exceptions are on."""
    options = [f"{key}={value}" for key, value in CREATION_OPTIONS.items()]
    failures: list[str] = []

    def note(level: int, _: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(note)
    try:
        dataset = gdal.GetDriverByName("GTiff").Create(
            str(path), grid.columns, grid.rows, 1, gdal.GDT_Float32, options
        )
        if dataset is not None:
            dataset.SetGeoTransform(grid.transform)
            dataset.SetProjection(grid.crs)
            dataset.SetMetadata(dict(metadata))
            dataset.GetRasterBand(1).SetNoDataValue(NODATA)
            for rows in blocks(grid.rows, elements=1024):
                data = with_nodata(image[rows]).tobytes()
                dataset.WriteRaster(0, rows.start, grid.columns, rows.stop - rows.start, data)
                dataset.FlushCache()  # Compresses now, so that Cancel need not wait for it all.
            dataset = None
            # Some releases of GDAL say nothing when the disk fills as the file is closed.
            dataset = gdal.Open(str(path))
        for rows in blocks(grid.rows, elements=1024):
            window = 0, rows.start, grid.columns, rows.stop - rows.start
            if not dataset or dataset.ReadRaster(*window) != with_nodata(image[rows]).tobytes():
                failures.append("it does not read back")
    except RuntimeError as error:
        failures.append(str(error))
    finally:
        dataset = None
        gdal.PopErrorHandler()
    if failures:
        raise OSError(failures[0])


@dataclass(frozen=True)
class Rows:
    """Features to write: a layer's own attributes, if any, and then new columns."""

    columns: Columns
    wkb_type: Any
    crs: Any
    geometries: Sequence[Any] = ()
    own_fields: Sequence[Any] = ()
    own_values: Sequence[list[Any]] = ()

    def renamed(self) -> dict[str, str]:
        """New columns keep their documented names, so a layer's own field of that name yields."""
        taken = {name.lower() for name in self.columns} | {
            f.name().lower() for f in self.own_fields
        }
        renamed = {}
        for name in (field.name() for field in self.own_fields):
            if name.lower() in self.columns:
                stem = name[: _SHAPEFILE_NAME_LENGTH - 3]
                candidates = (f"{stem}_in{number or ''}" for number in range(len(taken) + 1))
                renamed[name] = next(new for new in candidates if new.lower() not in taken)
                taken.add(renamed[name].lower())
        return renamed

    def fields(self) -> Any:
        fields, renamed = QgsFields(), self.renamed()
        for field in map(QgsField, self.own_fields):
            field.setName(renamed.get(field.name(), field.name()))
            fields.append(field)
        for name, values in self.columns.items():
            fields.append(QgsField(name, _FIELD_TYPES[values.dtype.kind]))
        return fields

    def sink_flags(self) -> Any:
        """A join repeats the key of a GeoPackage, which could then not be written."""
        keys = [
            row[i]
            for i, field in enumerate(self.own_fields)
            if field.name().lower() == "fid"
            for row in self.own_values
        ]
        repeated = len(set(map(str, keys))) < len(keys)
        return (
            QgsFeatureSink.SinkFlag.RegeneratePrimaryKey if repeated else QgsFeatureSink.SinkFlag(0)
        )

    def features(self, *, for_spreadsheet: bool) -> Iterator[Any]:
        fields = self.fields()
        for index, row in enumerate(zip(*(values.tolist() for values in self.columns.values()))):
            feature = QgsFeature(fields)
            own = self.own_values[index] if self.own_values else []
            feature.setAttributes([*own, *(_attribute(value, for_spreadsheet) for value in row)])
            if self.geometries:
                feature.setGeometry(self.geometries[index])
            yield feature


def _attribute(value: Any, for_spreadsheet: bool) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run a term such as =1+1 from a CSV file.
        return f"'{value}" if for_spreadsheet and value.startswith(tuple("=+-@\t\r")) else value
    return value if math.isfinite(value) else None
