"""A table's rows of data, each with the code of the boundaries that it names."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...inputs.fields.cells import is_missing, is_number, parse_range, text_of, tidy, without_flag
from ...run_log import RunLog
from ...wording import quoted
from ..cells.columns import Columns
from ..codes import BY_RULE, UNMATCHED, exact, match_codes
from ..sources import JoinInputs
from .code_parts import find_rule

_MOST_RULES = 3


@dataclass(frozen=True)
class Matches:
    own: list[str]  # the boundaries' different codes
    code: Array  # this and the next, of each value of the table's field: its place in `own`
    how: Array
    rules: list[str]  # what each rule does, from BY_RULE on


def own_codes(inputs: JoinInputs) -> list[str]:
    return list(dict.fromkeys(map(exact, inputs.areas.column(inputs.id_field))))


def match_column(own: list[str], values: list[object]) -> Matches:
    code, how = match_codes(own, values)
    rules: list[str] = []
    while len(rules) < _MOST_RULES:
        left = [k for k in np.flatnonzero(code == UNMATCHED) if exact(values[k])]
        if not (rule := find_rule(own, [exact(values[k]) for k in left])):
            break
        for index, place in rule.area.items():
            code[left[index]], how[left[index]] = place, BY_RULE + len(rules)
        rules.append(rule.says)
    return Matches(own, code, how, rules)


def coded_rows(inputs: JoinInputs, columns: Columns, run_log: RunLog) -> tuple[Columns, Matches]:
    """Without the notes, repeated headers and empty rows."""
    code, own = columns.chosen[inputs.table_id_field], own_codes(inputs)
    found = match_column(own, list(code.values))
    matched = (found.code != UNMATCHED)[code.index]
    if not matched.any():
        raise InputError(
            f"No code in '{inputs.table_id_field}' of table '{columns.name}', such as "
            f"{quoted(map(exact, code.values), 3)}, is in '{inputs.id_field}' of layer "
            f"'{inputs.areas.name}', which has {quoted(own, 3)}, and no part of them matches one "
            "to one. Choose fields that hold the same kind of code."
        )
    too_long = np.flatnonzero(columns.too_long & matched)
    if len(too_long):
        raise InputError(
            f"Table '{columns.name}' has more cells than its header in "
            f"{columns.listing(too_long)}. Put quotes around values that hold the separator, or "
            "give each column a name."
        )
    rows = _data_rows(inputs, columns, matched, run_log)
    kept = np.bincount(code.index[rows], minlength=len(code.values)) > 0
    return columns.of(rows), Matches(own, found.code[kept], found.how[kept], found.rules)


def _data_rows(inputs: JoinInputs, columns: Columns, matched: Array, run_log: RunLog) -> Array:
    """A row with neither an area's code nor a count is a note, a header again, or empty."""
    code = columns.chosen[inputs.table_id_field]
    coded = code.where(exact)
    if inputs.is_line_list:
        every = [*columns.chosen.values(), *columns.others.values()]
        cells = np.sum([factor.where(exact) for factor in every], axis=0)
        is_header = code.where(lambda value: exact(value) == inputs.table_id_field)
        counts, filled = (cells >= min(2, len(every))) & ~is_header, cells > 0
    else:
        count = columns.chosen[inputs.count_field]
        marks = {*np.unique(count.index[matched]).tolist()}
        filled = count.where(exact)
        is_count = [k in marks or _is_count(value) for k, value in enumerate(count.values)]
        says_nothing = code.where(is_missing) & count.where(is_missing)
        counts = np.array(is_count)[count.index] & filled & ~says_nothing
    kept = matched | counts
    notes = np.flatnonzero(~kept & (coded | filled))
    if len(notes):
        run_log.notes.append(
            f"Left out, with no known code and no count: {columns.listing(notes)} of "
            f"'{columns.name}', such as {quoted([exact(code.values[code.index[notes[0]]])])}."
        )
    uncoded = np.flatnonzero(kept & ~coded)
    if len(uncoded) > max(kept.sum() / 3, 1):
        raise InputError(
            f"'{inputs.table_id_field}' of table '{columns.name}' is empty in "
            f"{columns.listing(uncoded)}. If a code is written only once above its rows, as in "
            "merged cells, fill it down."
        )
    return np.flatnonzero(kept)


def _is_count(value: object) -> bool:
    text = without_flag(tidy(text_of(value)))[0]
    return is_number(text) or is_missing(text) or parse_range(text) is not None
