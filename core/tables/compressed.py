"""A text table's bytes, whether it is plain or compressed."""

from __future__ import annotations

import zipfile
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO

from ..errors import InputError
from ..wording import quoted

SUFFIXES = (".csv", ".tsv", ".txt", ".psv")
# By suffix: the module that reads it, and how such a file starts.
_PACKERS = {".gz": ("gzip", b"\x1f\x8b"), ".bz2": ("bz2", b"BZh9"), ".xz": ("lzma", b"\xfd7zXZ")}
_NO_TEXT_TABLES = (".shp", ".dbf", ".gpkg", ".xlsx", ".xls", ".ods", ".geojson", ".tab")

DAMAGED: tuple[type[Exception], ...] = (
    *(OSError, EOFError, zlib.error, zipfile.BadZipFile),
    *(ImportError, NotImplementedError),  # a method that this Python lacks
)
with suppress(ImportError):  # some builds of Python have none
    DAMAGED += (import_module("lzma").LZMAError,)


def inner_name(path: Path) -> str:
    """The name of the file that it holds; its own if it is not compressed, or holds no table."""
    suffix = path.suffix.lower()
    if suffix in _PACKERS:
        return path.stem if Path(path.stem).suffix else f"{path.stem}.csv"
    if suffix == ".zip":
        with suppress(*DAMAGED), zipfile.ZipFile(path) as archive:
            return next((PurePosixPath(name).name for name in _tables_in(archive)), path.name)
    return path.name


def unpacked(path: Path) -> IO[bytes]:
    """By what the file holds: a browser may unpack one and leave its name."""
    with path.open("rb") as file:
        start = file.read(8)
    for suffix, (module, mark) in _PACKERS.items():
        if start.startswith(mark[:3] if path.suffix.lower() == suffix else mark):
            return import_module(module).open(path)
    if not start.startswith(b"PK\x03\x04"):
        return path.open("rb")
    with zipfile.ZipFile(path) as archive:
        names = _tables_in(archive)
        if len(names) != 1 or archive.getinfo(names[0]).flag_bits & 1:
            raise InputError(
                f"'{path.name}' holds {quoted(names or archive.namelist())}, and not just one text "
                "table without a password. Unpack it, and choose the table."
            )
        return archive.open(names[0])


def _tables_in(archive: zipfile.ZipFile) -> list[str]:
    names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith(".")]
    if any(name.lower().endswith(_NO_TEXT_TABLES) for name in names):
        return []
    texts = [name for name in names if name.lower().endswith(SUFFIXES)]
    # A .txt beside a .csv describes it.
    return [name for name in texts if not name.lower().endswith(".txt")] or texts
