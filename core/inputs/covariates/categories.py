"""Text fields as categories."""

from __future__ import annotations

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ..fields.cells import is_missing, is_number, text_of, tidy
from ..fields.marks import Marks
from ..sources import Features


def holds_categories(features: Features, field: str, marks: Marks) -> bool:
    """A column of numbers with a stray word in it is a mistake, and not a set of categories."""
    if set(map(type, features.column(field))) <= {int, float, type(None)}:
        return False
    present = [value for value in features.column(field) if not _is_absent(value, marks)]
    numbers = sum(is_number(value) or tidy(text_of(value)) in marks.zero.texts for value in present)
    return numbers * 2 < len(present)


def read_categories(
    features: Features, field: str, feature: Array, people: Array, marks: Marks
) -> tuple[Array, tuple[str, ...]]:
    """Each area's category or NaN, and their names, from the most to the least populous."""
    raw = [features.column(field)[index] for index in feature]
    keys = [None if _is_absent(value, marks) else tidy(str(value)) for value in raw]
    names: dict[str, str] = {}
    sizes: dict[str, float] = {}
    for key, value, size in zip(keys, raw, people):
        if key is not None:
            names.setdefault(key, " ".join(str(value).split()))
            sizes[key] = sizes.get(key, 0) + size
    most = min(limits.MAX_CATEGORIES, max(len(raw) * 2 // 3, 2))
    if len(names) > most:
        raise InputError(
            f"{features.where(field)} is text with {len(names):,} different values, such as "
            f"'{next(iter(names.values()))}'. For these areas the limit is {most} categories. "
            "Group the values into fewer, or take the field off the covariates."
        )
    order = sorted(names, key=lambda key: (-sizes[key], key))
    codes = np.array([np.nan if key is None else order.index(key) for key in keys], dtype=float)
    return codes, tuple(names[key] for key in order)


def _is_absent(value: object, marks: Marks) -> bool:
    text = tidy(text_of(value))
    # 'None' is a usual class, beside 'Low' and 'High'.
    return text in marks.missing.texts or (is_missing(value) and text != "none")
