"""Units of time. Each numbers its periods consecutively, and knows their dates and labels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta


@dataclass(frozen=True)
class Unit:
    label: Callable[[int], str]
    first_day: Callable[[int], date] | None = None  # None where periods have no dates
    # A label is a whole `period`, as 2020-03 is; or the `start` or `end` of one; or a `span` from
    # one date to another.
    names: str = "period"
    end_day: Callable[[int], date] | None = None  # the day after, where not the next one's first


def week_number(year: int, week: int, weekday: int = 0) -> int:
    """Week 1 holds 4 January. `weekday` is its first day, from 0 for Monday.

    Some calendars have a week 53 where this has none. It then shares the next one's number.
    """
    return (date(year, 1, 4).toordinal() - 1 - weekday) // 7 + week - 1


def weeks_from(weekday: int, mark: str) -> Unit:
    def first_day(week: int) -> date:
        return date.fromordinal(7 * week + 1 + weekday)

    def label(week: int) -> str:
        year = (first_day(week) + timedelta(3)).year
        return f"{year}{mark}{week - week_number(year, 1, weekday) + 1:02}"

    return Unit(label, first_day)


def spans_of(years: int) -> Unit:
    """Periods such as 2019/20, numbered by their first year."""
    if years == 1:
        return Unit(lambda year: f"{year}/{(year + 1) % 100:02}", YEAR.first_day)
    return Unit(
        lambda year: f"{year}-{year + years}",
        YEAR.first_day,
        end_day=lambda year: date(year + years + 1, 1, 1),
    )


def month_of(day: date) -> int:
    return 12 * day.year + day.month - 1


def _first_of(month: int) -> date:
    return date(month // 12, month % 12 + 1, 1)


def _last_of(month: int) -> date:
    return _first_of(month + 1) - timedelta(1)


def months_from(day: int) -> Unit:
    """Periods of whole months that are dated by this day of their first."""

    def first_day(month: int) -> date:
        return min(_first_of(month) + timedelta(day - 1), _last_of(month))

    return Unit(MONTH.label if day == 1 else lambda n: str(first_day(n)), first_day, "start")


YEAR = Unit(str, lambda year: date(year, 1, 1))
HALF = Unit(lambda n: f"{n // 2}-H{n % 2 + 1}", lambda n: _first_of(6 * n))
QUARTER = Unit(lambda n: f"{n // 4}-Q{n % 4 + 1}", lambda n: _first_of(3 * n))
MONTH = Unit(lambda n: f"{n // 12}-{n % 12 + 1:02}", _first_of)
MONTH_END = Unit(lambda n: str(_last_of(n)), _first_of, "end")
WEEK = weeks_from(0, "-W")
DAY = Unit(lambda n: date.fromordinal(n).isoformat(), date.fromordinal, "start")

# Each length that dates can be grouped into: its unit, and the number of a day's period.
LENGTHS: dict[str, tuple[Unit, Callable[[date], int]]] = {
    "day": (DAY, date.toordinal),
    "week": (WEEK, lambda day: (day.toordinal() - 1) // 7),
    "month": (MONTH, month_of),
    "quarter": (QUARTER, lambda day: month_of(day) // 3),
    "year": (YEAR, lambda day: day.year),
}
