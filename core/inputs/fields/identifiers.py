"""Signs that a field of amounts holds the features' ids or row numbers."""

from __future__ import annotations

import re

import numpy as np

from ...arrays import Array
from ...run_log import RunLog

LOOKS_LIKE_AN_ID = "looks like an id or a row number"
_NAMED_AS_ID = re.compile(
    r"(.*[^a-z])?(f?id|[ogu]id|objectid|rowid|geoid|fips|code|zip|zipcode|postcode)[\d_]*"
    r"|row|index|cat"
)
_FEWEST = 3


def warn_of_identifiers(field: str, where: str, values: Array, run_log: RunLog) -> None:
    if reason := sign_of_identifiers(field, values[np.isfinite(values)]):
        run_log.warnings.append(
            f"{where} {LOOKS_LIKE_AN_ID}, and not an amount: {reason}. If it is one, this map "
            "means nothing: choose another field."
        )


def sign_of_identifiers(field: str, values: Array) -> str:
    """An id is whole, and comes once, or once for each period or age."""
    different, first, times = np.unique(values, return_index=True, return_counts=True)
    if len(different) < _FEWEST or (different % 1).any():
        return ""
    if np.mean(times == np.median(times)) < 0.9 and np.mean(times == times.max()) < 0.5:
        return ""
    # Real counts may well be consecutive, but seldom many of them, or in the order of the rows.
    in_a_run = np.mean(np.diff(different) == 1)
    in_order = len(different) >= 8 and (np.diff(first) > 0).all()
    # Row numbers fill much of their span, even in a selection.
    evenly = np.mean(times == np.median(times)) >= 0.9 and np.ptp(different) < 20 * len(different)
    if evenly and ((in_order and in_a_run >= 0.8) or (len(different) >= 12 and in_a_run >= 0.95)):
        return f"it counts from {different[0]:.0f} to {different[-1]:.0f}"
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", field.strip()).lower()
    return "going by its name" if _NAMED_AS_ID.fullmatch(words) else ""
