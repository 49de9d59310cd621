"""Calling GDAL alike, whether or not some other plugin has turned its exceptions on."""

from __future__ import annotations

import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from osgeo import gdal

_SQLITES_OWN = ("geometry_columns", "spatial_ref_sys", "sqlite_sequence")


class FailuresRaised:
    """What GDAL reports as a failure in the block is raised as OSError.

    Not a generator, whose exceptions would form a cycle that keeps the callers' files open.
    """

    def __enter__(self) -> None:
        self._failures: list[str] = []
        gdal.PushErrorHandler(self._note)

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        traceback.clear_frames(trace)  # They would keep a failed dataset open.
        gdal.PopErrorHandler()
        if isinstance(error, (RuntimeError, OSError)) or (error is None and self._failures):
            raise OSError(self._failures[0] if self._failures else str(error))

    def _note(self, level: int, _: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            self._failures.append(message)


def try_to_open(source: str, flags: int = gdal.OF_VECTOR) -> Any:
    """The dataset, or None."""
    dataset = None
    with suppress(OSError), FailuresRaised():
        dataset = gdal.OpenEx(source, flags)
    return dataset


def open_only_table(path: Path) -> tuple[Any, Any]:
    """Of a file that was just written: the dataset, which must be kept, and the table or None."""
    dataset: Any = None
    with suppress(OSError), FailuresRaised():
        # SQLite would hide a table with no geometry.
        dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR, open_options=["LIST_ALL_TABLES=YES"])
    names = [name for name in layer_names(dataset) if name not in _SQLITES_OWN]
    return dataset, dataset.GetLayerByName(names[0]) if names else None


def layer_names(dataset: Any) -> list[str]:
    count = dataset.GetLayerCount() if dataset else 0
    return [dataset.GetLayer(index).GetName() for index in range(count)]
