"""From a table's cells to a cube: each row's area, its numbers, and what tells it from the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..inputs.fields.cells import is_missing, is_number, parse_range, text_of, tidy, without_flag
from ..inputs.fields.fill_codes import without_fill_codes
from ..inputs.fields.marks import Marks, suppressed_range
from ..inputs.fields.numbers import IF_IT_HIDES, read_cells
from ..wording import amount, counted, quoted
from .codes import UNCLEAR, UNMATCHED, exact, folded, match_codes
from .columns import Columns, Factor, groups_of, read_columns
from .cube import AREA, CASES, LOW, Cube
from .sources import JoinInputs
from .totals import refuse_unmarked_totals

_MOST_NUMBERED_LEVELS = 500


@dataclass(frozen=True)
class LongTable:
    cube: Cube  # a row for each different combination of its keys
    labels: dict[str, Sequence[str]]  # of each dimension but the areas, in the table's order
    codes: list[str]  # the boundaries', then those that only the table has
    row_count: int


def read_long_table(inputs: JoinInputs, own_codes: list[str], account: Account) -> LongTable:
    columns = read_columns(inputs.table, inputs.fields, account)
    columns = columns.of(_data_rows(inputs, columns, own_codes, account))
    chosen = [f for f in columns.chosen if f in (inputs.period_field, *inputs.stratum_fields)]
    factors = {field: columns.chosen[field].tidied() for field in chosen}
    code = columns.chosen[inputs.table_id_field]
    spelt = Factor([folded(value) for value in code.values], code.index).tidied()
    factors.update(_other_dimensions(columns, spelt.index, [f.index for f in factors.values()]))
    keys = {field: factor.index for field, factor in factors.items()}
    area, codes = _areas_of(inputs, code, own_codes, list(keys.values()), account)

    hidden = suppressed_range(inputs.suppressed_range)
    cases = read_ends(columns, inputs.count_field, inputs.marks, account, True, hidden)
    people = np.broadcast_to([0, np.inf], cases.shape)
    if inputs.population_field:
        people = read_ends(columns, inputs.population_field, inputs.marks, account)
    cube = Cube({AREA: area, **keys}, np.stack([cases, people], axis=1))
    cube = _without_copies(cube, columns, account)
    labels = {field: factor.values for field, factor in factors.items()}
    return LongTable(cube, labels, codes, len(area))


def read_ends(
    columns: Columns,
    field: str,
    marks: Marks,
    account: Account,
    counts: bool = False,
    suppressed: tuple[int, int] | None = None,
) -> Array:
    """Each row's lowest and highest possible value."""
    cells, index = columns.cells(field), columns.chosen[field].index
    found = read_cells(cells, marks, account, counts=counts, suppressed=suppressed)
    negative = np.flatnonzero(found.low < 0)
    if len(negative):
        raise InputError(
            f"{cells.where} has negative values, such as {cells.quote(negative[:1])}: "
            f"{cells.listing(negative)}. If that is a code for 'missing', declare it "
            f"(MISSING_CODES); otherwise correct them.{IF_IT_HIDES * counts}"
        )
    low, high = found.low[index], found.high[index]
    single = low == high
    low[single] = without_fill_codes(low[single], cells.where, account, "row")
    return np.where(np.isnan(low)[:, None], [0, np.inf], np.column_stack([low, high]))


def _data_rows(inputs: JoinInputs, columns: Columns, own: list[str], account: Account) -> Array:
    """A row with neither an area's code nor a count is a note, a header again, or empty."""
    code, count = (columns.chosen[f] for f in (inputs.table_id_field, inputs.count_field))
    matched = (match_codes(own, code.values)[0] != UNMATCHED)[code.index]
    if not matched.any():
        raise InputError(
            f"No code in '{inputs.table_id_field}' of table '{columns.name}', such as "
            f"{quoted(map(exact, code.values), 3)}, is in '{inputs.id_field}' of layer "
            f"'{inputs.areas.name}', which has {quoted(own, 3)}. Choose fields that hold the same "
            "kind of code."
        )
    too_long = np.flatnonzero(columns.too_long & matched)
    if len(too_long):
        raise InputError(
            f"Table '{columns.name}' has more cells than its header in "
            f"{columns.listing(too_long)}. Put quotes around values that hold the separator, or "
            "give each column a name."
        )
    marks = {*np.unique(count.index[matched]).tolist()}
    is_count = np.array([k in marks or _is_count(v) for k, v in enumerate(count.values)])
    empty_code, empty_count = (
        np.array([not exact(value) for value in factor.values])[factor.index]
        for factor in (code, count)
    )
    kept = matched | (is_count[count.index] & ~empty_count)
    notes = np.flatnonzero(~kept & ~(empty_code & empty_count))
    if len(notes):
        account.notes.append(
            f"Left out, with no known code and no count: {columns.listing(notes)} of "
            f"'{columns.name}', such as {quoted([exact(code.values[code.index[notes[0]]])])}."
        )
    uncoded = np.flatnonzero(kept & empty_code)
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


def _other_dimensions(columns: Columns, area: Array, chosen: list[Array]) -> dict[str, Factor]:
    """The columns that were not chosen and still tell rows apart. They may hold totals too."""
    first, base = groups_of([area, *chosen])
    if len(first) == len(area):
        return {}
    candidates: dict[str, Factor] = {}
    numeric = {}
    for name, raw in columns.others.items():
        if np.array_equal(raw.index, raw.index[first][base]):
            continue
        factor = raw.tidied()
        sample = factor.values[:: max(1, len(factor.values) // 200)]
        numeric[name] = sum(map(is_number, sample)) > len(sample) / 2
        # Numbers that name groups come back in most areas; numbers that measure do not.
        if not numeric[name] or (
            len(factor.values) <= _MOST_NUMBERED_LEVELS
            and len(groups_of([area, factor.index])[0]) * 2 >= (area.max() + 1) * len(factor.values)
        ):
            candidates[name] = factor

    def combinations(without: str | None) -> int:
        keys = [factor.index for name, factor in candidates.items() if name != without]
        return len(groups_of([base, *keys])[0])

    most = combinations(None)
    for name in sorted(candidates, key=lambda n: (not numeric[n], -len(candidates[n].values))):
        if combinations(name) == most:
            del candidates[name]
    return candidates


def _areas_of(
    inputs: JoinInputs, code: Factor, own: list[str], keys: list[Array], account: Account
) -> tuple[Array, list[str]]:
    area, loosely = match_codes(own, code.values)
    spelling = Factor([folded(value) for value in code.values], np.arange(len(area))).tidied().index
    # Two spellings with rows for the same cell are two places, as state 1 and county 001 are.
    rows = np.flatnonzero(area[code.index] >= 0)
    first, cell = groups_of([area[code.index[rows]], *(key[rows] for key in keys)])
    spelt = spelling[code.index[rows]]
    contested = np.isin(area, area[code.index[rows][spelt != spelt[first][cell]]])
    strict = np.isin(area, area[~loosely])
    area = np.where(contested & loosely, np.where(strict, UNMATCHED, UNCLEAR), area)

    unclear = np.flatnonzero(area == UNCLEAR)
    if len(unclear):
        raise InputError(
            f"It is not clear which area {quoted(exact(code.values[k]) for k in unclear)} in "
            f"'{inputs.table_id_field}' of table '{inputs.table.name}' is: some codes differ only "
            "in leading zeros, case or spaces. Write them as in the boundaries, as text."
        )
    respelt = [k for k in np.flatnonzero(area >= 0) if exact(code.values[k]) != own[area[k]]]
    if respelt:
        account.notes.append(
            f"Matched {counted(len(respelt), 'code')} in spite of leading zeros, case or spaces, "
            f"such as '{exact(code.values[respelt[0]])}' to '{own[area[respelt[0]]]}'."
        )
    unmatched = np.flatnonzero(area == UNMATCHED)
    _, once, place = np.unique(spelling[unmatched], return_index=True, return_inverse=True)
    area[unmatched] = len(own) + place
    return area[code.index], own + [exact(code.values[k]) for k in unmatched[once]]


def _without_copies(cube: Cube, columns: Columns, account: Account) -> Cube:
    """Also adds up the rows that no dimension tells apart."""
    first, cell = cube.groups()
    rows = np.arange(len(cell))
    if len(first) == len(rows):
        return cube
    cases = cube.ends[:, CASES, LOW]
    originals = groups_of([cell, np.unique(columns.fingerprint, return_inverse=True)[1]])[0]
    copies, extra = np.setdiff1d(rows, originals), np.setdiff1d(rows, first)
    is_line_list = bool(np.all(cube.ends[:, CASES] == 1))
    if len(copies) and not is_line_list:
        once = len(originals) == len(first)
        account.warnings.append(
            f"Table '{columns.name}' has the same row twice: {columns.listing(copies)}, with "
            f"{amount(cases[copies].sum())} cases, repeat earlier rows in every cell. "
            + (
                "Each is counted once. If they are further cases, add them up in the table."
                if once
                else "They are added up, as other rows that share an area are. If they are copies, "
                "delete them."
            )
        )
        if once:
            return cube.of(originals)
    elif len(extra) < len(first) / 2 and not is_line_list:
        account.warnings.append(
            f"In table '{columns.name}', {columns.listing(extra)}, with "
            f"{amount(cases[extra].sum())} cases, repeat the area, period and stratum of earlier "
            "rows. They are added up. If one is a correction of the other, delete the old one."
        )
    else:
        account.notes.append(f"Added up {counted(len(extra), 'row')} to others of the same area.")
    refuse_unmarked_totals(replace(cube, keys={**cube.keys, "\0": rows}), "\0", columns.name)
    return cube.summed()
