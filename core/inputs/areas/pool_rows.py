"""Which rows are pooled, and what each pool reported. One rule holds for the whole layer."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from math import lgamma, log

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...likelihoods import Family
from ...likelihoods.outcomes import Outcomes
from ...run_log import RunLog
from ...wording import counted
from ..fields.cells import is_missing, text_of
from ..sources import Features, Inputs
from .attributes import Table

# The chance of what a reading does not expect: a mistyped count, an empty row, a lopsided split.
_UNEXPECTED = 0.02
_PRIOR_ODDS_OF_JOINT = 3


@dataclass(frozen=True)
class PooledRows:
    table: Table  # a pool's numbers are in its leading row
    lead: Array  # of each row: its pool's first row that has a surface, or else itself
    own_population: Array  # of each row; NaN where its pool's is not given row by row


def pool_rows(
    inputs: Inputs, table: Table, shape: Array, period: Array, family: Family, run_log: RunLog
) -> PooledRows:
    """Rows with the same polygon have the same `shape`, and those with none have -1."""
    areas, field, seen = inputs.areas, str(inputs.pool_field), table.outcomes
    pools = _find_pools(areas, field, shape >= 0, period, run_log)
    lead = np.arange(len(shape))
    for pool in pools:
        lead[pool] = pool[0]

    low, high, added = _pool_counts(areas, field, pools, seen, shape, family, run_log)
    if added:
        _warn_of_absent_rows(areas, field, lead, shape, run_log)
    population, own = None, np.full(len(shape), np.nan)
    if table.population is not None:
        summed = _are_own_sizes(areas, "population", table.population, pools, period, None, run_log)
        population = _totals(table.population, pools, summed)
        if summed:
            own = np.where(np.isnan(population[lead]), np.nan, table.population)
    # The positives are among those tested, so rows that are alike in them go as their counts do.
    summed = _are_own_sizes(areas, "number tested", seen.size, pools, period, added, run_log)
    tested, errors = _totals(seen.size, pools, summed), _totals(seen.standard_error, pools, False)
    pooled = Table(Outcomes(low, high, tested, errors), population, family.is_present(low))
    return PooledRows(pooled, lead, own)


def _find_pools(
    areas: Features, field: str, drawn: Array, period: Array, run_log: RunLog
) -> list[Array]:
    """The rows of each pool in each period, those with a surface first."""
    groups = defaultdict(list)
    for row, (value, when) in enumerate(zip(areas.column(field), period.tolist())):
        if not is_missing(value):
            groups[text_of(value).strip(), when].append(row)
    # Zero is how a numeric field says 'in no pool', unless the pools are just numbered from it.
    zeros = [len(rows) for (value, _), rows in groups.items() if value == "0"]
    others = [len(rows) for (value, _), rows in groups.items() if value != "0"]
    zero_is_none = max(zeros, default=0) > max(others, default=np.bincount(period).max() / 2)
    if zero_is_none:
        run_log.notes.append(f"The {sum(zeros):,} features with 0 in '{field}' are in no pool.")
    pools = [
        np.array(sorted(rows, key=lambda row: not drawn[row]))
        for (value, _), rows in groups.items()
        if len(rows) > 1 and not (zero_is_none and value == "0")
    ]
    run_log.notes.append(
        f"Pooled by '{field}'{', over all periods' * bool(period.any())}: "
        f"{counted(sum(map(len, pools)), 'feature')} into {counted(len(pools), 'area')}, each with "
        "one count."
    )
    return pools


def _totals(values: Array, pools: list[Array], added: bool) -> Array:
    """With each pool's in its leading row. A sum that lacks a term is missing."""
    totals = values.copy()
    for pool in pools:
        totals[pool[0]] = values[pool].sum() if added else np.fmax.reduce(values[pool])
    return totals


def _pool_counts(
    areas: Features,
    field: str,
    pools: list[Array],
    seen: Outcomes,
    shape: Array,
    family: Family,
    run_log: RunLog,
) -> tuple[Array, Array, bool | None]:
    """The ends of each count; and whether rows were added up, or None if nothing repeats either."""
    filled = [pool[family.is_present(seen.high[pool])] for pool in pools]
    several = [rows for rows in filled if len(rows) > 1]
    differing = [rows for rows in several if np.ptp(seen.low[rows]) or np.ptp(seen.high[rows])]
    added = family.is_extensive and (
        2 * len(differing) > len(several) or _log_odds_of_joint(pools, seen, shape) < 0
    )
    if differing and not added:
        how_to_add = (
            " If each row has a count of its own, add them up first with 'Join a table to areas' "
            "(ssd:jointable)."
        )
        raise InputError(
            f"The {areas.listing(differing[0])} are one pool by '{field}', but their "
            "values differ, so it is not clear what the pool reported. Give its value in one of "
            f"its rows, or the same in all.{how_to_add * family.is_extensive}"
        )
    if several:
        run_log.notes.append(
            "The counts of a pool's rows differ, so they are added up."
            if added
            else "A value that is repeated in a pool's rows is taken once."
        )
    gaps = [row for pool in pools if seen.used[pool].any() for row in pool[~seen.used[pool]]]
    if added and gaps:
        run_log.notes.append(
            f"A pool's sum is missing where one of its rows has no count: {areas.listing(gaps)}."
        )
    elif gaps and family.is_extensive:
        run_log.notes.append(
            f"A pool's count is taken from its other rows where one is empty: "
            f"{areas.listing(gaps)}. If such a row's cases are not in that count, empty them all."
        )
    low, high = _totals(seen.low, pools, added), _totals(seen.high, pools, added)
    for pool in pools:
        low[pool[1:]] = high[pool[1:]] = np.nan
    return low, high, added if added or several else None


def _log_odds_of_joint(pools: list[Array], seen: Outcomes, shape: Array) -> float:
    """That a pool's count stands in one of its rows or in all, against each row having its own.

    Small counts often agree by chance, so agreement is weighed by how rarely a multinomial split
    of the pool's total would give it. The share of joint counts that are repeated has a uniform
    prior. This is our own heuristic, which tests/core/inputs/test_pools.py tests.
    """
    log_odds, lone, repeated = log(_PRIOR_ODDS_OF_JOINT), 0, 0
    for pool in pools:
        low, high = seen.low[pool], seen.high[pool]
        given, rows = high > 0, len(pool)
        if not given.any():
            continue
        count, alike = low[given][0], int(given.sum())
        if np.ptp(low[given]) or np.ptp(high[given]):
            log_odds += log(_UNEXPECTED)
        elif high[given][0] > count:
            continue  # Rows of any small counts show the same range.
        elif alike == 1:
            lone += 1
            in_one_row = 0 if np.isnan(low).any() else min(float(rows) ** (1 - count), 1)
            log_odds -= log(max(in_one_row, _UNEXPECTED))
            if in_one_row and not np.ptp(shape[pool]):
                log_odds += log(
                    _UNEXPECTED
                )  # Nobody writes a total under one sex, and 0 beside it.
        else:
            repeated += 1
            log_odds += log(_UNEXPECTED) * bool((high == 0).any())
            log_odds -= _log_chance_of_tie(count, alike, rows)
    return log_odds + lgamma(lone + 1) + lgamma(repeated + 1) - lgamma(lone + repeated + 2)


def _log_chance_of_tie(count: float, alike: int, rows: int) -> float:
    """That cases which fall evenly among `rows` give `alike` of them `count`, and the rest none."""
    if count % 1:
        return 2 * log(_UNEXPECTED)
    which = lgamma(rows + 1) - lgamma(alike + 1) - lgamma(rows - alike + 1)
    return which + lgamma(alike * count + 1) - alike * (lgamma(count + 1) + count * log(rows))


def _warn_of_absent_rows(
    areas: Features, field: str, lead: Array, shape: Array, run_log: RunLog
) -> None:
    """Where each polygon has a row for each sex or age, one with fewer lacks a part of its sum."""
    rows = Counter(key for key in zip(lead.tolist(), shape.tolist()) if key[1] >= 0)
    usual, polygons = Counter(rows.values()).most_common(1)[0]
    short = sorted({first for (first, _), number in rows.items() if number < usual})
    if short and 2 * polygons > len(rows):
        run_log.warnings.append(
            f"Most polygons have {usual} rows, which are added up by '{field}', but there are "
            f"fewer in {counted(len(short), 'area')}: {areas.listing(short)}. If an absent row "
            "may have had cases, the risk is too low there: add it with an empty count."
        )


def _are_own_sizes(
    areas: Features,
    what: str,
    values: Array,
    pools: list[Array],
    period: Array,
    if_alike: bool | None,
    run_log: RunLog,
) -> bool:
    """Whether each row has its own size, and not its pool's."""
    several = [rows for rows in (pool[values[pool] > 0] for pool in pools) if len(rows) > 1]
    if not several:
        return False
    differing = [rows for rows in several if np.ptp(values[rows])]
    # Where all the layer's features are alike, being alike in a pool says nothing.
    positive = values > 0
    varied = len(set(zip(period[positive], values[positive]))) > len(set(period[positive]))
    own = bool(differing) or (not varied if if_alike is None else if_alike)
    run_log.notes.append(
        f"The {what} of a pool is the sum of its rows'."
        if own
        else f"The {what} is the same in all of a pool's rows, so it is taken once."
    )
    repeats = {values[rows[0]] for rows in several if not np.ptp(values[rows])}
    if differing and not if_alike and len(repeats) > len(differing):
        run_log.warnings.append(
            f"The {what} is the same in all the rows of most pools, but not in "
            f"{areas.listing(differing[0])}, so it is added up in every pool. If those rows repeat "
            "their pool's total, its risk is too low: make every pool's rows repeat it, or give "
            "each row its own share."
        )
    return own
