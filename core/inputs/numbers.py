"""Numbers that arrive as text, in whichever convention the whole column shows."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .sources import Features

_BLANK = {"", "*", "**"}
_MISSING = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", ".", "..", "...", ":"}
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
_BELOW = re.compile(r"(<=|=<|\u2264|<) ?(\d+)")
_BETWEEN = re.compile(r"(\d+) ?(?:-|to) ?(\d+)")
_RANGE_AS_DATE = re.compile(r"\d+[-. /][a-z]{3,4}\.?|[a-z]{3}[- ]\d+|\d+[-/.]\d+[-/.]\d+.*")
MAX_RANGE_WIDTH = 200


@dataclass(frozen=True)
class Column:
    """Both ends are NaN where the value is missing, and equal where it is known."""

    low: Array
    high: Array


def parse_range(text: str) -> tuple[int, int] | None:
    """The whole numbers that a suppressed count stands for: '<5' is 0 to 4."""
    text = tidy(text)
    if below := _BELOW.fullmatch(text):
        low, high = 0, int(below[2]) - (below[1] == "<")
    elif between := _BETWEEN.fullmatch(text):
        low, high = int(between[1]), int(between[2])
    else:
        return None
    return (low, high) if 0 <= high - low <= MAX_RANGE_WIDTH else None


def read_numbers(features: Features, field: str) -> Array:
    return read_column(features, field).low


def read_column(
    features: Features, field: str, *, ranges: bool = False, blank: tuple[int, int] | None = None
) -> Column:
    """With `ranges`, suppressed counts are read too, and an empty cell or * stands for `blank`."""
    where = features.where(field)
    ends = np.full((len(features.ids), 2), np.nan)
    readings: dict[int, tuple[float | None, float | None]] = {}
    raw = features.column(field)
    for index, value in enumerate(raw):
        if isinstance(value, (numbers.Real, Decimal)) and not math.isnan(value):
            ends[index] = float(value)
            continue
        text = "" if value is None or isinstance(value, float) else tidy(str(value))
        if text in _BLANK:
            ends[index] = blank or np.nan
        elif ranges and (span := parse_range(text)):
            ends[index] = span
        elif text not in _MISSING:
            readings[index] = _parse(text, ".", ","), _parse(text, ",", ".")

    unreadable = [index for index, pair in readings.items() if pair == (None, None)]
    if unreadable:
        raise InputError(_unreadable(where, features, raw, unreadable, ranges))
    point, comma = (all(pair[side] is not None for pair in readings.values()) for side in (0, 1))
    for index, (with_point, with_comma) in readings.items():
        if point == comma and None not in (with_point, with_comma) and with_point != with_comma:
            raise InputError(
                f"{where} holds '{raw[index]}' in {features.listing([index])}, which could mean "
                f"{with_point:.10g} or {with_comma:.10g}. Save the column without thousands "
                "separators, or convert it to a numeric field."
            )
        ends[index] = with_comma if with_point is None or (comma and not point) else with_point
    infinite = np.flatnonzero(np.isinf(ends[:, 0]))
    if len(infinite):
        raise InputError(_unreadable(where, features, raw, infinite, ranges))
    return Column(ends[:, 0], ends[:, 1])


def is_missing(value: Any) -> bool:
    return value is None or tidy(str(value)) in _BLANK | _MISSING


def is_number(value: Any) -> bool:
    text = tidy(str(value))
    return _parse(text, ".", ",") is not None or _parse(text, ",", ".") is not None


def tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).replace("\u2019", "'")
    visible = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(visible.split()).strip("\"' ").lower()


def _parse(text: str, decimal: str, thousands: str) -> float | None:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    plain = rf"(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:e[+-]?\d+)?"
    if not re.fullmatch(rf"[+-]?(?:{plain}|{grouped}(?:[{decimal}]\d+)?)", text):
        return None
    return float(re.sub(f"[{thousands} ']", "", text).replace(decimal, "."))


def _unreadable(
    where: str, features: Features, raw: Sequence[Any], indices: Sequence[int] | Array, ranges: bool
) -> str:
    value = raw[indices[0]]
    remedy = "Correct it, or leave it empty to treat it as missing."
    if ranges and _RANGE_AS_DATE.fullmatch(tidy(str(value))):
        remedy = "A spreadsheet may have turned a range such as 1-9 into a date: save it as text."
    elif ranges:
        remedy += f" Write a suppressed count as <5, <=4 or 1-9, at most {MAX_RANGE_WIDTH} wide."
    return (
        f"{where} holds '{value}', which is not a number. See {features.listing(indices)}. {remedy}"
    )
