"""Units of time. Each numbers its periods consecutively, and knows their dates and labels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Unit:
    label: Callable[[int], str]
    first_day: Callable[[int], date] | None = None  # None where periods have no dates


def week_number(year: int, week: int) -> int:
    """Some calendars have a week 53 where ISO's has none. It then shares the next one's number."""
    return date.fromisocalendar(year, 1, 1).toordinal() // 7 + week - 1


def _monday(week: int) -> date:
    return date.fromordinal(7 * week + 1)


def _week_label(week: int) -> str:
    year, number, _ = _monday(week).isocalendar()
    return f"{year}-W{number:02}"


def spans_of(years: int) -> Unit:
    """Periods such as 2019/20, numbered by their first year."""
    if years == 1:
        return Unit(lambda year: f"{year}/{(year + 1) % 100:02}", YEAR.first_day)
    return Unit(lambda year: f"{year}-{year + years}", YEAR.first_day)


YEAR = Unit(str, lambda year: date(year, 1, 1))
HALF = Unit(lambda n: f"{n // 2}-H{n % 2 + 1}", lambda n: date(n // 2, n % 2 * 6 + 1, 1))
QUARTER = Unit(lambda n: f"{n // 4}-Q{n % 4 + 1}", lambda n: date(n // 4, n % 4 * 3 + 1, 1))
MONTH = Unit(lambda n: f"{n // 12}-{n % 12 + 1:02}", lambda n: date(n // 12, n % 12 + 1, 1))
WEEK = Unit(_week_label, _monday)
DAY = Unit(lambda n: date.fromordinal(n).isoformat(), date.fromordinal)
