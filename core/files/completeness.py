"""Whether a table's files were written to their ends.

GDAL often says nothing when the disk fills as it closes a file, and its readers forgive a missing
end, so a count of the features that read back is not enough.
"""

from __future__ import annotations

import os
import sqlite3
import struct
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

_ENDS = {
    ".csv": (b"\n", b"\n\0"),  # also in UTF-16
    ".prj": (b"]", b"]\n", b"]\r\n"),
    **dict.fromkeys((".geojson", ".json"), (b"\n]\n}\n",)),
    ".sql": (b"COMMIT;\n", b"COMMIT;\r\n"),
}


def check_complete(files: Iterable[Path]) -> None:
    """Of files that were just written. Raises OSError."""
    for path in filter(Path.is_file, files):
        with path.open("r+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            # A file that ran out of room takes no further byte, whatever its format.
            file.write(b"\0")
            file.truncate(size)
            # But room may have come free since.
            if not _is_whole(file, size, path.suffix.lower()):
                raise OSError(f"'{path.name}' is cut short")
        if path.suffix.lower() == ".gpkg" and _lacks_its_index(path):
            raise OSError("its spatial index could not be added")


def _lacks_its_index(path: Path) -> bool:
    """It is made last, and SQLite undoes it without a trace when there is no room."""
    try:
        with closing(sqlite3.connect(path)) as file:
            tables = {row[0] for row in file.execute("SELECT name FROM sqlite_master")}
            shapes = file.execute("SELECT table_name, column_name FROM gpkg_geometry_columns")
            return any(f"rtree_{table}_{column}" not in tables for table, column in shapes)
    except sqlite3.Error as error:
        raise OSError(str(error)) from error


def _is_whole(file: BinaryIO, size: int, suffix: str) -> bool:
    file.seek(0)
    header = file.read(32).ljust(32, b"\0")
    if suffix in (".shp", ".shx"):
        return size >= 100 and size == 2 * struct.unpack_from(">I", header, 24)[0]
    if suffix == ".dbf":
        records, start, length = struct.unpack_from("<IHH", header, 4)
        return size >= max(start + records * length, 32)
    file.seek(max(size - 16, 0))
    return file.read().endswith(_ENDS.get(suffix, b""))
