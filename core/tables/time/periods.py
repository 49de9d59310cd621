"""The order of a table's times, and the output's period that each lies in."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...inputs.fields.cells import tidy
from ...inputs.time.calendar import LENGTHS
from ...inputs.time.dates import is_date
from ...inputs.time.matching import days_of
from ...inputs.time.numbered import spell_out
from ...inputs.time.periods import Timeline, read_any_timeline
from ...run_log import RunLog
from ...wording import amount, counted, quoted
from ..cells.columns import varieties
from ..cube import AREA, CASES, LOW, PERIOD, Cube
from ..groups.totals import Dimension
from ..labels import is_unknown, natural_key
from ..sources import JoinInputs

_LONGEST = {"day": 1, "week": 7, "month": 31, "quarter": 92, "year": 366}


@dataclass(frozen=True)
class Times:
    dimension: Dimension
    rank: Array  # of each level, in the order of time; -1 for totals, and those with no time
    labels: list[str]  # this and the next, of each rank
    period: Array
    periods: list[str]  # the output's; one with no label where all is added up
    is_ordered: bool  # by what the labels say, and not only as the table has them

    @property
    def name(self) -> str:
        return self.dimension.name

    def ranked(self, cube: Cube, areas: int, run_log: RunLog) -> Cube:
        """Without totals, and with ranks for levels, and periods."""
        level = cube.keys[self.name]
        rank = self.rank[level]
        undated = (rank < 0) & self.dimension.finest[level] & (cube.keys[AREA] < areas)
        if undated.any():
            run_log.warnings.append(
                f"Left out, with no value in '{self.name}': rows with "
                f"{amount(cube.ends[undated, CASES, LOW].sum())} cases. Give them a period."
            )
        cube = cube.with_key(self.name, rank).with_key(PERIOD, self.period[rank])
        return cube.of(rank >= 0) if (rank < 0).any() else cube


def read_times(
    inputs: JoinInputs, cube: Cube, dimension: Dimension, areas: int, run_log: RunLog
) -> Times:
    """Of the levels that have a row in one of the boundaries' `areas`."""
    name, own = dimension.name, cube.keys[AREA] < areas
    where = f"Field '{name}' of table '{inputs.table.name}'"
    texts = [re.sub(r"^(\d) (\d{3})$", r"\1\2", label) for label in dimension.labels]
    found = np.flatnonzero(
        np.bincount(cube.keys[name][own], minlength=len(texts)) * dimension.finest
    )
    levels = [k for k in found.tolist() if not is_unknown(texts[k])]
    if not levels and inputs.period_field:
        raise InputError(f"The period field '{name}' is empty. Choose another, or none.")
    as_listed = list(levels)
    # The order in which levels first appear says something only if no area lacks any.
    number = varieties(cube.keys[AREA][own], cube.keys[name][own])
    if number[number > 0].min() < len(levels):
        levels.sort(key=lambda k: natural_key(texts[k]))

    length, told = inputs.period_length, bool(inputs.period_field or inputs.cumulative)
    said = run_log if told else RunLog()
    labels = spell_out([texts[k] for k in levels], name, where, said, length)
    timeline = read_any_timeline(labels)
    if timeline:
        times = list(timeline.times)
    elif all(re.match(r"\d{4}|\d*$", label) for label in labels):
        times = np.argsort(
            sorted(range(len(labels)), key=lambda k: natural_key(labels[k]))
        ).tolist()
    else:  # other spellings would sort wrongly, and keep the table's order
        place = {level: k for k, level in enumerate(as_listed)}
        times = [place[level] for level in levels]
    _, first, ranks = np.unique(times, return_index=True, return_inverse=True)
    rank = np.full(len(texts), -1)
    rank[levels] = ranks
    ranked = [labels[k] for k in first]

    period, periods = np.zeros(max(len(first), 1), dtype=int), [""]
    if inputs.period_field and length != "written":
        if not (timeline and timeline.extents()):
            raise _undated(where, labels)
        period, periods = _grouped(inputs, timeline, first, where, run_log)
    elif inputs.period_field:
        period, periods = np.arange(len(first)), ranked
        if len(first) < len(labels):
            if timeline and timeline.unit:
                periods = [timeline.unit.label(round(times[k])) for k in first]
            same = [labels[k] for k in np.flatnonzero(ranks == np.bincount(ranks).argmax())]
            run_log.notes.append(
                f"{where} has {len(labels):,} values for {counted(len(first), 'period')}: "
                f"{quoted(same, 2)} are one."
            )
    return Times(dimension, rank, ranked, period, periods, timeline is not None)


def _grouped(
    inputs: JoinInputs, timeline: Timeline, first: Array, where: str, run_log: RunLog
) -> tuple[Array, list[str]]:
    """The period of each rank, whose label is `first`, and the periods' labels."""
    length, labels = inputs.period_length, timeline.labels
    unit, number_of = LENGTHS[length]
    longest = max((end - start).days for start, end in timeline.extents())
    is_span = timeline.unit is not None and timeline.unit.names in ("period", "span")
    if is_span and longest > _LONGEST[length]:
        raise InputError(
            f"{where} has periods such as {quoted(labels, 2)}, which are longer than a {length}. "
            "Choose a longer period length, or take them as written (PERIOD_LENGTH)."
        )
    numbers = np.array([number_of(date.fromordinal(day)) for day in days_of(timeline)[first]])
    kept = np.unique(numbers)
    if inputs.absent_rows == "zero":  # a period with no case anywhere has no row
        kept = np.arange(kept[0], min(kept[-1], kept[0] + limits.MAX_JOINED_FEATURES) + 1)
    period, periods = np.searchsorted(kept, numbers), [unit.label(k) for k in kept.tolist()]
    run_log.notes.append(
        f"{where}, from '{labels[first[0]]}' to '{labels[first[-1]]}', is grouped into "
        f"{counted(len(periods), length)}, from {periods[0]} to {periods[-1]}."
        + " Each goes by its middle day." * (is_span and longest > 1)
        + " The population is the mean of its rows." * bool(inputs.own_population_field)
    )
    held = np.bincount(period)
    partial = [periods[end] for end in (0, -1) if held[end] < 0.75 * np.median(held)]
    if partial and not inputs.is_line_list:
        run_log.warnings.append(
            f"{where} covers only a part of {quoted(partial)}, where the rate is then too low. "
            "Leave that out of a fit over time."
        )
    return period, periods


def _undated(where: str, labels: list[str]) -> InputError:
    odd = [label for label in labels if not is_date(tidy(label))]
    if odd:
        return InputError(
            f"{where} has {quoted(odd, 3)}, and no date, so it cannot be grouped (PERIOD_LENGTH). "
            "Write dates as 2021-03-15. Weeks and months need their year (YEAR_FIELD)."
        )
    return InputError(
        f"{where} has dates such as {quoted(labels, 3)}, in which the day cannot be told from the "
        "month, so it cannot be grouped (PERIOD_LENGTH). Write them as 2021-03-15."
    )
