"""Signs that a column of counts holds something else."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...run_log import RunLog
from ...wording import amount, counted
from ..fields.identifiers import LOOKS_LIKE_AN_ID
from ..population.plausibility import is_doubted

_NAMED_AS_RATE = re.compile(
    r"(?<![a-z])(rates?|ratio|smr|sir|pct|taux|tasa|taxa)(?![a-z])|rate$|per[_ ]?\d|100k|percent|%"
    r"|prevalence|incidence|inzidenz"
)


def check_counts(
    field: str, counts: Array, sizes: Array, listing: Callable[[Array], str], run_log: RunLog
) -> None:
    """`counts` are NaN where they are not known exactly."""
    known = np.flatnonzero(np.isfinite(counts))
    if not len(known):
        return
    counts, sizes = counts[known], sizes[known]
    fractional = np.abs(counts - np.round(counts)) > 1e-6
    if fractional.any():
        run_log.notes.append(
            f"'{field}' is fractional in {counted(fractional.sum(), 'area')}; used as it is."
        )
    if is_doubted(run_log) or any(LOOKS_LIKE_AN_ID in line for line in run_log.warnings):
        return  # The cause is already named.
    if reason := sign_of_rates(field, counts, sizes, fractional.mean() > 0.5):
        run_log.warnings.append(
            f"'{field}' looks like rates, not counts: {reason}. If so, this map is wrong: "
            "multiply the rates by the population first."
        )
        return
    # Expected cases as the population are passed in about half of the areas.
    above = np.flatnonzero(counts > np.maximum(sizes, 2))
    if 0 < len(above) <= max(1, len(counts) / 20) and np.median(counts / sizes) < 0.25:
        first = above[0]
        run_log.warnings.append(
            f"'{field}' is above the population in {listing(known[above])}, such as "
            f"{amount(counts[first])} among {amount(sizes[first])} people, and far below it "
            "elsewhere. Check both numbers. If the cases are of visitors, the rate for each "
            "resident means little there."
        )


def sign_of_rates(field: str, counts: Array, sizes: Array, fractional: bool) -> str:
    """Counts rise in step with the population, and rates do not."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", field).lower()
    named = bool(_NAMED_AS_RATE.search(words))
    if fractional and (named or counts.max() <= 1):
        return "going by its name or its fractional values"
    positive = counts > 0
    # Small counts are flat too, once their zeros are left out.
    if positive.sum() < 5 or not (fractional or named or np.median(counts) >= 3):
        return ""
    log_count, log_size = np.log(counts[positive]), np.log(sizes[positive])
    # One wrong population would decide the slope.
    away = np.abs(log_size - np.median(log_size))
    usual = away <= max(6 * np.median(away), 1)
    log_count, log_size = log_count[usual], log_size[usual]
    if usual.sum() < 5 or log_size.std() < 0.05:
        return "going by its name" if named else ""
    slope = np.cov(log_size, log_count)[0, 1] / log_size.var(ddof=1)
    error = (log_count - slope * log_size).std() / log_size.std() / np.sqrt(len(log_size) - 2)
    flat = log_count.var() < 0.55 * (log_count - log_size).var()
    if (flat and (fractional or slope + 4 * error < 1)) or (named and slope - 2 * error < 0.4):
        return "it does not rise with the population"
    return ""
