"""Periods that are only numbers: weeks or months, a New Year among them, a spreadsheet's days."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

import numpy as np

from ...run_log import RunLog
from ..fields.cells import tidy
from .calendar import LENGTHS
from .dates import month_number
from .spellings import parts_of_years

_NAMES = {
    "week": r"week|(?<![a-z])(wk|kw|se|ew|sem|vecka|uge)(?![a-z])|semana|semaine|woche|settimana",
    "month": r"month|(?<![a-z])(mes|m\xeas|mese|mois|mon|mo)(?![a-z])|anomes|monat|maand|yyyymm",
    "quarter": r"quarter|qtr|trimest|quartal|kwartaal",
    "year": r"year|(?<![a-z])(yr|ano|a\xf1o|anio|anno|ann[e\xe9]e|jaar|rok|\xe5r)(?![a-z])|jahr",
}
_NAMES_DATE = re.compile(r"date|fecha|datum", re.IGNORECASE)
FORMATS = {"week": "{}-W{:02}", "month": "{}-{:02}", "quarter": "{}-Q{}"}
PER_YEAR = {"week": 53, "month": 12, "quarter": 4}


def length_named(field: str) -> str | None:
    """The shortest of week, month, quarter and year that a field's name speaks of."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", field).lower()
    return next((length for length, name in _NAMES.items() if re.search(name, words)), None)


def spell_out(
    labels: Sequence[str], field: str, where: str, run_log: RunLog, length: str = ""
) -> list[str]:
    """The different `labels` of a field, with a week such as 202109 written as 2021-W09.

    The field's name, or else `length`, tells weeks from months. Warns where nothing does, and
    where numbers without a year seem to pass one. The labels are in the order of the rows.
    """
    texts = [tidy(label) for label in labels]
    if (length in LENGTHS or _NAMES_DATE.search(field)) and (days := _spreadsheet_days(texts)):
        run_log.notes.append(
            f"{where} is read as a spreadsheet's numbers for days: '{labels[0]}' is {days[0]}."
        )
        return days
    _warn_of_new_year(texts, where, run_log)
    pairs = parts_of_years(texts, "", 12)
    if not pairs:
        return list(labels)
    named = length_named(field) or ""
    length = named if named in FORMATS else length * (length in ("week", "month"))
    compact = all(text.isdigit() for text in texts)
    # Weeks would not stop at 12 and go on in the next year.
    unclear = compact and len({year for year, _ in pairs}) == 1
    if length not in FORMATS or max(part for _, part in pairs) > PER_YEAR[length]:
        length = ""
    if length and (length != "month" or unclear):
        spelt = [FORMATS[length].format(*pair) for pair in pairs]
        run_log.notes.append(f"{where} is read as {length}s: '{labels[0]}' is {spelt[0]}.")
        return spelt
    if compact and not length:
        year, part = pairs[0]
        doubtful = unclear and 1 < len(pairs) < 12
        (run_log.warnings if doubtful else run_log.notes).append(
            f"{where} is read as months: '{labels[0]}' is {year}-{part:02}. If they are weeks, "
            f"write them as {year}-W{part:02}, or say so when joining the table (PERIOD_LENGTH)."
        )
    return list(labels)


def _spreadsheet_days(texts: list[str]) -> list[str]:
    """From 1982 to 2064, with or without a fraction for the time of day."""
    if not all(re.fullmatch(r"[345]\d{4}(\.\d+)?", text) for text in texts):
        return []
    return [str(date(1899, 12, 30) + timedelta(int(text[:5]))) for text in texts]


def _warn_of_new_year(texts: list[str], where: str, run_log: RunLog) -> None:
    with suppress(ValueError):
        texts = [str(month_number(text)) if text.isalpha() else text for text in texts]
    found = [re.fullmatch(r"(\D*)(\d\d?)", text) for text in texts]
    if len(texts) < 2 or not all(found):
        return
    numbers = [int(match[2]) for match in found if match]
    ordered = sorted(numbers)
    if not (ordered[0] >= 1 and ordered[-1] <= 53):
        return
    gaps = np.diff(ordered)
    cycle = 4 if ordered[-1] == 4 else 12 if ordered[-1] <= 12 else 52
    over_new_year = max(cycle - ordered[-1], 0) + ordered[0]
    start = numbers.index(ordered[0])
    by_rows = start > 0 and numbers[start:] + numbers[:start] == ordered != numbers[::-1]
    by_gap = gaps.max() > max(3, 2 * over_new_year, 2 * gaps.min() * (len(gaps) > 1))
    if over_new_year <= max(cycle // 6, 1) and (by_rows or by_gap):
        first = numbers[0] if by_rows else ordered[int(gaps.argmax()) + 1]
        run_log.warnings.append(
            f"{where} seems to hold weeks or months that pass a new year, from "
            f"{first} to {ordered[-1]} and on from {ordered[0]}. They are taken in "
            "the order of their numbers, so the trend would be wrong. Write them with their year, "
            "such as 2021-W01 or 2021-01, or choose the year's field when joining the table "
            "(YEAR_FIELD)."
        )
