"""Which files and tables a run reads and writes, so that no output takes another's place."""

from __future__ import annotations

import os
import sys
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError

# Opening each tile of a large mosaic would be slow, and these name no other data.
TILES = (".tif", ".tiff", ".jp2")


@dataclass(frozen=True)
class Claim:
    place: Hashable
    label: str = field(compare=False)
    table: str = ""  # empty for all of the place
    database: str = ""  # on a server; empty where it is not known

    @classmethod
    def on_file(cls, path: str | os.PathLike[str], table: str = "") -> Claim:
        return cls(_identity(Path(path)), os.fspath(path), table)

    def overlaps(self, other: Claim) -> bool:
        pairs = (self.table, other.table), (self.database, other.database)
        return self.place == other.place and all(
            not (mine and theirs) or mine.casefold() == theirs.casefold() for mine, theirs in pairs
        )

    def __str__(self) -> str:
        return f"table '{self.table}' of '{self.label}'" if self.table else f"'{self.label}'"


def check_apart(outputs: Mapping[str, Iterable[Claim]], inputs: Iterable[Claim]) -> None:
    taken = [(claim, "an input, or a part of one") for claim in inputs]
    for name, claims in outputs.items():
        claims = list(claims)
        for claim in claims:
            for other, owner in taken:
                if claim.overlaps(other):
                    raise InputError(
                        f"The output {name} would replace {claim}, which is also {owner}. Give "
                        "it a file or table of its own."
                    )
        taken += [(claim, f"another output ({name})") for claim in claims]


def _identity(path: Path) -> Hashable:
    """The same for every way to write one file: links, relative paths, and case."""
    with suppress(OSError, ValueError):
        status = path.stat()
        if status.st_ino:  # Some network drives give 0 for every file.
            return status.st_dev, status.st_ino
    return comparable(os.path.realpath(path))


def comparable(name: str) -> str:
    """Equal for names that this system takes as one file's."""
    ignores_case = sys.platform in ("win32", "darwin")
    return unicodedata.normalize("NFC", name).casefold() if ignores_case else name
