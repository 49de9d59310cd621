"""The day that a text names: in numbers or words, with or without a time of day."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache

YEAR_PATTERN = r"(?P<year>1[5-9]\d\d|2[01]\d\d)"
# In English, French, Spanish, Portuguese, Italian, German and Dutch.
_MONTHS = (
    "january janvier enero janeiro gennaio januari janner",
    "february fevrier febrero fevereiro febbraio februari",
    "march mars marzo marco marz maerz mrz maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juin junio junho giugno juni",
    "july juillet julio julho luglio juli",
    "august aout agosto augustus",
    "september septembre septiembre setiembre setembro settembre",
    "october octobre octubre outubro ottobre oktober",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dicembre dezember",
)
_CLOCK = re.compile(
    r"(?<=\d)(?:(?:t|,? |, at | at |:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?|t\d{4,6})(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:[a-z]{1,5})?(?:[+-]\d\d?(?::?\d\d)?)?)(?: ?[(\[][^)\]]*[)\]])?$"
)
_LATE_IN_UTC = re.compile(r"[t ](1[13-9]|2[0-3]):(00|15|30)(:00(\.0+)?)? ?(z|utc|\+00(:?00)?)$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_GAP = r"(?:[ _.,/-]*| de | of )"
_DAY, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|o)?", r"(?P<name>[^\W\d_]{3,})"
_YEAR_FIRST = [
    re.compile(rf"{YEAR_PATTERN}{pattern}")
    for pattern in (r"[_./-](\d\d?)[_./-](\d\d?)", r"(\d\d)(\d\d)", r"\. (\d\d?)\. (\d\d?)\.?")
]
_IN_WORDS = [
    re.compile(pattern)
    for pattern in (
        f"{_DAY}{_GAP}{_NAME}{_GAP}{YEAR_PATTERN}",
        f"{_NAME}{_GAP}{_DAY}[ _.,/-]+{YEAR_PATTERN}",
        f"{YEAR_PATTERN}{_GAP}{_NAME}{_GAP}{_DAY}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}(?P<year>\d\d)",
        rf"{_NAME}{_GAP}{_DAY}, (?P<year>\d\d)",
    )
]
_YEAR_LAST = re.compile(r"(\d\d?)[./-] ?(\d\d?)[./-] ?(1[5-9]\d\d|2[01]\d\d|\d\d)")


@lru_cache(maxsize=256)
def month_number(name: str) -> int:
    """From 1, of a name in lower case or its first three letters or more."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    found = [k for k, names in enumerate(_MONTHS, 1) if f" {plain}" in f" {names}"]
    if len(plain) < 3 or len(found) != 1:
        raise ValueError(name)
    return found[0]


def full_year(year: int) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return year if year > 99 else year + (1900 if year > 68 else 2000)


def is_month_end(day: date) -> bool:
    return (day + timedelta(1)).day == 1


def read_days(texts: Sequence[str]) -> list[date] | None:
    """Of tidy texts, each as it is written whatever its time zone. None if one leaves doubt."""
    days = _days([_bare(text) for text in texts])
    # East of Greenwich, a month's first midnight is stored in UTC as the day before.
    if days and all(map(is_month_end, days)) and all(map(_LATE_IN_UTC.search, texts)):
        return [day + timedelta(1) for day in days]
    return days


def _days(texts: Sequence[str]) -> list[date] | None:
    try:
        plain = [_plain_day(text) for text in texts]
    except ValueError:  # no such date
        return None
    rest = _year_last([text for text, day in zip(texts, plain) if day is None])
    if rest is None:
        return None
    others = iter(rest)
    return [day or next(others) for day in plain]


def is_date(text: str) -> bool:
    """Also where the day cannot be told from the month."""
    return bool(read_days([text]) or _readings([_bare(text)]))


def _bare(text: str) -> str:
    return _WEEKDAY.sub("", _CLOCK.sub("", text))


def _plain_day(text: str) -> date | None:
    for pattern in _YEAR_FIRST:
        if found := pattern.fullmatch(text):
            return date(*map(int, found.groups()))
    for pattern in _IN_WORDS:
        if found := pattern.fullmatch(text):
            year = full_year(int(found["year"]))
            return date(year, month_number(found["name"]), int(found["day"]))
    return None


def _in_order(texts: Sequence[str], year: int, month: int, day: int) -> list[date] | None:
    days = []
    for text in texts:
        if not (found := _YEAR_LAST.fullmatch(text)):
            return None
        numbers = [int(number) for number in found.groups()]
        try:
            days.append(date(full_year(numbers[year]), numbers[month], numbers[day]))
        except ValueError:
            return None
    return days


def _readings(texts: Sequence[str]) -> list[list[date]]:
    """With the day first, and with the month first: those that give real dates."""
    return [days for days in (_in_order(texts, 2, 1, 0), _in_order(texts, 2, 0, 1)) if days]


def _year_last(texts: Sequence[str]) -> list[date] | None:
    if not texts:
        return []
    readings = _readings(texts)
    if len(readings) == 2 and readings[0] != readings[1]:
        # Either could be meant, unless one is the first day of each month.
        readings = [days for days in readings if {day.day for day in days} == {1}]
    if not readings:
        return None
    # 21/03/15 may have its year first, and then the dates lie closer together.
    days, other = readings[0], _in_order(texts, 0, 1, 2)
    return None if other and max(other) - min(other) < max(days) - min(days) else days
