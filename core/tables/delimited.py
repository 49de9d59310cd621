"""Text files of rows, in any encoding and with any usual separator. Every cell stays text."""

from __future__ import annotations

import codecs
import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError
from ..inputs.fields.headers import HEADER_ROWS
from ..progress import checkpoint
from ..run_log import RunLog
from .cells.columns import too_many_rows
from .cells.header import likeness
from .compressed import DAMAGED, SUFFIXES, inner_name, unpacked

_UNREADABLE: tuple[type[Exception], ...] = (*DAMAGED, UnicodeError, LookupError, csv.Error)
_SEPARATORS = ",;\t| "
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class DelimitedText:
    name: str
    path: Path
    encoding: str | None = None  # for a file that is not Unicode

    def rows(self, wanted: Sequence[str], run_log: RunLog) -> Iterator[Sequence[Any]]:
        csv.field_size_limit(max(csv.field_size_limit(), 1 << 30))  # a polygon is one cell
        try:
            encoding = self._encoding(run_log)
            with io.TextIOWrapper(unpacked(self.path), encoding, "replace", newline="") as file:
                lines = (line.replace("\0", "") for line in file)
                top = list(islice(lines, HEADER_ROWS))
                yield from self._split(chain(top, lines), _separator(top, wanted))
        except _UNREADABLE as error:
            raise InputError(
                f"Table '{self.name}' cannot be read ({error}). Check the path and the encoding, "
                "and that the file is whole, or save it again as CSV in UTF-8."
            ) from error

    def _split(self, lines: Iterator[str], separator: str) -> Iterator[list[str]]:
        reader, line, width = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0, 2
        for row in reader:
            if reader.line_num == line + 1:
                width = len(row) or width
            elif any(_holds_rows(cell, separator, width) for cell in row):
                raise InputError(
                    f"In table '{self.name}', a quotation mark in line {line + 1:,} is not closed, "
                    "and takes in the rows below it. Close it or delete it."
                )
            line = reader.line_num
            yield row

    def _encoding(self, run_log: RunLog) -> str:
        with unpacked(self.path) as file:
            start = file.read(4096)
        is_utf8 = _is_utf8(self._blocks())
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if start.startswith(mark):
                return encoding
        if start.count(0) > len(start) / 8:
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        if is_utf8:
            return "utf-8-sig"
        if self.encoding:
            return self.encoding
        run_log.notes.append(
            f"'{self.name}' is not Unicode, and is read as Western European text. Numbers are not "
            "affected. If names come out wrong, give its encoding, or save it as UTF-8."
        )
        return "cp1252"

    def _blocks(self) -> Iterator[bytes]:
        """The whole file, within the limits. A compressed one's own size says nothing of them."""
        size = lines = unbroken = 0
        with unpacked(self.path) as file:
            while block := file.read(1 << 20):
                checkpoint()
                breaks = block.count(b"\n") or block.count(b"\r")
                size, lines = size + len(block), lines + breaks
                unbroken = 0 if breaks else unbroken + len(block)
                if lines > limits.MAX_TABLE_ROWS + HEADER_ROWS:
                    raise too_many_rows(self.name)
                if size > limits.MAX_TABLE_BYTES or unbroken > limits.MAX_LINE_BYTES:
                    raise InputError(
                        f"The text of table '{self.name}' is over the limit of "
                        f"{limits.MAX_TABLE_BYTES / 1e9:g} GB in all, or of "
                        f"{limits.MAX_LINE_BYTES / 1e6:g} MB in one line. Check that it is a "
                        "table, and cut it down to fewer rows or columns."
                    )
                yield block


def is_delimited(path: Path) -> bool:
    """Whether it is a text table by its name, compressed or not."""
    return Path(inner_name(path)).suffix.lower() in SUFFIXES


def table_name(path: Path) -> str:
    return Path(inner_name(path)).stem


def _is_utf8(blocks: Iterator[bytes]) -> bool:
    """Also with a stray byte. In a code page, next to no accent would decode."""
    good = bad = 0
    for text in codecs.iterdecode(blocks, "utf-8", "replace"):
        stray = text.count("\ufffd")
        good, bad = good + len(text) - len(text.encode("ascii", "ignore")) - stray, bad + stray
    return good >= 2 * bad


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return any(line.count(separator) >= max(width - 1, 1) for line in cell.splitlines()[1:])


def _separator(lines: list[str], wanted: Sequence[str]) -> str:
    """The one that gives a header with the most of the wanted names; then, the most cells."""

    def merit(separator: str) -> tuple[int, int]:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        return max((likeness(row, wanted) for row in rows), default=0), sum(map(len, rows)) * (
            separator != " "
        )

    return max(_SEPARATORS, key=merit)
