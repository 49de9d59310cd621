"""Raster layers as the core reads them, with the user's own nodata and CRS."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsRectangle

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.grid.grid import Grid
from ...core.inputs.rasters.bands import SCIENTIFIC_DRIVERS, only_variable, unplaced
from ...core.inputs.rasters.metadata import About, describe_raster
from ...core.passwords import without_passwords
from .projections import wkt_of

# By the values of Qgis.DataType, which follow GDAL's.
_DATA_TYPES = {1: "u1", 2: "u2", 3: "i2", 4: "u4", 5: "i4", 6: "f4", 7: "f8", 14: "i1"}


def open_raster(layer: Any) -> LayerRaster:
    """Through GDAL where it can be: QGIS resamples a south-up or rotated file, losing people."""
    dataset = _open(layer.source()) if layer.providerType() == "gdal" else None
    if dataset is not None and dataset.RasterCount:
        if dataset.GetGeoTransform(can_return_null=True):
            return GdalRaster(layer, dataset)
        if dataset.GetDriver().ShortName in SCIENTIFIC_DRIVERS:
            raise unplaced(without_passwords(layer.name()))
    return ProviderRaster(layer)


def variable_layer(source: str) -> Any:
    """Of a file that has variables and no bands of its own, the only one; else None."""
    dataset = _open(source)
    if dataset is None or dataset.RasterCount or not dataset.GetSubDatasets():
        return None
    variable = only_variable(source, [name for name, _ in dataset.GetSubDatasets()])
    return QgsRasterLayer(variable, Path(source).stem, "gdal")


def _open(source: str) -> Any:
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        return gdal.Open(source)
    except RuntimeError:
        return None
    finally:
        gdal.PopErrorHandler()


class LayerRaster:
    grid: Grid
    scale = 1.0
    offset = 0.0
    about = About()

    def __init__(self, layer: Any) -> None:
        self.name = without_passwords(layer.name())
        self.bands: int = layer.bandCount()
        self._number, provider = 1, layer.dataProvider()
        numbers = range(1, self.bands + 1)
        self._user_nodata = {
            number: [(item.min(), item.max()) for item in provider.userNoDataValues(number)]
            for number in numbers
        }
        self._nodata_ignored = {n for n in numbers if not provider.useSourceNoDataValue(n)}

    def band(self, number: int) -> LayerRaster:
        other = copy(self)
        other._select(number)
        return other

    def _select(self, number: int) -> None:
        self._number = number

    def read(self, rows: slice, columns: slice) -> Array:
        raw = self._read(rows, columns)
        if raw is None:
            raise InputError(
                f"Raster '{self.name}' cannot be read. Check that its file is whole, or export "
                "the layer to a GeoTIFF."
            )
        ranges = self._user_nodata.get(self._number, ())
        shown = raw * self.scale + self.offset if ranges else raw
        for low, high in ranges:
            # A value typed in decimal is only near the float32 that the file holds.
            raw[~(shown < low - 2e-7 * abs(low)) & ~(shown > high + 2e-7 * abs(high))] = np.nan
        return raw

    def _read(self, rows: slice, columns: slice) -> Array | None:
        raise NotImplementedError


class GdalRaster(LayerRaster):
    def __init__(self, layer: Any, dataset: Any) -> None:
        super().__init__(layer)
        self._dataset, band = dataset, dataset.GetRasterBand(1)
        self.grid = Grid(
            tuple(dataset.GetGeoTransform()),
            dataset.RasterYSize,
            dataset.RasterXSize,
            wkt_of(layer.crs()),
        )
        self.bands = dataset.RasterCount
        bands = [dataset.GetRasterBand(index + 1) for index in range(self.bands)]
        self.about = describe_raster(
            {**dataset.GetMetadata(), **band.GetMetadata()},
            [gdal.GetColorInterpretationName(each.GetColorInterpretation()) for each in bands],
            [each.GetDescription() for each in bands],
            _names_classes(band),
        )
        self._select(1)

    def _select(self, number: int) -> None:
        self._number, band = number, self._dataset.GetRasterBand(number)
        self.scale, self.offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
        ignored = band.GetMaskFlags() == gdal.GMF_NODATA and number in self._nodata_ignored
        self._masked = band.GetMaskFlags() != gdal.GMF_ALL_VALID and not ignored

    def _read(self, rows: slice, columns: slice) -> Array | None:
        band, shape = (
            self._dataset.GetRasterBand(self._number),
            (rows.stop - rows.start, columns.stop - columns.start),
        )
        window = columns.start, rows.start, shape[1], shape[0]
        with suppress(RuntimeError):
            if data := band.ReadRaster(*window, buf_type=gdal.GDT_Float64):
                values = np.frombuffer(data).reshape(shape).copy()
                if self._masked:
                    mask = band.GetMaskBand().ReadRaster(*window, buf_type=gdal.GDT_Byte)
                    values[np.frombuffer(mask, np.uint8).reshape(shape) == 0] = np.nan
                return values
        return None


def _names_classes(band: Any) -> bool:
    table = band.GetDefaultRAT()
    kinds = [table.GetTypeOfCol(index) for index in range(table.GetColumnCount())] if table else []
    return any(band.GetCategoryNames() or ()) or gdal.GFT_String in kinds


class ProviderRaster(LayerRaster):
    def __init__(self, layer: Any) -> None:
        super().__init__(layer)
        self._provider, extent = layer.dataProvider().clone(), layer.extent()
        rows, columns = layer.height(), layer.width()
        if not (rows and columns):
            raise InputError(
                f"Layer '{self.name}' is a picture with no cells of its own, as a web map is. "
                "Choose a raster of values."
            )
        transform = (
            extent.xMinimum(),
            extent.width() / columns,
            0.0,
            extent.yMaximum(),
            0.0,
            -extent.height() / rows,
        )
        self.grid = Grid(transform, rows, columns, wkt_of(layer.crs()))

    def _read(self, rows: slice, columns: slice) -> Array | None:
        x, y = self.grid.to_map(
            np.array([columns.start, columns.stop]), np.array([rows.stop, rows.start])
        )
        shape = rows.stop - rows.start, columns.stop - columns.start
        extent = QgsRectangle(x[0], y[0], x[1], y[1])
        block = self._provider.block(self._number, extent, shape[1], shape[0])
        data_type = _DATA_TYPES.get(int(getattr(block.dataType(), "value", block.dataType())))
        if not block.isValid() or data_type is None:
            return None
        values = np.frombuffer(bytes(block.data()), data_type).reshape(shape).astype(float)
        if block.hasNoDataValue():
            values[values == block.noDataValue()] = np.nan
        elif block.hasNoData():
            missing = np.fromiter(map(block.isNoData, range(values.size)), bool, values.size)
            values[missing.reshape(shape)] = np.nan
        return values
