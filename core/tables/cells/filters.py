"""Using only some of a table's rows: `cause=Asthma; year!=2020`."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...run_log import RunLog
from ...wording import quoted
from ..codes import bare, exact, folded
from .columns import Columns

_NEXT = re.compile(r"[;\n](?=[^;=\n]+(?:=|<>))")  # a value may hold a semicolon too
_CONDITION = re.compile(r"(.+?)(!=|<>|(?<![<>])==?)(.*)", re.DOTALL)


@dataclass(frozen=True)
class Condition:
    field: str
    values: Sequence[str]  # any of them
    keeps: bool


def conditions(text: str | None) -> list[Condition]:
    values = defaultdict(list)
    for part in filter(str.strip, _NEXT.split((text or "").strip().rstrip(";"))):
        if not (found := _CONDITION.fullmatch(part.strip())):
            raise InputError(
                f"'{part.strip()}' is no filter (TABLE_FILTER). Write field=value or field!=value, "
                "with semicolons between several."
            )
        values[found[1].strip().strip("\"'"), found[2][0] == "="].append(found[3].strip())
    return [Condition(field, listed, keeps) for (field, keeps), listed in values.items()]


def filtered(columns: Columns, chosen: Sequence[Condition], run_log: RunLog) -> Columns:
    kept = np.ones(len(columns.number), dtype=bool)
    for condition in chosen:
        where, factor = columns.where(condition.field), columns.required(condition.field)
        hit = np.zeros(len(factor.values), dtype=bool)
        for value in condition.values:
            hits = ([form(own) == form(value) for own in factor.values] for form in (folded, bare))
            if not (found := next(filter(any, hits), None)):
                raise InputError(
                    f"{where} has no '{value}', which the filter asks for (TABLE_FILTER). It has "
                    f"{quoted(map(exact, factor.values), 12)}."
                )
            hit |= found
        kept &= hit[factor.index] == condition.keeps
    if not kept.any():
        raise InputError(f"No row of '{columns.name}' passes all of the filter (TABLE_FILTER).")
    if chosen:
        run_log.notes.append(
            f"The filter on {quoted(each.field for each in chosen)} keeps {kept.sum():,} of the "
            f"{len(kept):,} rows of '{columns.name}'."
        )
    return columns.of(np.flatnonzero(kept))
