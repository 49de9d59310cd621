"""Coordinate reference systems through QGIS, with the project's datum transformations."""

from __future__ import annotations

from typing import Any

import numpy as np
from osgeo import osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsLineString,
)

from ...core.arrays import Array, blocks

_WKB_HEADER = 9


def wkt_of(crs: Any) -> str:
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED) if crs.isValid() else ""


class QgisProjections:
    def __init__(self, transform_context: Any) -> None:
        self._context = transform_context

    def transform(self, x: Array, y: Array, source: str, target: str) -> tuple[Array, Array]:
        transform = QgsCoordinateTransform(_crs(source), _crs(target), self._context)
        moved = np.full((len(x), 2), np.nan)
        if transform.isValid():
            for block in blocks(len(x), elements=1 << 15):
                moved[block] = _move(transform, x[block], y[block])
        return moved[:, 0], moved[:, 1]

    def metres_per_unit(self, crs: str) -> float | None:
        if _crs(crs).isGeographic():
            return None
        # QGIS knows only the common units, and one kind of foot.
        return float(osr.SpatialReference(crs).GetLinearUnits())

    def same(self, first: str, second: str) -> bool:
        return bool(_crs(first) == _crs(second))

    def from_proj(self, definition: str) -> str:
        return wkt_of(QgsCoordinateReferenceSystem.fromProj(definition))


def _crs(wkt: str) -> Any:
    return QgsCoordinateReferenceSystem.fromWkt(wkt)


def _move(transform: Any, x: Array, y: Array) -> Array:
    """As one line, which is quick. One bad point fails the line, so then each half is tried."""
    line = QgsLineString(x.tolist(), y.tolist())
    try:
        line.transform(transform)
    except QgsCsException:
        if len(x) == 1:
            return np.full((1, 2), np.nan)
        half = len(x) // 2
        return np.vstack(
            [_move(transform, x[:half], y[:half]), _move(transform, x[half:], y[half:])]
        )
    return np.frombuffer(bytes(line.asWkb()), offset=_WKB_HEADER).reshape(-1, 2)
