"""Coordinate reference systems through QGIS, with the project's datum transformations.

QGIS caches each CRS, and empties the cached ones that a thread made when that thread ends, which is
half a minute after a run. Such a CRS is still valid and has its name, but has no definition.
"""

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
from ...core.errors import InputError

_WKB_HEADER = 9


def wkt_of(crs: Any) -> str:
    """Empty only where there is no CRS."""
    if _is_emptied(crs):
        name, crs = crs.description() or "custom", _made_again(crs)
        if not crs.isValid():
            raise InputError(
                f"QGIS has lost the definition of a layer's CRS ({name}). Set that CRS again in "
                "the layer's properties."
            )
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED) if crs.isValid() else ""


def restore_crs(layer: Any) -> None:
    """Give a layer its CRS again if QGIS has emptied it. In the main thread."""
    if not _is_emptied(crs := layer.crs()):
        return
    made = _made_again(crs)
    if not made.isValid():
        stated = type(layer)(layer.source(), "", layer.providerType()).crs()
        made = stated if stated.description() == crs.description() else made
    if made.isValid():
        # Later releases of QGIS ignore a CRS that they take for the same, so another comes between.
        other = "EPSG:3857" if made.isGeographic() else "EPSG:4326"
        layer.setCrs(QgsCoordinateReferenceSystem(other), False)
        layer.setCrs(made)


def forget_cached_crs() -> None:
    """Those in use then outlive their threads, and no emptied one is handed out again."""
    QgsCoordinateReferenceSystem.invalidateCache()


def _is_emptied(crs: Any) -> bool:
    return bool(crs.isValid() and not crs.toWkt())


def _made_again(crs: Any) -> Any:
    forget_cached_crs()
    QgsCoordinateTransform.invalidateCache()  # One that was made from it stays invalid.
    # A PROJ string that names no datum may have dropped one, and would shift the layer.
    has_datum = any(word in crs.toProj() for word in ("+datum=", "+towgs84=", "+nadgrids="))
    if has_datum and not crs.authid():
        return QgsCoordinateReferenceSystem.fromProj(crs.toProj())
    return QgsCoordinateReferenceSystem(crs.authid())


class QgisProjections:
    def __init__(self, transform_context: Any) -> None:
        self._context = transform_context
        forget_cached_crs()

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
        """PROJ also takes a code, but QGIS does not pass one on to it."""
        crs = QgsCoordinateReferenceSystem
        return wkt_of(
            crs(definition) if definition.startswith("EPSG:") else crs.fromProj(definition)
        )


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
