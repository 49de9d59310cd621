"""Which column says when a row is of, with the year where that has a column of its own."""

from __future__ import annotations

import re

import numpy as np

from ...errors import InputError
from ...inputs.time.calendar import YEAR, week_number
from ...inputs.time.dates import YEAR_PATTERN
from ...inputs.time.numbered import FORMATS, PER_YEAR, length_named
from ...inputs.time.periods import read_any_timeline
from ...run_log import RunLog
from ...wording import quoted
from ..cells.columns import Columns, Factor, groups_of, varieties
from ..labels import are_times, is_unknown, may_be_total, names_time
from ..sources import JoinInputs


def find_time(
    inputs: JoinInputs, columns: Columns, factors: dict[str, Factor], run_log: RunLog
) -> tuple[str | None, dict[str, Factor]]:
    """The one of `factors` that holds time, and the factors with its year inside it."""
    timed = [n for n in factors if n not in inputs.stratum_fields and _holds_time(n, factors[n])]
    name = inputs.period_field or max(
        timed, key=lambda n: (not _are_years(factors[n]), len(factors[n].values)), default=None
    )
    if name is None:
        return None, factors
    own = read_any_timeline(_times(factors[name]))
    if own and own.extents():
        return name, factors
    if inputs.year_field:
        years = columns.chosen[inputs.year_field].tidied()
        joined = _with_years(name, factors[name], years)
        if isinstance(joined, str):
            raise InputError(
                f"In table '{columns.name}', {joined} is no year with a week, a month or a quarter "
                f"(in '{inputs.year_field}' and '{name}'). Correct it, leave such rows out "
                "(TABLE_FILTER), or choose other fields (YEAR_FIELD, PERIOD_FIELD)."
            )
        return name, {**factors, name: joined}

    for field in sorted(columns.others, key=lambda n: n not in factors):
        if len(columns.others[field].values) > 200 or field == name:
            continue
        years = columns.others[field].tidied()
        if len(years.values) < 2 or not _are_years(years) or re.search("(?i)birth|nasc", field):
            continue
        joined = _with_years(name, factors[name], years)
        if not isinstance(joined, str) and _needs_years(inputs, factors[name], years):
            if inputs.period_field and varieties(factors[name].index, years.index).max() > 1:
                run_log.warnings.append(
                    f"{columns.where(name)} has the same weeks or months in several years of "
                    f"'{field}', such as {quoted(years.values, 3)}, and they are added up. To keep "
                    "the years apart, choose that as the year (YEAR_FIELD)."
                )
                break
            run_log.notes.append(f"Each '{name}' is taken with its year, from '{field}'.")
            return name, {**{n: f for n, f in factors.items() if n != field}, name: joined}
    return name, factors


def _times(factor: Factor) -> list[str]:
    return [label for label in factor.values if not (is_unknown(label) or may_be_total(label))]


def _holds_time(name: str, factor: Factor) -> bool:
    timeline = read_any_timeline(_times(factor))
    if names_time(name):
        return bool(timeline) or are_times(factor.values) or not factor.is_numeric
    return are_times(factor.values) or bool(timeline and timeline.extents())


def _are_years(factor: Factor) -> bool:
    labels = _times(factor)
    return bool(labels) and all(re.fullmatch(YEAR_PATTERN, label) for label in labels)


def _needs_years(inputs: JoinInputs, parts: Factor, years: Factor) -> bool:
    """Not where the periods are numbered on through the years; nor where totals would be lost."""
    if not inputs.period_field:
        return not any(map(may_be_total, [*parts.values, *years.values]))
    labels = _times(parts)
    timeline = read_any_timeline(labels)
    if timeline is None or inputs.period_length != "written":
        return True
    time = dict(zip(labels, timeline.times))
    pairs = sorted(
        (years.values[years.index[row]], time[label])
        for row in groups_of([years.index, parts.index])[0]
        if (label := parts.values[parts.index[row]]) in time
    )
    return bool((np.diff([number for _, number in pairs]) < 0).any())


def _with_years(name: str, parts: Factor, years: Factor) -> Factor | str:
    """Labels such as 2021-W09 or '2021 Mar'; or else the first pair that cannot be read."""
    first, index = groups_of([years.index, parts.index])
    pairs = [(years.values[years.index[row]], parts.values[parts.index[row]]) for row in first]
    length, labels = length_named(name), []
    if length not in PER_YEAR:
        length = "week" if any(p.isdecimal() and int(p) > 13 for p in parts.values) else None
    # With no length, 202109 is left for the rule for such labels.
    written, most = FORMATS.get(length or "", "{}{:02}"), PER_YEAR.get(length or "", 53)
    for year, part in pairs:
        if is_unknown(year) or is_unknown(part):
            labels.append("")
        elif may_be_total(year) or may_be_total(part):
            labels.append(f"Total {year} {part}")
        elif not re.fullmatch(YEAR_PATTERN, year):
            return f"'{year}' with '{part}'"
        elif part.isdecimal() and 1 <= int(part) <= most:
            labels.append(written.format(_year_of_week(int(year), int(part)), int(part)))
        elif not part.isdecimal() and _is_dated([f"{year} {part}"]):
            labels.append(f"{year} {part}")
        else:
            return f"'{year}' with '{part}'"
    return Factor(labels, index).tidied()


def _is_dated(labels: list[str]) -> bool:
    timeline = read_any_timeline(labels)
    return bool(timeline and timeline.extents() and timeline.unit is not YEAR)


def _year_of_week(year: int, week: int) -> int:
    """The first days of January may be in the week 53 of the year before."""
    has_53 = week_number(year, 53) < week_number(year + 1, 1)
    had_53 = week_number(year - 1, 53) < week_number(year, 1)
    return year - (week == 53 and had_53 and not has_53)
