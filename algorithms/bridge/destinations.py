"""The kinds of place that an output can go to. Each can be tried out before the fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, ClassVar

from osgeo import gdal

from ...core.errors import InputError
from ...core.files.claims import Claim
from ...core.files.sidecars import sidecars
from ...core.files.staging import (
    Staging,
    cannot_write,
    check_writable,
    displaced_by,
    scratch_folder,
)
from .containers import CONTAINERS, check_takes_table, copy_table, is_container
from .gdal_calls import FailuresRaised, layer_names, open_only_table, try_to_open
from .products import Writable, save
from .rows import Rows
from .writers import TableOptions, driver_for

# The output's value in the results, and notes for the log.
Written = tuple[str, list[str]]


@dataclass(frozen=True)
class Destination(ABC):
    label: str
    sample: Rows | None  # of the table that it will get, if it gets one
    # The others take effect at once, so they are written last, after the staged files.
    IS_STAGED: ClassVar[bool] = False

    @abstractmethod
    def claims(self) -> list[Claim]:
        """All that it would replace."""

    @abstractmethod
    def check(self) -> None:
        """Raises InputError or OSError if it could not be written."""

    @abstractmethod
    def write(self, product: Any) -> Written: ...

    def cannot_write(self, error: OSError) -> str:
        return cannot_write(self.label, error)


@dataclass(frozen=True)
class _Path(Destination):
    options: TableOptions

    @contextmanager
    def _saved(self, product: Writable) -> Iterator[tuple[Path, list[str]]]:
        with scratch_folder() as folder:
            path = folder / Path(self.label).name
            yield path, save(product, path, self.options)

    @cached_property
    def _trial(self) -> tuple[list[str], str]:
        """The files that the format makes, and the table's name if it is a container."""
        name = Path(self.label).name
        if self.sample is None:
            return [name], ""
        try:
            with self._saved(self.sample) as (path, _):
                others = [file for file in path.parent.iterdir() if file != path]
                if any(map(Path.is_dir, others)):
                    raise OSError("it needs a folder of its own")
                table = _table_name(path) if driver_for(path) in CONTAINERS else ""
                return [name, *(file.name for file in others)], table
        except OSError as error:
            raise InputError(
                f"The format of '{self.label}' cannot hold this output ({error}). Let it end in "
                ".gpkg, and give it a plain name."
            ) from error

    def _result(self, *, is_alone: bool = True) -> str:
        table = self._trial[1]
        # SQLite's tables with no geometry are found only by name.
        is_hidden = driver_for(self.label) == "SQLite" and not (
            self.sample is not None and self.sample.geometries
        )
        is_plain = not table or (is_alone and not self.options.name and not is_hidden)
        return self.label if is_plain else f"{self.label}|layername={table}"

    def _spare_other_tables(self) -> None:
        tables = layer_names(try_to_open(self.label)) if self.sample is not None else []
        is_workbook = driver_for(self.label) in ("XLSX", "ODS")
        if len(tables) > 1 or (is_workbook and self.options.name not in ("", *tables) and tables):
            raise InputError(
                f"'{self.label}' holds other tables ({', '.join(tables[:5])}), and its format can "
                "only be replaced whole. Choose a new file, or a GeoPackage."
            )


@dataclass(frozen=True)
class DiskFile(_Path):
    staging: Staging
    IS_STAGED = True

    def claims(self) -> list[Claim]:
        main, *others = self._files()
        others += [file for file in displaced_by([main, *others]) if file != main]
        # A container's journal belongs to all of its tables.
        table = self._trial[1]
        return [Claim.on_file(self.label, table), *(Claim.on_file(file, table) for file in others)]

    def check(self) -> None:
        check_writable(self._files())
        self._spare_other_tables()

    def write(self, product: Writable) -> Written:
        try:
            return self._result(), save(product, self.staging.path(self.label), self.options)
        except BaseException:
            self.staging.discard(self.label)
            raise

    def _files(self) -> list[Path]:
        main = Path(self.label).resolve()
        return [main, *(main.with_name(name) for name in self._trial[0][1:])]


@dataclass(frozen=True)
class MemoryFile(_Path):
    """In GDAL's /vsimem."""

    def claims(self) -> list[Claim]:
        names, table = self._trial
        return [Claim.on_file(self._beside(name), table) for name in names]

    def check(self) -> None:
        self._spare_other_tables()

    def write(self, product: Writable) -> Written:
        with self._saved(product) as (path, notes):
            neighbours = gdal.ReadDir(self._beside("")) or []
            with FailuresRaised():
                for stale in sidecars(path.name, neighbours):
                    gdal.Unlink(self._beside(stale))
                for file in filter(Path.is_file, path.parent.rglob("*")):
                    target = self._beside(file.relative_to(path.parent).as_posix())
                    gdal.FileFromMemBuffer(target, file.read_bytes())
        return self._result(), notes

    def _beside(self, name: str) -> str:
        return f"{PurePosixPath(self.label).parent}/{name}"


@dataclass(frozen=True)
class ContainerTable(_Path):
    """One table of a container that exists, or that an earlier output of this run makes."""

    def claims(self) -> list[Claim]:
        return [Claim.on_file(self.label, self._trial[1])]

    def check(self) -> None:
        try:
            if is_container(self.label):
                check_takes_table(self.label, self._trial[1])
        except OSError as error:
            raise InputError(
                f"Cannot write the table '{self._trial[1]}' to '{self.label}' ({error}). Check "
                "that the file is writable and that no program is editing it, or choose another "
                "table name or file."
            ) from error

    def write(self, product: Rows) -> Written:
        with self._saved(product) as (path, notes):
            is_alone = copy_table(path, self.label)
        if not (is_alone or self.options.name):
            notes.append(f"'{self.label}' keeps its other tables, and gets '{self._trial[1]}'.")
        return self._result(is_alone=is_alone), notes


def _table_name(path: Path) -> str:
    _dataset, table = open_only_table(path)
    return str(table.GetName())
