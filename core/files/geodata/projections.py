"""Coordinate reference systems, by pyproj."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import pyproj

from ...arrays import Array
from ...errors import InputError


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
