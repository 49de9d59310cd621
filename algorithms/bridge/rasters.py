"""Raster layers as the core reads them, with the user's own nodata and CRS."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsRectangle

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.grid.grid import Grid
from .projections import wkt_of

# By the values of Qgis.DataType, which follow GDAL's.
_DATA_TYPES = {1: "u1", 2: "u2", 3: "i2", 4: "u4", 5: "i4", 6: "f4", 7: "f8", 14: "i1"}


def open_raster(layer: Any) -> LayerRaster:
    """Through GDAL where it can be: QGIS resamples a south-up or rotated file, losing people."""
    dataset = None
    if layer.providerType() == "gdal":
        with suppress(RuntimeError):
            dataset = gdal.Open(layer.source())
    if (
        dataset is not None
        and dataset.RasterCount
        and dataset.GetGeoTransform(can_return_null=True)
    ):
        return GdalRaster(layer, dataset)
    return ProviderRaster(layer)


class LayerRaster:
    grid: Grid
    scale = 1.0
    offset = 0.0

    def __init__(self, layer: Any) -> None:
        self.name: str = layer.name()
        self.bands: int = layer.bandCount()
        ranges = layer.dataProvider().userNoDataValues(1)
        self._user_nodata = [(item.min(), item.max()) for item in ranges]

    def read(self, rows: slice, columns: slice) -> Array:
        raw = self._read(rows, columns)
        if raw is None:
            raise InputError(
                f"Raster '{self.name}' cannot be read. Check that its file is whole, or export "
                "the layer to a GeoTIFF."
            )
        shown = raw * self.scale + self.offset
        for low, high in self._user_nodata:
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
        self.scale, self.offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
        ignored = (
            band.GetMaskFlags() == gdal.GMF_NODATA
            and not layer.dataProvider().useSourceNoDataValue(1)
        )
        self._masked = band.GetMaskFlags() != gdal.GMF_ALL_VALID and not ignored

    def _read(self, rows: slice, columns: slice) -> Array | None:
        band, shape = (
            self._dataset.GetRasterBand(1),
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
        block = self._provider.block(1, QgsRectangle(x[0], y[0], x[1], y[1]), shape[1], shape[0])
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
