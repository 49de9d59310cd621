"""A column of numbers, in whichever convention the whole of it shows, with its marks and flags."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import compress
from typing import Any

import numpy as np

from ...arrays import Array, blocks
from ...errors import InputError
from ...limits import MAX_RANGE_WIDTH
from ...run_log import RunLog
from ...wording import counted, quoted
from ..sources import Features
from . import cells
from .identifiers import warn_of_identifiers
from .marks import NO_MARKS, Marks

_RANGE_AS_DATE = re.compile(r"\d+[-. /][a-z]{3,4}\.?|[a-z]{3}[- ]\d+|\d+[-/.]\d+[-/.]\d+.*")
IF_IT_HIDES = " If it hides a small count, give the range it stands for (SUPPRESSED_RANGE)."
_PLAIN = re.compile(r"[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")
_DIGIT = re.compile(r"\d")
_SPREADSHEET_ERROR = re.compile(r"#[a-z/]+[!?]|[+-]?inf(inity)?")


@dataclass(frozen=True)
class Column:
    """Both ends are NaN where the value is missing, and equal where it is known."""

    low: Array
    high: Array


@dataclass(frozen=True)
class Cells:
    """A column as it was found."""

    values: Sequence[Any]
    where: str  # names it in a message
    listing: Callable[[Array], str]  # names the rows that hold some of the values
    repeats: Array | None = None  # how many rows hold each value, if not one
    amounts: str | None = None  # the field's name, if it should hold amounts and so no ids

    def count(self, chosen: Array) -> str:
        return counted(len(chosen) if self.repeats is None else self.repeats[chosen].sum(), "cell")

    def quote(self, chosen: Array) -> str:
        return quoted(cells.text_of(self.values[index]).strip() for index in chosen)


def cells_of(features: Features, name: str) -> Cells:
    return Cells(features.column(name), features.where(name), features.listing, amounts=name)


def read_numbers(
    features: Features, name: str, marks: Marks = NO_MARKS, run_log: RunLog | None = None
) -> Array:
    """Amounts, such as people."""
    return read_cells(cells_of(features, name), marks, run_log or RunLog()).low


def read_cells(
    given: Cells,
    marks: Marks,
    run_log: RunLog,
    *,
    counts: bool = False,
    suppressed: tuple[int, int] | None = None,
) -> Column:
    """`counts` may be ranges. With `suppressed`, a mark that is no number stands for that."""
    found = _Sorted.of(given.values, marks, counts)
    unreadable = found.kinds["unreadable"] + ([] if suppressed else found.kinds["word"])
    if unreadable:
        raise _unreadable(given, np.sort(unreadable), counts)
    low = _in_one_convention(given, found, marks.decimal)
    if np.isinf(low).any():
        raise _unreadable(given, np.flatnonzero(np.isinf(low)), counts)
    for codes, kind in ((marks.missing, "declared"), (marks.zero, "zero")):
        found.kinds[kind] += np.flatnonzero(np.isin(low, list(codes.numbers))).tolist()
    declared, zero = found.indices("declared"), found.indices("zero")
    low[declared], low[zero] = np.nan, 0
    _check_thousands(given, low, found.indices("numeric"), marks.decimal, run_log)
    high = low.copy()
    for index, span in found.ranges.items():
        low[index], high[index] = span

    for chosen, meaning in ((declared, "missing"), (zero, "zero")):
        if len(chosen):
            run_log.notes.append(
                f"{given.where} holds {given.quote(chosen)} in {given.count(chosen)}, taken as "
                f"{meaning}."
            )
    if found.flags:
        run_log.notes.append(
            f"{given.where} has a flag after the number in "
            f"{given.count(np.array(list(found.flags)))}: {quoted(found.flags.values())}. The "
            "numbers are used as they are."
        )
    if suppressed:
        hidden = _hidden(given, found, low, suppressed, run_log)
        low[hidden], high[hidden] = suppressed
    if counts:
        _warn_of_dashes(given, found.indices("dash"), low, high, run_log)
    if given.amounts:
        warn_of_identifiers(given.amounts, given.where, np.where(low == high, low, np.nan), run_log)
    return Column(low, high)


@dataclass(frozen=True)
class _Sorted:
    """Each cell by what it holds."""

    with_point: Array  # this and the next are NaN where that reading gives no number
    with_comma: Array
    kinds: dict[str, list[int]]
    ranges: dict[int, tuple[int, int]] = field(default_factory=dict)
    flags: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Sequence[Any], marks: Marks, counts: bool) -> _Sorted:
        names = "numeric declared zero blank dash dots absent word unreadable"
        point, comma = np.full((2, len(values)), np.nan)
        found = cls(point, comma, {name: [] for name in names.split()})
        for block in blocks(len(values), elements=20_000):
            for index in found._take_plain(values[block], block.start):
                if kind := found._sort(index, values[index], marks, counts):
                    found.kinds[kind].append(index)
        return found

    def indices(self, *kinds: str) -> Array:
        return np.array(sorted(index for kind in kinds for index in self.kinds[kind]), dtype=int)

    def _take_plain(self, values: Sequence[Any], start: int) -> list[int]:
        """The quick way for most cells of a long table. Returns the other cells."""
        is_plain = _PLAIN.fullmatch
        plain = np.array([type(v) is str and is_plain(v) is not None for v in values], dtype=bool)
        texts, places = list(compress(values, plain)), start + np.flatnonzero(plain)
        self.with_point[places] = list(map(float, texts))
        whole = places[np.array(list(map(str.isdigit, texts)), dtype=bool)]
        self.with_comma[whole] = self.with_point[whole]
        return (start + np.flatnonzero(~plain)).tolist()

    def _sort(self, index: int, value: Any, marks: Marks, counts: bool) -> str:
        if isinstance(value, (float, int, Decimal, numbers.Real)):
            number = (
                math.inf if isinstance(value, int) and value.bit_length() > 1023 else float(value)
            )
            self.with_point[index] = self.with_comma[index] = number
            if number == number:
                return "numeric"
        text = cells.tidy(cells.text_of(value))
        if text in marks.zero.texts or text in marks.missing.texts:
            return "zero" if text in marks.zero.texts else "declared"
        if text in cells.BLANK:
            return "blank"
        if text in cells.MISSING:
            is_dots = text in cells.PUNCTUATION
            return "dash" if text in cells.DASHES else "dots" if is_dots else "absent"
        pair = cells.readings(text)
        if pair == (None, None):
            text, flag = cells.without_flag(text)
            if flag:
                self.flags[index], pair = flag, cells.readings(text)
        if pair != (None, None):
            self.with_point[index], self.with_comma[index] = pair
        elif counts and (span := cells.parse_range(text)):
            self.ranges[index] = span
        else:
            return "unreadable" if _DIGIT.search(text) or _SPREADSHEET_ERROR.match(text) else "word"
        return ""


def _in_one_convention(given: Cells, found: _Sorted, decimal: str) -> Array:
    point, comma = found.with_point, found.with_comma
    only_point, only_comma = np.isnan(comma) > np.isnan(point), np.isnan(point) > np.isnan(comma)
    if decimal != "auto":
        against = np.flatnonzero(only_comma if decimal == "point" else only_point)
        if len(against):
            raise InputError(
                f"{given.where} holds {given.quote(against[:1])} in {given.listing(against)}, "
                f"which is no number with a decimal {decimal}. Correct it, or the decimal mark "
                "(DECIMAL_MARK)."
            )
        return point if decimal == "point" else comma
    unclear = np.flatnonzero((point < comma) | (point > comma))
    if len(unclear) and only_point.any() == only_comma.any():
        first = unclear[:1]
        raise InputError(
            f"{given.where} holds {given.quote(first)} in {given.listing(first)}, which could "
            f"mean {point[first[0]]:.10g} or {comma[first[0]]:.10g}. Set the decimal mark "
            "(DECIMAL_MARK), or save the column without thousands separators."
        )
    return np.where(only_comma | (only_comma.any() & ~only_point), comma, point)


def _check_thousands(
    given: Cells, values: Array, numeric: Array, decimal: str, run_log: RunLog
) -> None:
    """A reader that takes 4.315 for a decimal leaves small fractions beside large whole numbers."""
    numeric = numeric[values[numeric] > 0]
    found = values[numeric]
    whole = found == np.round(found)
    parts, wholes = found[~whole], found[whole]
    if not (len(parts) and len(wholes)) or found.max() >= 1000 or parts.min() < 1:
        return

    def has_decimals(count: int) -> Array:
        return np.abs(parts * 10**count - np.round(parts * 10**count)) < 1e-4

    # Of true decimals, few would be whole, and those no larger than the rest.
    larger = np.median(wholes) > (2 * np.median(parts) if len(wholes) > 1 else parts.max())
    if not (larger and has_decimals(3).all() and not has_decimals(2).all()):
        return
    example = f"{parts[0]:g} in {given.listing(numeric[~whole][:1])}"
    if decimal == "comma":
        values[numeric[~whole]] = np.round(parts * 1000)
        run_log.notes.append(
            f"{given.where} was read with its thousands as decimals, such as {example}. These are "
            f"multiplied by 1,000, in {given.count(numeric[~whole])}. An exact thousand, such as "
            "4.000, cannot be told from 4: to be sure, load the field as text."
        )
        return
    run_log.warnings.append(
        f"{given.where} seems to have had its thousands read as decimals: it holds {example}, "
        f"beside whole numbers such as {wholes.max():g}. If {parts[0] * 1000:,.0f} is meant, the "
        "result is wrong: set the decimal mark (DECIMAL_MARK) to comma, or load the field as text."
    )


def _hidden(
    given: Cells, found: _Sorted, low: Array, span: tuple[int, int], run_log: RunLog
) -> Array:
    marked = np.union1d(found.indices("word"), np.flatnonzero(low < 0))
    hidden = np.union1d(marked, found.indices("blank"))
    if not len(hidden) and not found.ranges:
        # The range was given for something.
        hidden = found.indices("dots") if found.kinds["dots"] else found.indices("dash")
    if len(hidden):
        text = (
            f"{given.where} holds {given.quote(hidden)} in {given.count(hidden)}, taken as a "
            f"suppressed count of {span[0]} to {span[1]}."
        )
        if len({cells.tidy(cells.text_of(given.values[index])) for index in marked}) > 1:
            run_log.warnings.append(
                f"{text} These marks differ: if one is a mistake, correct it, and if it means "
                "'not reported', declare it (MISSING_CODES)."
            )
        else:
            run_log.notes.append(text)
    return hidden


def _warn_of_dashes(given: Cells, dashes: Array, low: Array, high: Array, run_log: RunLog) -> None:
    dashes, known = dashes[np.isnan(low[dashes])], low[low == high]
    if len(dashes) and len(known) and 0 < known.min() <= 5:
        run_log.warnings.append(
            f"{given.where} holds {given.quote(dashes)} in {given.count(dashes)}, small counts, "
            "and no 0, so the dash may mean zero. It is taken as missing: if it means zero, the "
            "risk is too high. Declare it as a code for zero (ZERO_CODES) or for missing "
            "(MISSING_CODES)."
        )


def _unreadable(given: Cells, indices: Array, counts: bool) -> InputError:
    text = cells.tidy(cells.text_of(given.values[indices[0]]))
    remedy = "Correct it, or declare it as a code for missing (MISSING_CODES) or zero (ZERO_CODES)."
    if counts and _RANGE_AS_DATE.fullmatch(text):
        remedy = "A spreadsheet may have turned a range such as 1-9 into a date: save it as text."
    elif counts and _DIGIT.search(text):
        remedy += f" Write a suppressed count as <5, <=4 or 1-9, at most {MAX_RANGE_WIDTH} wide."
    elif counts:
        remedy += IF_IT_HIDES
    return InputError(
        f"{given.where} holds {given.quote(indices[:1])}, which is not a number. See "
        f"{given.listing(indices)}. {remedy}"
    )
