"""Which of a population table's groups and periods belong to each of the cases'."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...inputs.time.matching import days_of, matching
from ...inputs.time.periods import read_any_timeline
from ...run_log import RunLog
from ...wording import quoted
from ..codes import folded, match_codes
from ..groups.totals import Dimension
from ..labels import is_unknown, span_of
from ..sources import JoinInputs
from ..time.periods import Times


def same_groups(
    ours: Dimension, theirs: Dimension, table: str, run_log: RunLog
) -> tuple[Dimension, Array]:
    """The cases' groups and those that only have people; and which each of the people's is."""
    finest, given = np.flatnonzero(ours.finest), np.flatnonzero(theirs.finest)
    labels = [ours.labels[k] for k in finest]
    found = match_codes(labels, [theirs.labels[k] for k in given])[0]
    level, every = np.zeros(len(theirs.labels), dtype=int), list(ours.labels)
    pairs, apart = [], []
    for k, place in zip(given, found):
        label = theirs.labels[k]
        holders = [n for n, other in enumerate(labels) if _lies_in(label, other)]
        # Punctuation tells 5+ from <5 and from 5.
        if place >= 0 and span_of(label) == span_of(labels[place]):
            level[k] = finest[place]
        elif len(holders) == 1:
            level[k] = finest[holders[0]]
            pairs.append(f"'{label}' in '{labels[holders[0]]}'")
        else:
            level[k] = len(every)
            every.append(label)
            apart.append(label)
    lacking = [ours.labels[k] for k in np.setdiff1d(finest, level[given])]
    lacking = [label for label in lacking if not is_unknown(label)]
    straddling = [label for label in apart if any(_overlap(label, other) for other in labels)]
    if (lacking and apart) or straddling:
        raise InputError(
            f"The groups of '{ours.name}' differ: the cases have {quoted(lacking or labels)}, and "
            f"table '{table}' has {quoted(straddling or apart)}. Label them alike in both."
        )
    if pairs:
        run_log.notes.append(f"The people of '{ours.name}' are counted so: {', '.join(pairs)}.")
    if apart:
        run_log.notes.append(
            f"The groups {quoted(apart)} of '{ours.name}' have people and no case."
        )
    return replace(ours, labels=every), level


def _lies_in(label: str, other: str) -> bool:
    """As 5-9 does in 0-14, and F in Female."""
    inner, outer = span_of(label), span_of(other)
    if inner and outer:
        return outer[0] <= inner[0] and inner[1] <= outer[1]
    short, long = sorted((folded(label), folded(other)), key=len)
    return len(short) == 1 and short.isalpha() and long.startswith(short)


def _overlap(label: str, other: str) -> bool:
    one, two = span_of(label), span_of(other)
    return bool(one and two and one[0] <= two[1] and two[0] <= one[1])


def period_weights(
    inputs: JoinInputs, given: list[str], times: Times | None, table: str, run_log: RunLog
) -> Array:
    """Of each of the people's periods, in each of the output's."""
    periods = times.periods if times else [""]
    if len(given) == 1:
        return np.ones((len(periods), 1))
    if times is None:
        run_log.warnings.append(
            f"Table '{table}' has the people of {quoted(given)}, and the cases have no period. The "
            "population is their mean. To use one, filter the table (TABLE_FILTER)."
        )
        return np.full((1, len(given)), 1 / len(given))
    found = _periods_of(given, periods if inputs.period_field else times.labels, table, run_log)
    if not inputs.period_field:
        found = found[-1:] if inputs.cumulative else list(dict.fromkeys(found))
    weights = np.zeros((len(found), len(given)))
    for row, places in enumerate(found):
        weights[row, list(places)] = 1 / len(places)
    return weights if inputs.period_field else weights.sum(axis=0, keepdims=True)


def _periods_of(
    given: list[str], wanted: Sequence[str], table: str, run_log: RunLog
) -> list[tuple[int, ...]]:
    same = match_codes(given, wanted)[0]
    if (same >= 0).all():
        return [(place,) for place in same.tolist()]
    ours, theirs = read_any_timeline(wanted), read_any_timeline(given)
    if not (ours and theirs and ours.extents() and theirs.extents()):
        raise InputError(
            f"Table '{table}' has the people of {quoted(given)}, and none for "
            f"{quoted(wanted[k] for k in np.flatnonzero(same < 0))}. Label the periods alike in "
            "both tables, or keep the people of one (TABLE_FILTER)."
        )
    found, days = matching(theirs, ours), days_of(theirs)
    nearest = [int(np.abs(days - day).argmin()) for day in days_of(ours)]
    if lacking := [k for k, places in enumerate(found) if not places]:
        run_log.warnings.append(
            f"Table '{table}' has no people for {quoted(wanted[k] for k in lacking)}. The nearest "
            f"period's are used: those of {quoted(given[nearest[k]] for k in lacking)}."
        )
    else:
        run_log.notes.append(
            f"Periods take their people by date: {wanted[0]} has those of {given[found[0][0]]}."
        )
    return [tuple(places or [near]) for places, near in zip(found, nearest)]
