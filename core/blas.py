"""Gives numpy back the matrix products that it was built with.

On Linux, QGIS's programs link GSL, whose plain loops have the same names as the BLAS's products.
The loader then binds numpy to those, which are over ten times slower. QGIS imports numpy before any
plugin, so no flag of the loader can help. Here the addresses that it wrote are corrected.
"""

from __future__ import annotations

import ctypes
import mmap
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

_PRODUCTS = [
    f"cblas_{kind}{name}" for kind in "sd" for name in ("gemm", "gemv", "syrk", "dot", "axpy")
]
_WORD = ctypes.sizeof(ctypes.c_void_p)


class _Segment(NamedTuple):
    start: int
    stop: int
    access: str
    path: str


@lru_cache(maxsize=1)
def restore_numpy_blas() -> int:
    """How many addresses were corrected. Where that cannot be done, it only costs time."""
    corrected = 0
    with suppress(OSError, AttributeError):
        segments = _segments()
        gsl = next((each.path for each in segments if "/libgslcblas." in each.path), None)
        for segment in segments if gsl else ():
            if "/_multiarray_umath." in segment.path and segment.access in ("r--p", "rw-p"):
                for name in _PRODUCTS:
                    corrected += _replace(
                        segment, _address(str(gsl), name), _address(segment.path, name)
                    )
    return corrected


def _segments() -> list[_Segment]:
    """Of the files that this process has loaded. Only Linux lists them."""
    lines = os.fsdecode(Path("/proc/self/maps").read_bytes()).splitlines()
    rows = [row for row in (line.split(maxsplit=5) for line in lines) if len(row) == 6]
    ends = ([int(end, 16) for end in row[0].split("-")] for row in rows)
    return [_Segment(start, stop, row[1], row[5]) for (start, stop), row in zip(ends, rows)]


def _address(path: str, name: str) -> int:
    """In a library that is already loaded, or in those that it links."""
    library = ctypes.CDLL(path, os.RTLD_NOLOAD)
    return ctypes.cast(library[name], ctypes.c_void_p).value or 0


def _replace(segment: _Segment, old: int, new: int) -> int:
    words = (ctypes.c_size_t * ((segment.stop - segment.start) // _WORD)).from_address(
        segment.start
    )
    found = np.flatnonzero(np.ctypeslib.as_array(words) == np.uintp(old)) if old != new else ()
    for index in found:
        page = segment.start + int(index) * _WORD // mmap.PAGESIZE * mmap.PAGESIZE
        _protect(page, writable=True)
        words[index] = new
        _protect(page, writable="w" in segment.access)
    return len(found)


def _protect(page: int, *, writable: bool) -> None:
    access = mmap.PROT_READ | mmap.PROT_WRITE * writable
    if ctypes.CDLL(None).mprotect(ctypes.c_void_p(page), ctypes.c_size_t(mmap.PAGESIZE), access):
        raise OSError("the page cannot be changed")
