"""Text files of rows, in any encoding and with any usual separator. Every cell stays text."""

from __future__ import annotations

import codecs
import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ..account import Account
from ..errors import InputError
from ..inputs.fields.headers import HEADER_ROWS, place_in_header

SUFFIXES = (".csv", ".tsv", ".txt", ".psv")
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

    def rows(self, wanted: Sequence[str], account: Account) -> Iterator[Sequence[Any]]:
        csv.field_size_limit(max(csv.field_size_limit(), 1 << 30))  # a polygon is one cell
        try:
            encoding = self._encoding(account)
            with self.path.open(encoding=encoding, errors="replace", newline="") as file:
                lines = (line.replace("\0", "") for line in file)
                top = list(islice(lines, HEADER_ROWS))
                yield from self._split(chain(top, lines), _separator(top, wanted))
        except (OSError, UnicodeError, LookupError, csv.Error) as error:
            raise InputError(
                f"Table '{self.name}' cannot be read ({error}). Check the path and the encoding, "
                "or save it again as CSV in UTF-8."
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

    def _encoding(self, account: Account) -> str:
        with self.path.open("rb") as file:
            start = file.read(4096)
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if start.startswith(mark):
                return encoding
        if start.count(0) > len(start) / 8:
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        if self._is_utf8():
            return "utf-8-sig"
        if self.encoding:
            return self.encoding
        account.notes.append(
            f"'{self.name}' is not Unicode, and is read as Western European text. Numbers are not "
            "affected. If names come out wrong, give its encoding, or save it as UTF-8."
        )
        return "cp1252"

    def _is_utf8(self) -> bool:
        """Also with a stray byte. In a code page, next to no accent would decode."""
        good = bad = 0
        with self.path.open(encoding="utf-8", errors="replace") as file:
            while text := file.read(1 << 20):
                stray = text.count("\ufffd")
                good, bad = (
                    good + len(text) - len(text.encode("ascii", "ignore")) - stray,
                    bad + stray,
                )
        return good >= 2 * bad


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return any(line.count(separator) >= max(width - 1, 1) for line in cell.splitlines()[1:])


def _separator(lines: list[str], wanted: Sequence[str]) -> str:
    """The one that gives a header with the most of the wanted names; then, the most cells."""

    def merit(separator: str) -> tuple[int, int]:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        names = (sum(place_in_header(name, row) is not None for name in wanted) for row in rows)
        return max(names, default=0), sum(map(len, rows)) * (separator != " ")

    return max(_SEPARATORS, key=merit)
