"""Matching two sets of periods by their dates, as counts with a climate file or a census."""

from __future__ import annotations

from datetime import date, timedelta

import numpy as np

from ...arrays import Array
from .calendar import LENGTHS
from .periods import Timeline

_DAYS = {"month": range(28, 32), "year": range(365, 367)}


def days_of(timeline: Timeline) -> Array:
    """The ordinal of a day in each period: the one that it is dated by, or else its middle."""
    starts, ends = _ordinals(timeline.extents())
    names = timeline.unit.names if timeline.unit else ""
    return starts if names == "start" else ends - 1 if names == "end" else (starts + ends - 1) // 2


def matching(given: Timeline, wanted: Timeline) -> list[list[int]]:
    """For each wanted period, the given ones that lie in it, or else the one that it lies in.

    Both have dates.
    """
    days, length = days_of(given), _calendar_length(given)
    starts, ends = _ordinals(wanted.extents())
    if length:
        # Files date a month or a year by its first day, its middle or its last.
        if length == _calendar_length(wanted):
            own, other = _numbers(days, length), _numbers(days_of(wanted), length)
        elif np.median(ends - starts) < _DAYS[length][0]:
            own, other = _numbers(days, length), _numbers((starts + ends - 1) // 2, length)
        else:
            return [_between(days, start, end) for start, end in zip(starts, ends)]
        return [np.flatnonzero(own == number).tolist() for number in other]
    first, after = _ordinals(given.extents())
    found = []
    for start, end in zip(starts, ends):
        middle = (start + end - 1) // 2
        around = (first <= middle) & (middle < after) & (after - first > end - start)
        # Dates far apart, as of censuses, say nothing of the time between them.
        around &= (after - first <= 366) | (given.unit is not None and given.unit.names == "period")
        found.append(np.flatnonzero(around).tolist() or _between(days, start, end))
    return found


def _between(days: Array, start: int, end: int) -> list[int]:
    return np.flatnonzero((start <= days) & (days < end)).tolist()


def _ordinals(extents: list[tuple[date, date]]) -> Array:
    return np.array([[day.toordinal() for day in pair] for pair in extents]).T


def _numbers(days: Array, length: str) -> Array:
    return np.array([LENGTHS[length][1](date.fromordinal(day)) for day in days.tolist()])


def _calendar_length(timeline: Timeline) -> str | None:
    """Month or year, where the periods are that long."""
    lengths = sorted((end - start) // timedelta(1) for start, end in timeline.extents())
    return next((name for name, days in _DAYS.items() if lengths[len(lengths) // 2] in days), None)
