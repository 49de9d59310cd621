"""Calling GDAL alike, whether or not some other plugin has turned its exceptions on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from osgeo import gdal

_SQLITES_OWN = ("geometry_columns", "spatial_ref_sys", "sqlite_sequence")


@contextmanager
def failures_raised() -> Iterator[None]:
    """What GDAL reports as a failure in the block is raised as OSError."""
    failures: list[str] = []

    def note(level: int, _: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(note)
    try:
        yield
    except (RuntimeError, OSError) as error:
        raise OSError(failures[0] if failures else str(error)) from None
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise OSError(failures[0])


def try_to_open(source: str, flags: int = gdal.OF_VECTOR) -> Any:
    """The dataset, or None."""
    dataset = None
    with suppress(OSError), failures_raised():
        dataset = gdal.OpenEx(source, flags)
    return dataset


def open_only_table(path: Path) -> tuple[Any, Any]:
    """Of a file that was just written: the dataset, which must be kept, and the table or None."""
    dataset: Any = None
    with suppress(OSError), failures_raised():
        # SQLite would hide a table with no geometry.
        dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR, open_options=["LIST_ALL_TABLES=YES"])
    names = [name for name in layer_names(dataset) if name not in _SQLITES_OWN]
    return dataset, dataset.GetLayerByName(names[0]) if names else None


def layer_names(dataset: Any) -> list[str]:
    count = dataset.GetLayerCount() if dataset else 0
    return [dataset.GetLayer(index).GetName() for index in range(count)]
