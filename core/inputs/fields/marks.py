"""What the user says of the marks in their tables and rasters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...settings import DECIMAL_MARKS, check_choice
from .cells import parse_range, readings, split_list, text_of, tidy

_EMPTY = ("null", "empty")


@dataclass(frozen=True)
class Codes:
    """Marks as tidy text, and as numbers where they are such."""

    texts: frozenset[str]
    numbers: frozenset[float]

    @classmethod
    def of(cls, given: str | Sequence[Any] | float | None) -> Codes:
        items = given if isinstance(given, (list, tuple)) else split_list(text_of(given))
        texts = {tidy(text_of(item)) for item in items}
        numbers = {number for text in texts for number in _number(text)}
        return cls(frozenset(texts | ({""} if texts & {*_EMPTY} else set())), frozenset(numbers))

    def __str__(self) -> str:
        return "; ".join(sorted(self.texts - {""}))


@dataclass(frozen=True)
class Marks:
    missing: Codes
    zero: Codes
    decimal: str

    @classmethod
    def of(cls, missing: Any = None, zero: Any = None, decimal: str = "auto") -> Marks:
        check_choice("decimal mark", decimal, DECIMAL_MARKS)
        marks = cls(Codes.of(missing), Codes.of(zero), decimal)
        for both in sorted(marks.missing.texts & marks.zero.texts, reverse=True):
            raise InputError(
                f"'{both}' is among both the codes for missing and the codes for zero. Take it "
                "off one list."
            )
        return marks


def suppressed_range(text: str | None) -> tuple[int, int] | None:
    span = parse_range(text or "")
    if text and span is None:
        raise InputError(f"'{text}' is not a range of counts. Write <5, <=4 or 1-9.")
    return span


def _number(text: str) -> list[float]:
    return [number for number in readings(text) if number is not None][:1]


NO_MARKS = Marks.of()
