"""The ways in which periods are written. docs/time.md lists them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from statistics import median_low
from typing import Optional

from ..fields.cells import tidy
from . import calendar
from .calendar import DAY, HALF, MONTH, MONTH_END, QUARTER, WEEK, YEAR, Unit, week_number
from .dates import YEAR_PATTERN, full_year, is_month_end, month_number, read_days

Reading = tuple[Sequence[float], Optional[Unit]]

_YEAR = YEAR_PATTERN
_GAP = r"[ _./-]*"
_WEEK_MARKS = r"w|wk|week|kw|cw|ew|se|s|sem|semana|semaine|epi[ _]?week|"
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_BETWEEN_DATES = (" to ", " - ", "--", " / ", "/", "_", "-", " bis ", " au ", " al ", " a ")


def readings(labels: Sequence[str]) -> Iterator[Reading]:
    """The time of each label, and their unit, by each spelling that reads them all."""
    texts = [tidy(label) for label in labels]
    for spelling in (texts, _without_common_words(texts)):
        for reader in _READERS:
            try:
                if found := reader(spelling):
                    yield found
            except ValueError:  # no such date
                continue


def _without_common_words(texts: list[str]) -> list[str]:
    """'cases_2019' and 'wave 2 (final)' give '2019' and '2'."""
    split = [re.findall(r"[^\W\d_]+|\d+|.", text) for text in texts]
    for end in (0, -1):
        while all(split) and len({words[end] for words in split}) == 1:
            if split[0][end].isdigit():
                break
            for words in split:
                words.pop(end)
    return ["".join(words) for words in split]


def _matches(texts: list[str], *patterns: str) -> list[re.Match[str]]:
    """Of every text, or none."""
    found = []
    for text in texts:
        if not (match := next(filter(None, (re.fullmatch(p, text) for p in patterns)), None)):
            return []
        found.append(match)
    return found


def _years(texts: list[str]) -> Reading | None:
    found = _matches(texts, _YEAR)
    return ([int(match["year"]) for match in found], YEAR) if found else None


def _spans_of_years(texts: list[str]) -> Reading | None:
    """'2011-12' is a span of years only if all the labels can be."""
    found = _matches(texts, rf"(?:fy ?)?{_YEAR} ?(?:[/_-]|to) ?(?P<last>\d\d|\d{{4}})")
    lengths = {(int(match["last"]) - int(match["year"])) % 100 for match in found}
    short = any(len(match["last"]) == 2 for match in found)
    if not found or (short and (len(lengths) > 1 or not 0 < min(lengths) <= 10)):
        return None
    if len(lengths) > 1:
        return [int(m["year"]) + (int(m["last"]) - int(m["year"])) / 2 for m in found], None
    return [int(match["year"]) for match in found], calendar.spans_of(lengths.pop())


def parts_of_years(texts: list[str], marks: str, most: int) -> list[tuple[int, int]]:
    """The year and the number of each 'Q1 2020' or '2020-W07'."""
    part = rf"(?:{marks}){_GAP}(?P<part>\d\d?)"
    found = _matches(texts, f"{_YEAR}{_GAP}{part}", f"{part},?{_GAP}{_YEAR}")
    pairs = [(int(match["year"]), int(match["part"])) for match in found]
    return pairs if all(1 <= part <= most for _, part in pairs) else []


def _numbered_parts(texts: list[str]) -> Reading | None:
    kinds = ("q|quarter|t", 4, QUARTER), ("h", 2, HALF), ("m|month|", 12, MONTH)
    for marks, count, unit in kinds:
        if pairs := parts_of_years(texts, marks, count):
            return [year * count + part - 1 for year, part in pairs], unit
    # An S is a semester, or a week in French and Spanish.
    pairs = parts_of_years(texts, "s", 2)
    return ([2 * year + part - 1 for year, part in pairs], HALF) if pairs else None


def _weeks(texts: list[str]) -> Reading | None:
    if pairs := parts_of_years(texts, _WEEK_MARKS, 53):
        return [_week_time(*pair, 0) for pair in pairs], WEEK
    for weekday, name in enumerate(_WEEKDAYS):  # as DHIS2 has them: 2019SunW19
        if pairs := parts_of_years(texts, f"{name}w", 53):
            unit = calendar.weeks_from(weekday, f"{name.title()}W")
            return [_week_time(*pair, weekday) for pair in pairs], unit
    return None


def _week_time(year: int, week: int, weekday: int) -> float:
    """A week 53 that the calendar lacks lies between its neighbours."""
    number = week_number(year, week, weekday)
    return number - 0.4 * (number == week_number(year + 1, 1, weekday))


def _named_months(texts: list[str]) -> Reading | None:
    name = r"(?P<name>[^\W\d_]+)\.?"
    if found := _matches(texts, f"{name}(?:,| de)?{_GAP}{_YEAR}", f"{_YEAR}{_GAP}{name}"):
        return [12 * int(m["year"]) + month_number(m["name"]) - 1 for m in found], MONTH
    # A spreadsheet's Mar-21 might be a day, unless the months then follow each other.
    if found := _matches(texts, rf"{name}(?:[/-]| ?')(?P<year>\d\d)"):
        times = [12 * full_year(int(m["year"])) + month_number(m["name"]) - 1 for m in found]
        return (times, MONTH) if 0 < max(times) - min(times) < len(set(times)) else None
    months = [month_number(match["name"]) - 1 for match in _matches(texts, name)]
    if not months:
        return None
    # With no year, a gap longer than that over New Year means a season that may span it.
    ordered = sorted(months)
    gaps = [later - earlier for earlier, later in zip(ordered, ordered[1:])]
    return None if max(gaps, default=0) > 12 + ordered[0] - ordered[-1] else (months, None)


def _spaced(days: list[date]) -> tuple[list[int], Unit]:
    """Dates that stand for whole months are spaced as months."""
    months, latest = list(map(calendar.month_of, days)), max(day.day for day in days)
    if all(map(is_month_end, days)):
        return months, MONTH_END
    if all(day.day == latest or is_month_end(day) for day in days):
        return months, calendar.months_from(latest)
    return [day.toordinal() for day in days], DAY


def _dates(texts: list[str]) -> Reading | None:
    days = read_days(texts)
    return _spaced(days) if days else None


def _spans_of_dates(texts: list[str]) -> Reading | None:
    for mark in _BETWEEN_DATES:
        cut = [text.split(mark) for text in texts]
        if not cut or any(len(parts) % 2 for parts in cut):
            continue
        halves = [mark.join(h) for p in cut for h in (p[: len(p) // 2], p[len(p) // 2 :])]
        days = read_days([half.strip() for half in halves])
        if days and all(first <= last for first, last in zip(days[::2], days[1::2])):
            return _from_and_to(days[::2], days[1::2])
    return None


def _from_and_to(firsts: list[date], lasts: list[date]) -> Reading:
    times, unit = _spaced(firsts)
    if unit is MONTH_END:
        times, unit = [day.toordinal() for day in firsts], DAY
    first_day = unit.first_day or date.fromordinal
    # Spans that share a day are written up to the next one's first.
    past = timedelta(0 if {*firsts} & {*lasts} and firsts != lasts else 1)
    ends = {time: last + past for time, last in zip(times, lasts)}
    number = date.toordinal if unit is DAY else calendar.month_of
    usual = max(1, median_low(number(end) - time for time, end in ends.items()))

    def end_day(time: int) -> date:
        return ends.get(time) or first_day(time + usual)

    return times, Unit(lambda n: f"{first_day(n)}/{end_day(n) - past}", first_day, "span", end_day)


def _numbers(texts: list[str]) -> Reading | None:
    if not _matches(texts, r"-?\d{1,12}(\.\d{1,12})?"):
        return None
    return [float(text) for text in texts], None


_READERS: tuple[Callable[[list[str]], Reading | None], ...] = (
    _years,
    _spans_of_years,
    _numbered_parts,
    _weeks,
    _named_months,
    _dates,
    _spans_of_dates,
    _numbers,
)
