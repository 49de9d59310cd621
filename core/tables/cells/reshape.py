"""Tables of other shapes made long: columns for periods or areas, and several keys in one cell."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...inputs.time.periods import read_any_timeline
from ...run_log import RunLog
from ...wording import counted, quoted
from ..codes import exact, match_codes
from ..groups.dimensions import other_dimensions
from ..labels import may_be_total, names_parent, names_time
from ..sources import JoinInputs
from .columns import HEADER, Columns, Factor

_WITH_PARENT = re.compile(r"(\D+?) ?[,(] ?([^\d,()]+)\)?")
_WORDS = re.compile(r"[^\W_]+")


def packed_names(field: str) -> list[str]:
    """Of a header such as Eurostat's `freq,unit,geo\\TIME_PERIOD`."""
    names = [name.strip() for name in field.partition("\\")[0].split(",")]
    return names if len(names) > 1 and all(names) else []


def unpacked(inputs: JoinInputs, columns: Columns, own: list[str], run_log: RunLog) -> Columns:
    """With each part of a packed code as a column, and the code's own part in its place."""
    field, names = inputs.table_id_field, packed_names(inputs.table_id_field)
    if not names:
        return columns
    code = columns.chosen[field]
    cut = [exact(value).split(",") for value in code.values]
    if sum(len(parts) == len(names) for parts in cut) <= len(cut) / 2:
        return columns
    cut = [parts if len(parts) == len(names) else [",".join(parts)] * len(names) for parts in cut]
    parts = {name: Factor(values, code.index).tidied() for name, values in zip(names, zip(*cut))}
    best = max(parts, key=lambda name: count_matches(own, parts[name].values))
    if count_matches(own, code.values) > count_matches(own, parts[best].values):
        return columns
    run_log.notes.append(
        f"Each cell of '{field}' is split at its commas. The area's code is the part '{best}'."
    )
    return replace(columns, others={**parts, **columns.others}).choosing(field, parts[best])


def with_larger_areas(
    inputs: JoinInputs, columns: Columns, own: list[str], run_log: RunLog
) -> Columns:
    """With the state of 'Washington, AL' or 'Washington (AL)' as a column, for the namesakes."""
    field, code = inputs.table_id_field, columns.chosen[inputs.table_id_field]
    cut = [_WITH_PARENT.fullmatch(exact(value)) for value in code.values]
    parents = [found[2] if found else "" for found in cut]
    if sum(map(bool, cut)) <= len(cut) / 2 or len(set(parents)) > len(cut) / 2:
        return columns
    alike = sum(bool(_WITH_PARENT.fullmatch(name)) for name in own)
    if max(alike, count_matches(own, code.values)) > len(own) / 2:
        return columns
    run_log.notes.append(
        f"Each cell of '{field}' is taken as a name and its larger area, such as "
        f"{quoted(filter(None, parents), 3)}."
    )
    names = [found[1] if found else value for found, value in zip(cut, code.values)]
    others = {**columns.others, f"region in {field}": Factor(parents, code.index).tidied()}
    return replace(columns, others=others).choosing(field, Factor(names, code.index).tidied())


def count_matches(own: list[str], codes: Sequence[Any]) -> int:
    return int(np.count_nonzero(match_codes(own, codes)[0] >= 0))


def stacked(
    inputs: JoinInputs, columns: Columns, own: list[str], run_log: RunLog
) -> tuple[JoinInputs, Columns]:
    """A row for each of the count fields, and the inputs that describe that long table."""
    fields, rows = inputs.count_fields, len(columns.number)
    if not fields:
        return inputs, columns
    name = fields[0] if len(fields) == 1 else f"{fields[0]} ... {fields[-1]}"
    long = replace(inputs, count_field=name, count_fields=())
    if inputs.table_id_field:
        labels, long = list(fields), replace(long, period_field=HEADER)
        _log_periods(inputs, run_log)
    else:
        labels, long = _area_names(fields, own), replace(long, table_id_field=HEADER)
        run_log.notes.append(
            f"Each of {counted(len(fields), 'count field')} is an area, such as '{labels[0]}'."
        )

    kept = dict(columns.chosen)
    places: dict[Any, int] = {}
    counts = np.empty((rows, len(fields)), dtype=np.int32)
    for column, field in enumerate(fields):
        factor = kept.pop(field)
        place = [places.setdefault(value, len(places)) for value in factor.values]
        counts[:, column] = np.array(place)[factor.index]
    row, header = np.divmod(np.arange(counts.size, dtype=np.int32), len(fields))
    chosen, others = (
        {name: Factor(factor.values, factor.index[row]) for name, factor in group.items()}
        for group in (kept, _telling(inputs, columns))
    )
    chosen.update({HEADER: Factor(labels, header), name: Factor(list(places), counts.ravel())})
    by_row = (each[row] for each in (columns.number, columns.fingerprint, columns.too_long))
    return long, Columns(columns.name, chosen, others, *by_row)


def _telling(inputs: JoinInputs, columns: Columns) -> dict[str, Factor]:
    """The other columns, without the counts that were not chosen, which may be thousands."""
    keys = inputs.period_field, inputs.year_field, *inputs.stratum_fields
    code = columns.chosen.get(inputs.table_id_field)
    area = code.index if code else np.zeros(len(columns.number), dtype=int)
    apart = other_dimensions(columns, area, [columns.chosen[key].index for key in keys if key])
    return {
        name: factor
        for name, factor in columns.others.items()
        if name in apart or names_time(name) or names_parent(name) or not factor.is_numeric
    }


def _log_periods(inputs: JoinInputs, run_log: RunLog) -> None:
    fields = [field for field in inputs.count_fields if not may_be_total(field)]
    text = f"Each of the count fields is a period: {quoted(inputs.count_fields)}."
    if inputs.year_field or len(fields) < 2 or read_any_timeline(fields):
        run_log.notes.append(text)
    else:
        run_log.warnings.append(
            f"{text} But they do not read as periods. If they are areas, choose no code in the "
            "table (TABLE_ID_FIELD). If they are groups such as ages, choose their total as the "
            "count (COUNT_FIELD)."
        )


def _area_names(headers: Sequence[str], own: list[str]) -> list[str]:
    """Less the words that all share, but for those that the areas' own names have."""
    words = [list(_WORDS.finditer(header)) for header in headers]
    compared = [found for found, header in zip(words, headers) if not may_be_total(header)] or words

    def shared(step: int) -> int:
        columns = zip(*([word[0].lower() for word in found[::step]] for found in compared))
        same = [len(set(column)) == 1 for column in columns]
        return [*same[:-1], False].index(False)

    def names(before: int, after: int) -> list[str]:
        return [
            header[found[before].start() : found[-1 - after].end()]
            if 0 < before + after < len(found)
            else header
            for header, found in zip(headers, words)
        ]

    options = [names(b, a) for b in range(shared(1), -1, -1) for a in range(shared(-1), -1, -1)]
    return max(options, key=lambda option: count_matches(own, option))
