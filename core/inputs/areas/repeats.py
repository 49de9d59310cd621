"""Features that are one area several times over: repeated by a join, or split into their parts."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...grid.outlines import Outlines
from ...run_log import RunLog
from ...wording import counted
from ..fields.cells import text_of
from ..sources import Features

# Fields that a program fills in anew for each part.
_OF_THE_ROW = re.compile(
    r"fid|objectid|^oid$|uuid|globalid|part|area|perim|leng|shape|^[xy]$", re.I
)
_LEADING_NUMBER = re.compile(r"\s*\d+(\.\d+)?")
_BY_CHANCE = 1e-4


def first_of_same_shape(outlines: Outlines) -> Array:
    """For each shape, the first that is the same, whichever way its rings run."""
    boxes = outlines.boxes()
    span = np.ptp(boxes.reshape(-1, 2), axis=0).max()
    starts = outlines.shape_starts()
    # The halves of a square have the same box and surface, but not the same centre.
    start, end, owner = outlines.edges()
    start, end = ((ends - outlines.points[starts][owner]) / span for ends in (start, end))
    cross = start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]
    moments = np.column_stack([np.bincount(owner, cross * (start + end)[:, k]) for k in (0, 1)])
    surfaces = np.maximum(np.bincount(owner, cross), 1e-300)
    centres = moments / (3 * surfaces[:, None]) + outlines.points[starts] / span
    keys = np.round(np.column_stack([boxes / span, centres, np.sqrt(surfaces)]) + np.pi, 7)
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first[same.ravel()]


def warn_of_repeats(areas: Features, feature: Array, outlines: Outlines, run_log: RunLog) -> bool:
    repeats = np.flatnonzero(first_of_same_shape(outlines) != np.arange(len(feature)))
    if len(repeats):
        run_log.warnings.append(
            f"Polygons repeat in layer '{areas.name}': about {len(repeats) / len(feature):.1%} of "
            f"the features have the shape of an earlier one: {areas.listing(feature[repeats], 5)}. "
            "Each row is taken as an observation of its own, so the map is of the mean row. Rows "
            "for ages or sexes must be added up first: "
            "use 'Join a table to areas' (ssd:jointable), or give the areas' code as POOL_FIELD. "
            "For years, use ssd:spacetime. Remove only rows that are copies."
        )
    return bool(len(repeats))


def warn_of_split_areas(
    areas: Features, count_field: str, counts: Array, feature: Array, run_log: RunLog
) -> bool:
    """Sharing a count is no sign. Sharing it wherever a code or a name is shared is one."""
    rows = [int(row) for row in feature if counts[row] > 0]
    if len(set(counts[rows])) in (1, len(rows)):
        return False
    for field, column in areas.columns.items():
        groups = _repeated(rows, (text_of(column[row]) or row for row in rows))
        if field == count_field or not groups or any(np.ptp(counts[g]) for g in groups):
            continue
        if _is_made_from([column[row] for row in rows], counts[rows]):
            continue
        if _agree_in_all(areas, groups) or _chance(groups, rows, counts) < _BY_CHANCE:
            parts = [row for group in groups for row in group]
            run_log.warnings.append(
                f"{counted(len(groups), 'area')} of layer '{areas.name}' may be split into parts "
                f"that each repeat the whole count: {areas.listing(parts, most=20)} agree in "
                f"'{field}' and '{count_field}'. If so, their cases are counted several times and "
                f"this map is wrong: dissolve them by '{field}', or give it as POOL_FIELD."
            )
            return True
    return False


def _repeated(rows: Sequence[int], keys: Iterable[Hashable]) -> list[list[int]]:
    groups = defaultdict(list)
    for row, key in zip(rows, keys):
        groups[key].append(row)
    return [group for group in groups.values() if len(group) > 1]


def _is_made_from(values: Sequence[Any], counts: Array) -> bool:
    """As a copy of the count is, or a multiple."""
    numbers = [_LEADING_NUMBER.match(text_of(value)) for value in values]
    pairs = sorted({(count, float(found[0])) for count, found in zip(counts, numbers) if found})
    return len(pairs) > 1 and all(a[0] < b[0] and a[1] < b[1] for a, b in zip(pairs, pairs[1:]))


def _agree_in_all(areas: Features, groups: list[list[int]]) -> bool:
    return all(
        len({text_of(column[row]) for row in group}) == 1
        for field, column in areas.columns.items()
        if not _OF_THE_ROW.search(field) or not _is_numeric(column)
        for group in groups
    )


def _is_numeric(column: Sequence[Any]) -> bool:
    return all(value is None or _LEADING_NUMBER.fullmatch(text_of(value)) for value in column)


def _chance(groups: list[list[int]], rows: Sequence[int], counts: Array) -> float:
    """That separate areas would agree in their counts as these do."""
    later = {row for group in groups for row in group[1:]}
    tally = Counter(counts[row] for row in rows if row not in later)
    agreeing = sum(number**2 for number in tally.values()) / sum(tally.values()) ** 2
    return float(agreeing ** len(later))
