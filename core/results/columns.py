"""What the tables of areas, zones and hotspots share."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..inputs.study import CrossSection
from ..inputs.time.periods import Period
from .maps import Maps

Columns = dict[str, Array]


def estimate_columns(
    maps: Maps, values: list[Array], exposure: Array, exceedance: Array
) -> Columns:
    """From the estimate, lower and upper bound of the value for each person."""
    columns = {}
    for name, factor in (("fitted", exposure), ("risk", np.array(maps.settings.rate_per))):
        for suffix, value in zip(("", "_lo", "_hi"), values):
            columns[name + suffix] = value * factor
    return {**columns, "exceedance": exceedance}


def by_feature(columns: Columns, feature: Array, count: int) -> Columns:
    """With a row for every feature of the layer, and NaN in those that are not listed."""
    spread = {name: np.full(count, np.nan) for name in columns}
    for name, values in columns.items():
        spread[name][feature] = values
    return spread


def by_row(columns: Columns, data: CrossSection, adds_up: Callable[[str], bool]) -> Columns:
    """From areas to a period's rows. A pool's share what adds up, as they do its people."""
    members = data.members
    columns = {
        name: column[members.area] * (members.share if adds_up(name) else 1)
        for name, column in columns.items()
    }
    return by_feature(columns, members.feature, len(data.feature))


def stacked(tables: Sequence[Columns], periods: Sequence[Period]) -> Columns:
    """The tables of the first periods, end to end, each row with its period if that is named."""
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    if not periods:
        return columns
    sizes, own = [len(next(iter(table.values()))) for table in tables], periods[: len(tables)]
    when = {"period": np.array([period.label for period in own], object)}
    if periods[0].start:
        when["date_from"] = np.array([period.start for period in own], object)
        when["date_to"] = np.array([period.end for period in own], object)
    if own[-1].is_forecast:
        when["forecast"] = np.array([period.is_forecast for period in own], np.int64)
    return {**{name: np.repeat(values, sizes) for name, values in when.items()}, **columns}
