"""Signs that counts over time are running totals."""

from __future__ import annotations

import re

import numpy as np
from scipy.special import gammaln

from ...arrays import Array
from ...run_log import RunLog

_FEW_FALLS = 0.08  # of the changes
_FEW_PERIODS = 4
_FAR_LIKELIER = 7  # a log ratio. At 4, three months of a real dengue season would pass
_NAMED_SO = re.compile(r"[ck]umul|(?<![a-z])cum(_|cases|deaths|\b)", re.IGNORECASE)


def restarts(counts: Array) -> Array:
    """The steps at which running totals start again nearly everywhere, as each year's may.

    `counts` is (areas, periods) in the order of time, and NaN where unknown.
    """
    both = np.isfinite(counts[:, :-1] + counts[:, 1:])
    before, after = np.where(both, counts[:, :-1], 0), np.where(both, counts[:, 1:], 0)
    nearly_all = (after < before).sum(axis=0) > 0.8 * (before > 0).sum(axis=0)
    return nearly_all & (after.sum(axis=0) < 0.6 * before.sum(axis=0))


def warn_of_running_totals(counts: Array, where: str, run_log: RunLog) -> None:
    """`counts` is (areas, periods) in the order of time, and NaN where not known exactly."""
    if _are_running_totals(counts, bool(_NAMED_SO.search(where))):
        run_log.warnings.append(
            f"{where} almost never falls from one period to the next, so it may be cumulative "
            "(running totals). If so, each case is counted many times, and the map and its trend "
            "are wrong. Give each period's new cases, or join the table with 'Counts are running "
            "totals' (CUMULATIVE)."
        )


def _are_running_totals(counts: Array, is_named_so: bool) -> bool:
    """They hardly ever fall, and are smoother than counts that really rise.

    Our own heuristic. Residuals are taken from the product of an area's and a period's effect.
    Separate counts have independent ones, whose steps vary as much as two of them together; in
    running totals each carries the one before. The tests simulate both kinds.
    """
    counts = counts[np.nansum(counts, axis=1) > 0]
    if counts.shape[1] < 3 - is_named_so or not len(counts):
        return False
    steps, again = np.diff(counts), restarts(counts)
    steps[:, again] = np.nan
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if again.mean() > 0.3 or rises < 8 or falls > _FEW_FALLS * (rises + falls):
        return False
    if is_named_so or (counts.shape[1] <= _FEW_PERIODS and _steps_fit_better(counts)):
        return True
    # A fall where a rise well beyond the noise was due is a revision, and would swamp the rest.
    before = np.where(np.isnan(steps), 0, np.maximum(counts[:, :-1], 0))
    due = before * np.nansum(steps, axis=0) / np.maximum(before.sum(axis=0), 1)
    revised = ((steps < 0) & (due > 3 * np.sqrt(2 * before))).any(axis=1)
    if revised.mean() < 0.25:
        counts, steps = counts[~revised], steps[~revised]

    known, by_period = np.isfinite(counts), np.ones(counts.shape[1])
    for _ in range(5):
        # Or the largest period's noise would be in all of an area's residuals.
        weight = 1 / np.sqrt(by_period + 0.01)
        by_area = np.nansum(counts * weight, axis=1) / (known @ (by_period * weight))
        by_period = np.nansum(counts, axis=0) / np.maximum(by_area @ known, 1e-9)
    mean = np.outer(by_area, by_period)
    mean[mean < 0.5] = np.nan
    residual = counts - mean
    in_steps = np.diff(residual) ** 2 / (mean[:, 1:] + mean[:, :-1])
    in_steps = in_steps[np.isfinite(in_steps + steps)]
    if len(in_steps) < 8:
        return False
    dispersion = np.nanmean(residual**2 / mean) * len(by_period) / (len(by_period) - 1)
    by_chance = np.exp(-3 * np.sqrt(3 / len(in_steps)))
    return bool(in_steps.mean() < min(0.75, by_chance) * max(1, dispersion))


def _steps_fit_better(counts: Array) -> bool:
    """Whether none falls, and their steps are far likelier to be separate counts than they are.

    This sees more in a short series that is noisier than Poisson counts.
    """
    counts = counts[np.isfinite(counts).all(axis=1)]
    steps = np.diff(counts, prepend=0)
    if len(counts) < 8 or (steps < 0).any():
        return False
    return _log_likelihood(steps) > _log_likelihood(counts) + _FAR_LIKELIER


def _log_likelihood(counts: Array) -> float:
    """Negative binomial at its best size, around the product of an area's and a period's effect.

    The areas' effects are integrated out, by Laplace's method.
    """
    mean = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum() + 1e-9

    def at(size: float) -> float:
        ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
        share = mean / (mean + size)
        fit = ways + counts * np.log(share) - size * np.log1p(mean / size)
        return float(fit.sum() - np.log(size * share.sum(axis=1)).sum() / 2)

    return max(map(at, np.geomspace(0.3, 1e5, 30)))
