"""What the labels of periods say of their order and spacing. docs/time.md lists the spellings."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from statistics import median_low
from typing import Optional

from ..fields.cells import tidy
from .calendar import DAY, HALF, MONTH, QUARTER, WEEK, YEAR, Unit, spans_of, week_number

_MONTHS = "january february march april may june july august september october november december"
_YEAR = r"(?P<year>1[5-9]\d\d|2[01]\d\d)"
_GAP = r"[ _./-]*"
_CLOCK = r"(?:[ t]00:00(?::00(?:\.0+)?)?(?:z|\+00:?(?:00)?)?)?"


@dataclass(frozen=True)
class Period:
    label: str
    time: float
    start: str = ""  # ISO dates, where the label gives them. `end` is the day after the last
    end: str = ""
    is_forecast: bool = False

    @property
    def name(self) -> str:
        return self.label + " (forecast)" * self.is_forecast


@dataclass(frozen=True)
class Timeline:
    """A time for each label, in the labels' order."""

    labels: Sequence[str]
    times: Sequence[float]
    unit: Unit | None = None

    def periods(self, ahead: int = 0) -> list[Period]:
        """In the order of time, and then `ahead` more at the usual step."""
        known = sorted(zip(self.times, self.labels))
        gaps = [later[0] - earlier[0] for earlier, later in zip(known, known[1:])] or [1]
        (last, name), step, unit = known[-1], median_low(gaps), self.unit
        for count in range(1, ahead + 1):
            time = last + count * step
            known.append((time, unit.label(round(time)) if unit else f"{name} + {count}"))
        if unit is None or unit.first_day is None:
            return [Period(label, float(time), is_forecast=time > last) for time, label in known]
        day = unit.first_day
        ends = [min(time + step, after) for (time, _), (after, _) in zip(known, known[1:])]
        return [
            Period(label, float(time), str(day(round(time))), str(day(round(end))), time > last)
            for (time, label), end in zip(known, [*ends, known[-1][0] + step])
        ]


_Reading = Optional[tuple[Sequence[float], Optional[Unit]]]


def read_timeline(labels: Sequence[str]) -> Timeline | None:
    """Of different labels. None unless one spelling reads them all, each as a time of its own."""
    texts = [tidy(label) for label in labels]
    for spelling in (texts, _without_common_words(texts)):
        for reader in _READERS:
            try:
                found = reader(spelling)
            except ValueError:  # no such date
                continue
            if found and len(set(found[0])) == len(labels):
                return Timeline(labels, *found)
    return None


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
    found = [next(filter(None, (re.fullmatch(p, text) for p in patterns)), None) for text in texts]
    return [match for match in found if match] if all(found) else []


def _years(texts: list[str]) -> _Reading:
    found = _matches(texts, _YEAR)
    return ([int(match["year"]) for match in found], YEAR) if found else None


def _spans(texts: list[str]) -> _Reading:
    """'2011-12' is a span of years only if all the labels can be."""
    found = _matches(texts, rf"(?:fy ?)?{_YEAR} ?(?:[/_-]|to) ?(?P<last>\d\d|\d{{4}})")
    lengths = {(int(match["last"]) - int(match["year"])) % 100 for match in found}
    short = any(len(match["last"]) == 2 for match in found)
    if not found or (short and (len(lengths) > 1 or not 0 < min(lengths) <= 10)):
        return None
    if len(lengths) > 1:
        return [int(m["year"]) + (int(m["last"]) - int(m["year"])) / 2 for m in found], None
    return [int(match["year"]) for match in found], spans_of(lengths.pop())


def _parts(texts: list[str], marks: str, most: int) -> list[tuple[int, int]]:
    """The year and the number of each 'Q1 2020' or '2020-W07'."""
    part = rf"(?:{marks}){_GAP}(?P<part>\d\d?)"
    found = _matches(texts, f"{_YEAR}{_GAP}{part}", f"{part},?{_GAP}{_YEAR}")
    pairs = [(int(match["year"]), int(match["part"])) for match in found]
    return pairs if all(1 <= part <= most for _, part in pairs) else []


def _parts_of_years(texts: list[str]) -> _Reading:
    for marks, count, unit in (("q|quarter", 4, QUARTER), ("h", 2, HALF), ("m|month|", 12, MONTH)):
        if pairs := _parts(texts, marks, count):
            return [year * count + part - 1 for year, part in pairs], unit
    return None


def _weeks(texts: list[str]) -> _Reading:
    pairs = _parts(texts, "w|wk|week|kw|", 53)
    # A week 53 that ISO's calendar lacks lies between its neighbours.
    times = [week_number(*pair) - 0.4 * _is_extra(*pair) for pair in pairs]
    return (times, WEEK) if pairs else None


def _is_extra(year: int, week: int) -> bool:
    return week == 53 and week_number(year, 53) == week_number(year + 1, 1)


def _month_number(name: str) -> int:
    found = [k for k, month in enumerate(_MONTHS.split()) if month.startswith(name)]
    if len(name) < 3 or not found:
        raise ValueError(name)
    return found[0]


def _named_months(texts: list[str]) -> _Reading:
    name = r"(?P<name>[a-z]+)\.?"
    if found := _matches(texts, f"{name},?{_GAP}{_YEAR}", f"{_YEAR}{_GAP}{name}"):
        return [12 * int(match["year"]) + _month_number(match["name"]) for match in found], MONTH
    months = [_month_number(match["name"]) for match in _matches(texts, name)]
    if not months:
        return None
    # With no year, a gap longer than that over New Year means a season that may span it.
    ordered = sorted(months)
    gaps = [later - earlier for earlier, later in zip(ordered, ordered[1:])]
    return None if max(gaps, default=0) > 12 + ordered[0] - ordered[-1] else (months, None)


def _days(days: list[date]) -> _Reading:
    """Dates that stand for whole months are spaced as months."""
    if len({day.day for day in days}) == 1 or all((day + timedelta(1)).day == 1 for day in days):
        return [12 * day.year + day.month - 1 for day in days], MONTH
    return [day.toordinal() for day in days], DAY


def _dates(texts: list[str]) -> _Reading:
    iso = _matches(texts, rf"{_YEAR}[_./-](\d\d?)[_./-](\d\d?){_CLOCK}", rf"{_YEAR}(\d\d)(\d\d)")
    if iso:
        return _days([date(*map(int, match.groups())) for match in iso])
    found = _matches(texts, rf"(\d\d?)[./-](\d\d?)[./-]{_YEAR}{_CLOCK}")
    numbers = [tuple(map(int, match.groups())) for match in found]
    day_first, month_first = (
        [date(n[2], n[month], n[1 - month]) for n in numbers]
        if all(n[month] <= 12 for n in numbers)
        else []
        for month in (1, 0)
    )
    if day_first and month_first:
        # Either could be meant, unless one is the first day of each month.
        firsts = [days for days in (day_first, month_first) if {day.day for day in days} == {1}]
        return _days(firsts[0]) if firsts else None
    return _days(day_first or month_first) if day_first or month_first else None


def _numbers(texts: list[str]) -> _Reading:
    if not _matches(texts, r"-?\d{1,12}(\.\d{1,12})?"):
        return None
    return [float(text) for text in texts], None


_READERS: tuple[Callable[[list[str]], _Reading], ...] = (
    _years,
    _spans,
    _parts_of_years,
    _weeks,
    _named_months,
    _dates,
    _numbers,
)
