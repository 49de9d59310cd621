"""Periods in the order of time, with their spacing and their dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from statistics import median_low

from .calendar import Unit
from .spellings import readings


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

    @property
    def step(self) -> float:
        """The usual gap."""
        times = sorted(set(self.times))
        return median_low([later - earlier for earlier, later in zip(times, times[1:])] or [1])

    def periods(self, ahead: int = 0) -> list[Period]:
        """In the order of time, and then `ahead` more at the usual step."""
        known = sorted(zip(self.times, self.labels))
        (last, name), step, unit = known[-1], self.step, self.unit
        for count in range(1, ahead + 1):
            time = last + count * step
            known.append((time, unit.label(round(time)) if unit else f"{name} + {count}"))
        dates = self._dates([time for time, _ in known])
        return [
            Period(label, float(time), str(start), str(end), time > last)
            for time, label in known
            for start, end in [dates.get(time, ("", ""))]
        ]

    def extents(self) -> list[tuple[date, date]]:
        """Each label's first day and the day after its last; empty if they have no dates.

        A year among others is one year here, even where the next is five years on.
        """
        unit = self.unit
        if unit is None or unit.first_day is None:
            return []
        if unit.names != "period":
            dates = self._dates(sorted(set(self.times)))
            return [dates[time] for time in self.times]
        first = unit.first_day
        end = unit.end_day or (lambda number: first(number + 1))
        return [(first(round(time)), end(round(time))) for time in self.times]

    def _dates(self, times: list[float]) -> dict[float, tuple[date, date]]:
        """Of times in order. A period lasts for the usual step, unless its neighbour is nearer."""
        unit, step = self.unit, self.step
        if unit is None or unit.first_day is None:
            return {}
        day = unit.first_day
        if unit.names == "span" and unit.end_day:
            return {time: (day(round(time)), unit.end_day(round(time))) for time in times}
        if unit.names == "end":
            return {
                time: (day(round(max(time - step, before)) + 1), day(round(time) + 1))
                for before, time in zip([times[0] - step, *times], times)
            }
        return {
            time: (day(round(time)), day(round(min(time + step, after))))
            for time, after in zip(times, [*times[1:], times[-1] + step])
        }


def read_timeline(labels: Sequence[str]) -> Timeline | None:
    """Of different labels. None unless one spelling reads them all, each as a time of its own."""
    found = (each for each in readings(labels) if len(set(each[0])) == len(labels))
    return next((Timeline(labels, *each) for each in found), None)


def read_any_timeline(labels: Sequence[str]) -> Timeline | None:
    """Also where some labels are of one time, as two hours of a day are."""
    return next((Timeline(labels, *each) for each in readings(labels)), None)
