"""What the text of one cell of a table says."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

from ...limits import MAX_RANGE_WIDTH

BLANK = frozenset({"", "*", "**"})
DASHES = frozenset({"-", "--", "---"})
PUNCTUATION = DASHES | {".", "..", "...", ":"}
_NO_VALUE = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "missing", "no data", "not available"}
)
MISSING = PUNCTUATION | _NO_VALUE

_PLAIN = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\u2015", "-"),
        "\u2019": "'",
        # Unicode's own folding would make a footnote one more digit of the number.
        **{
            raised: f"[{digit}]"
            for digit, raised in enumerate("\u2070\xb9\xb2\xb3\u2074\u2075\u2076\u2077\u2078\u2079")
        },
    }
)
_BELOW = re.compile(r"(<=|=<|\u2264|<|less than|fewer than|under) ?(\d{1,9})")
_BETWEEN = re.compile(r"(\d{1,9}) ?(?:-|to) ?(\d{1,9})")
_FLAGGED = re.compile(
    r"(.*?\d) ?((?:[*\u2020\u2021\xa7#!^]{1,3}|[(\[](?:[^\W\d_]{1,12}|\d|\*+)[)\]]|[^\W\d_]{1,3})"
    r"\)?)"
)
# These change the number, or are what a spreadsheet makes of a range.
_NO_FLAG = re.compile(
    r"[kmo]|mn|bn|mi[ol]|mln|mrd|tsd|ths|pct|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
)
_LIKE_A_DIGIT = re.compile(r"[oli]+")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped}(?:[{decimal}]\d+)?)")


_WITH_POINT, _WITH_COMMA = _number_pattern(".", ","), _number_pattern(",", ".")
_FROM_POINT = str.maketrans("", "", ", '")
_FROM_COMMA = str.maketrans(",", ".", ". '")


def tidy(text: str) -> str:
    """In lower case, without quotes, invisible characters or odd forms of the visible ones."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_PLAIN))
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(text.split()).strip("\"' ").lower()


def text_of(value: Any) -> str:
    """A cell as the user would write it: 7 and not 7.0, and nothing for NULL."""
    if isinstance(value, float):
        return "" if value != value else f"{value:.0f}" if value.is_integer() else str(value)
    return "" if value is None else str(value)


def split_list(text: str | None) -> list[str]:
    """Of a setting whose items are separated by semicolons."""
    return [item.strip() for item in (text or "").split(";") if item.strip()]


def readings(text: str) -> tuple[float | None, float | None]:
    """Of tidy text: its number with a decimal point, and with a decimal comma."""
    return (
        float(text.translate(_FROM_POINT)) if _WITH_POINT.fullmatch(text) else None,
        float(text.translate(_FROM_COMMA)) if _WITH_COMMA.fullmatch(text) else None,
    )


def is_missing(value: Any) -> bool:
    text = tidy(text_of(value))
    return text in BLANK or text in MISSING


def is_number(value: Any) -> bool:
    return readings(tidy(text_of(value))) != (None, None)


def without_flag(text: str) -> tuple[str, str]:
    """'107 p' gives '107' and 'p'. What has no footnote flag comes back whole."""
    found = _FLAGGED.fullmatch(text) if len(text) < 60 else None
    if not found or _NO_FLAG.fullmatch(found[2]):
        return text, ""
    if found.end(1) == found.start(2) and _LIKE_A_DIGIT.fullmatch(found[2]):
        return text, ""
    return found[1], found[2]


def parse_range(text: str) -> tuple[int, int] | None:
    """The whole numbers that a suppressed count stands for: '<5' is 0 to 4."""
    text = tidy(text)
    if below := _BELOW.fullmatch(text):
        low, high = 0, int(below[2]) - (below[1] not in ("<=", "=<", "\u2264"))
    elif between := _BETWEEN.fullmatch(text):
        low, high = int(between[1]), int(between[2])
    else:
        return None
    return (low, high) if 0 <= high - low <= MAX_RANGE_WIDTH else None
