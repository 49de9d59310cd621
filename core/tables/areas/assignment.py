"""Which area each row is of. Two places never become one, and the log shows each loose match."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...run_log import RunLog
from ...wording import counted, quoted
from ..cells.columns import Columns, Factor, groups_of, varieties
from ..codes import AS_WRITTEN, BY_LETTERS, BY_RULE, UNCLEAR, UNMATCHED, exact, folded, match_codes
from ..groups.dimensions import other_dimensions
from ..sources import JoinInputs
from .boundaries import Boundaries
from .coded import Matches, match_column
from .namesakes import time_keys

_MOST_LISTED = 200


@dataclass(frozen=True)
class _Places:
    """The table's different codes, or pairs of a code and its parent."""

    codes: list[str]
    labels: list[str]  # with their parents
    area: Array
    how: Array
    index: Array  # for each row


def areas_of(
    inputs: JoinInputs, columns: Columns, matches: Matches, boundaries: Boundaries, run_log: RunLog
) -> tuple[Array, list[str]]:
    """Each row's area, and the areas' codes: the boundaries', then those only in the table."""
    own = boundaries.codes
    places = _places(inputs, columns, matches, boundaries, run_log)
    spelling = Factor([*map(folded, places.labels)], np.arange(len(places.area))).tidied().index
    area = _uncontested(inputs, columns, places, spelling)
    unclear = np.flatnonzero(area == UNCLEAR)
    if len(unclear):
        raise InputError(
            f"It is not clear which area {quoted(places.labels[k] for k in unclear)} in "
            f"'{inputs.table_id_field}' of table '{columns.name}' is: some codes differ only in "
            "leading zeros, case, spaces, accents or the rest of a label. Write them as in the "
            "boundaries, as text, or choose the larger area that tells them apart (PARENT_FIELD, "
            "TABLE_PARENT_FIELD)."
        )
    _log_matches(places, area, own, matches.rules, run_log)
    unmatched = np.flatnonzero(area == UNMATCHED)
    _, once, place = np.unique(spelling[unmatched], return_index=True, return_inverse=True)
    area[unmatched] = len(own) + place
    return area[places.index], own + [places.labels[k] for k in unmatched[once]]


def _places(
    inputs: JoinInputs, columns: Columns, matches: Matches, boundaries: Boundaries, run_log: RunLog
) -> _Places:
    code = columns.chosen[inputs.table_id_field]
    parent, ours, theirs = _parents(inputs, columns, boundaries, run_log)
    by_key: dict[tuple[str, int], int] = {}
    in_parent = defaultdict(list)
    for area, key in enumerate(zip(boundaries.codes, ours)):
        by_key[key] = UNCLEAR if key in by_key else area
        in_parent[key[1]].append(area)

    first, index = groups_of([code.index, parent.index])
    value, of = code.index[first], parent.index[first]
    codes, how = [exact(code.values[k]) for k in value], matches.how[value]
    areas = np.array(
        [
            found if found < 0 else by_key.get((matches.own[found], theirs[k]), UNMATCHED)
            for found, k in zip(matches.code[value], of)
        ]
    )
    if not inputs.table_parent_field:
        return _Places(codes, codes, areas, how, index)
    # A spelling that fits two areas of the country may fit only one in its own state.
    for k in np.unique(of[areas < 0]):
        left, among = np.flatnonzero((areas < 0) & (of == k)), in_parent[theirs[k]]
        given = [code.values[v] for v in value[left]]
        found, how[left] = match_codes([boundaries.codes[area] for area in among], given)
        areas[left] = [place if place < 0 else among[place] for place in found]
    labels = [f"{parent.values[k]}: {text}" for k, text in zip(of, codes)]
    return _Places(codes, labels, areas, how, index)


def _parents(
    inputs: JoinInputs, columns: Columns, boundaries: Boundaries, run_log: RunLog
) -> tuple[Factor, list[int], list[int]]:
    """The table's parents; and a number for each area's, and the same for each of the table's."""
    count = len(boundaries.codes)
    if not (inputs.parent_field and inputs.table_parent_field):
        return Factor([""], np.zeros(len(columns.number), dtype=int)), [0] * count, [0]
    ours = Factor(boundaries.areas.column(inputs.parent_field), np.arange(count)).tidied()
    theirs = columns.chosen[inputs.table_parent_field].tidied()
    found = match_column(list(ours.values), list(theirs.values))
    if not (found.code >= 0).any():
        raise InputError(
            f"{columns.where(inputs.table_parent_field)} has {quoted(theirs.values, 3)}, and "
            f"'{inputs.parent_field}' of the boundaries has {quoted(ours.values, 3)}. Choose "
            "fields that name the larger areas alike (PARENT_FIELD, TABLE_PARENT_FIELD)."
        )
    loose = np.flatnonzero((found.code >= 0) & (found.how >= BY_LETTERS))
    if len(loose):
        pairs = [(theirs.values[k], ours.values[found.code[k]]) for k in loose]
        run_log.notes.append(f"Matched the larger areas {_listed(pairs)}.")
    empty = ours.values.index("") if "" in ours.values else UNMATCHED
    numbers = [k if value else empty for k, value in zip(found.code.tolist(), theirs.values)]
    return theirs, ours.index.tolist(), numbers


def _uncontested(inputs: JoinInputs, columns: Columns, places: _Places, spelling: Array) -> Array:
    """Two spellings with rows for the same cell are two places, as state 1 and county 001 are.

    The stricter match keeps the area.
    """
    area, how, found = places.area.copy(), places.how, places.area >= 0
    if inputs.is_line_list or varieties(area[found], spelling[found]).max(initial=0) < 2:
        return area
    spelt = spelling[places.index]
    keys = [columns.chosen[field].tidied().index for field in inputs.stratum_fields]
    keys += time_keys(inputs, columns)
    keys += [factor.index for factor in other_dimensions(columns, spelt, keys).values()]
    rows = np.flatnonzero(found[places.index])
    first, cell = groups_of([area[places.index[rows]], *(key[rows] for key in keys)])
    contested = area[places.index[rows][first][varieties(cell, spelt[rows]) > 1]]

    strictest = np.full(area.max() + 1, how.max())
    np.minimum.at(strictest, area[found], how[found])
    lost = np.isin(area, contested) & (how > strictest[np.maximum(area, 0)])
    for rule in np.unique(how[lost & (how >= BY_RULE)]):
        if lost[how == rule].mean() > 0.5:
            lost |= how == rule
    area[lost] = UNMATCHED
    left = np.isin(area, contested) & (how > AS_WRITTEN)
    area[np.isin(area, np.flatnonzero(varieties(area[left], spelling[left]) > 1))] = UNCLEAR
    return area


def _log_matches(
    places: _Places, area: Array, own: list[str], rules: list[str], run_log: RunLog
) -> None:
    def pairs(chosen: Array) -> list[tuple[str, str]]:
        found = ((places.codes[k], own[area[k]]) for k in np.flatnonzero(chosen & (area >= 0)))
        return [pair for pair in dict.fromkeys(found) if pair[0] != pair[1]]

    if found := pairs(places.how < BY_LETTERS):
        run_log.notes.append(
            f"Matched {counted(len(found), 'code')} in spite of leading zeros, case or spaces, "
            f"such as {_listed(found[:1])}."
        )
    if found := pairs(places.how == BY_LETTERS):
        run_log.notes.append(
            f"Matched {counted(len(found), 'name')} in spite of accents or punctuation: "
            f"{_listed(found)}."
        )
    for number, rule in enumerate(rules, BY_RULE):
        if found := pairs(places.how == number):
            run_log.notes.append(
                f"Matched {counted(len(found), 'code')} by {rule}, such as {_listed(found[:3])}."
            )


def _listed(pairs: list[tuple[str, str]]) -> str:
    shown = ", ".join(f"'{one}' to '{other}'" for one, other in pairs[:_MOST_LISTED])
    return shown + f" and {len(pairs) - _MOST_LISTED:,} more" * (len(pairs) > _MOST_LISTED)
