"""Rings from and to well-known binary. Through shapely 1, either takes ten times as long."""

from __future__ import annotations

import struct

import numpy as np

from ..arrays import Array

_POINT, _LINE, _POLYGON, _MULTIPOINT, _MULTIPOLYGON, _COLLECTION = 1, 2, 3, 4, 6, 7
# The extended form's flags. The ISO form adds 1000 for z, 2000 for m, and 3000 for both.
_HAS_Z, _HAS_M, _HAS_SRID = 1 << 31, 1 << 30, 1 << 29


def rings_in(data: bytes) -> list[tuple[Array, bool]]:
    """Each ring's x and y, and whether it is a hole, of a geometry that GEOS has read."""
    rings: list[tuple[Array, bool]] = []
    _read(data, 0, rings)
    return rings


def is_points(data: bytes) -> bool:
    return _kind(data) in (_POINT, _MULTIPOINT)


def is_polygons(data: bytes) -> bool:
    """With at least one ring."""
    try:
        return len(data) > 5 and _kind(data) in (_POLYGON, _MULTIPOLYGON) and bool(rings_in(data))
    except (struct.error, ValueError, IndexError):
        return False


def collection_of(geometries: list[bytes]) -> bytes:
    return struct.pack("<BII", 1, _COLLECTION, len(geometries)) + b"".join(geometries)


def multipolygon_of(polygons: list[list[Array]]) -> bytes:
    """From the rings of each polygon, with its shell first."""
    chunks = [struct.pack("<BII", 1, _MULTIPOLYGON, len(polygons))]
    for rings in polygons:
        chunks.append(struct.pack("<BII", 1, _POLYGON, len(rings)))
        for ring in rings:
            chunks += struct.pack("<I", len(ring)), ring.astype("<f8", copy=False).tobytes()
    return b"".join(chunks)


def _kind(data: bytes) -> int:
    return (int.from_bytes(data[1:5], "little" if data[0] else "big") & 0xFFFF) % 1000


def _read(data: bytes, at: int, rings: list[tuple[Array, bool]]) -> int:
    """Returns where the geometry ends."""
    order = "<" if data[at] else ">"
    (code,) = struct.unpack_from(f"{order}I", data, at + 1)
    thousands, kind = divmod(code & 0xFFFF, 1000)
    width = 2 + (bool(code & _HAS_Z) | thousands & 1) + bool(code & _HAS_M or thousands & 2)
    at += 9 if code & _HAS_SRID else 5
    if kind == _POINT:
        return at + 8 * width
    (count,) = struct.unpack_from(f"{order}I", data, at)
    at += 4
    if kind == _LINE:
        return int(at + 8 * width * count)
    for place in range(count):
        if kind == _POLYGON:
            (size,) = struct.unpack_from(f"{order}I", data, at)
            if size:
                points = np.frombuffer(data, f"{order}f8", size * width, at + 4)
                rings.append((points.reshape(size, width)[:, :2], place > 0))
            at += 4 + 8 * width * size
        else:
            at = _read(data, at, rings)
    return at
