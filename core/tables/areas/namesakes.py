"""Areas that share a name or a code, and the larger areas that tell them apart."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...inputs.fields.cells import is_missing
from ...run_log import RunLog
from ...wording import quoted
from ..cells.columns import Columns, Factor, groups_of, varieties
from ..codes import exact, match_codes
from ..labels import are_times, names_parent, names_time
from ..sources import JoinInputs
from .coded import Matches

_NAMES_PARTS = re.compile(r"type|kind|part|island|class", re.IGNORECASE)
_REMEDY = (
    "If they are different areas, choose the fields of the larger area in the boundaries and in "
    "the table (PARENT_FIELD, TABLE_PARENT_FIELD), or use the rows of one (TABLE_FILTER)."
)


def with_parents(
    inputs: JoinInputs, columns: Columns, matches: Matches, run_log: RunLog
) -> tuple[JoinInputs, Columns]:
    """With the parent fields, where there are namesakes and a field on each side agrees."""
    if inputs.parent_field:
        return inputs, columns
    place = {code: k for k, code in enumerate(matches.own)}
    drawn = np.array([place[exact(code)] for code in inputs.areas.column(inputs.id_field)])
    listed = matches.code[columns.chosen[inputs.table_id_field].index]
    if len(place) == len(drawn) and np.bincount(listed[listed >= 0]).max(initial=0) < 2:
        return inputs, columns
    layer = {
        name: Factor(values, np.arange(len(drawn))).tidied()
        for name, values in inputs.areas.columns.items()
        if name != inputs.id_field and not names_time(name)
    }
    coded = np.where(drawn == place.get(""), -1, drawn)
    in_layer = {n: s for n, f in layer.items() if len(s := _told_apart(n, f, coded))}
    table = {n: f for n, f in columns.others.items() if len(f.values) <= len(listed) / 2}
    table = {n: f.tidied() for n, f in table.items() if not names_time(n)}
    table = {n: f for n, f in table.items() if not are_times(f.values)}
    in_table = {
        name: shared
        for name, factor in table.items()
        if len(shared := _told_apart(name, factor, listed))
        if len(shared := _at_one_time(inputs, columns, factor, listed, shared))
    }

    for theirs in sorted(table, key=lambda name: len(table[name].values)):
        for ours in layer if theirs in in_table else in_layer:
            if _agree(layer[ours], drawn, table[theirs], listed):
                shared = in_table[theirs] if theirs in in_table else in_layer[ours]
                run_log.notes.append(
                    f"Namesakes such as {quoted((matches.own[k] for k in shared), 3)} are told "
                    f"apart by '{ours}' of the boundaries and '{theirs}' of '{columns.name}'."
                )
                inputs = replace(inputs, parent_field=ours, table_parent_field=theirs)
                return inputs, columns.choosing(theirs, columns.others[theirs])

    for name in list(in_layer)[:1]:
        run_log.warnings.append(
            f"{inputs.areas.where(name)} differs among features that share a code, and are merged: "
            f"{quoted(matches.own[k] for k in in_layer[name])}. {_REMEDY}"
        )
    for name in [n for n in in_table if names_parent(n) or not inputs.is_line_list][:1]:
        run_log.warnings.append(
            f"{columns.where(name)} differs among rows that share a code, and are added up: "
            f"{quoted(matches.own[k] for k in in_table[name])}. {_REMEDY}"
        )
    return inputs, columns


def _told_apart(name: str, factor: Factor, code: Array) -> Array:
    """The codes that have several values of a field, if it holds larger areas.

    Those have other areas too, which an island's own name or a kind of correction does not.
    """
    rows = (code >= 0) & ~factor.where(is_missing)
    code, value = code[rows], factor.index[rows]
    if not len(code) or _NAMES_PARTS.search(name):
        return code[:0]
    number = varieties(code, value)
    if names_parent(name):
        return np.flatnonzero(number > 1)
    several = number[code] > 1
    is_few = np.count_nonzero(number > 1) <= np.count_nonzero(number) / 4
    has_others = np.bincount(value[~several], minlength=len(factor.values)) > 0
    # A table for a whole country has its other states' areas among the rows with no polygon.
    has_others[factor.index[~rows & ~factor.where(is_missing)]] = True
    is_large = len(factor.values) <= len(rows) / 3 and has_others[value[several]].all()
    return np.flatnonzero(number > 1) if is_few and is_large else code[:0]


def _agree(ours: Factor, drawn: Array, theirs: Factor, listed: Array) -> bool:
    """Whether nearly every code has rows under the value that the boundaries give it."""
    value = match_codes(ours.values, theirs.values)[0]
    if not (value >= 0).any():
        return False
    value, size = value[theirs.index], len(ours.values)
    rows = (listed >= 0) & (value >= 0)
    found = np.isin(drawn * size + ours.index, listed[rows].astype(np.int64) * size + value[rows])
    return len(np.unique(drawn[found])) >= 0.9 * len(np.unique(listed[listed >= 0]))


def _at_one_time(
    inputs: JoinInputs, columns: Columns, parent: Factor, listed: Array, shared: Array
) -> Array:
    """An area that moved to another region between two years is no namesake."""
    if inputs.is_line_list:
        return shared
    rows = np.flatnonzero(np.isin(listed, shared))
    first, cell = groups_of([listed[rows], *(key[rows] for key in time_keys(inputs, columns))])
    return np.unique(listed[rows][first][varieties(cell, parent.index[rows]) > 1])


def time_keys(inputs: JoinInputs, columns: Columns) -> list[Array]:
    """Every column that may say when a row is of."""
    chosen = [columns.chosen[field] for field in (inputs.period_field, inputs.year_field) if field]
    others = [
        factor
        for name, factor in columns.others.items()
        if names_time(name) or are_times([exact(value) for value in factor.values[:20]])
    ]
    return [factor.index for factor in chosen + others]
