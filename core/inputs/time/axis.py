"""A series' periods as numbers: their spacing, their place in the year, and which to compare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from statistics import median_low

import numpy as np

from ...arrays import Array
from .periods import Period

_DAYS = 365.2425
_SLACK = 4 / _DAYS  # 104 weeks are two years


@dataclass(frozen=True)
class TimeAxis:
    steps: Array  # of all periods: the time since the first, in usual gaps
    observed: int
    years: Array  # of their middles, in calendar years. Without dates, a step counts as a year
    length: float  # in years, from the first day to the last observed one

    @classmethod
    def of(cls, periods: Sequence[Period]) -> TimeAxis:
        """Of two or more observed periods, and then the forecasts."""
        times = np.array([period.time for period in periods])
        seen = sum(not period.is_forecast for period in periods)
        steps = (times - times[0]) / median_low(np.diff(times[:seen]))
        if not periods[0].start:
            return cls(steps, seen, steps, float(steps[seen - 1] + 1))
        days = [[date.fromisoformat(day).toordinal() for day in (p.start, p.end)] for p in periods]
        ends = np.array(days) / _DAYS
        return cls(steps, seen, ends.mean(axis=1), float(ends[seen - 1, 1] - ends[0, 0]))

    @property
    def per_year(self) -> float:
        """How many steps a year has: whole, or else 1 over the whole years of a step."""
        last = self.observed - 1
        exact = float(self.steps[last] / (self.years[last] - self.years[0]))
        return round(exact) if exact >= 1 else 1 / round(1 / exact)

    @property
    def divides_the_year(self) -> bool:
        return self.per_year > 1

    @property
    def shows_season(self) -> bool:
        """In under two years, a season cannot be told from a trend."""
        return self.divides_the_year and self.length > 2 - _SLACK

    @property
    def compared(self) -> tuple[Array, Array]:
        """The periods that a change is from, and those that it is to.

        They are the first and the last. As a January differs from a July by the season, periods
        that divide the year give the first year and the last, or as much as the series repeats.
        """
        years, half = self.years[: self.observed], 0.5 / self.per_year
        width = min(years[-1] - years[0] - 1, 1 - 2 * half) + half
        if not self.divides_the_year or width <= 0:
            return np.array([0]), np.array([self.observed - 1])
        return np.flatnonzero(years < years[0] + width), np.flatnonzero(years > years[-1] - width)
