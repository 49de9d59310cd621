"""Codes that only the table has, and which of them are totals, as a state among its counties is."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...run_log import RunLog
from ...wording import amount, counted, quoted
from ..codes import folded
from ..cube import CASES, HIGH, LOW
from ..labels import may_be_total, says_total

_MOST_LISTED = 30


def find_area_totals(ends: Array, codes: list[str], own: int) -> dict[int, Array]:
    """Each total, and the areas that it is the sum of, where those are known.

    `ends` is by area and period, with the boundaries' areas first, and 0 where there is no row.
    """
    cases = ends[:, :, CASES].sum(axis=1)
    texts = [folded(code) for code in codes]
    order = np.array(sorted(range(len(codes)), key=texts.__getitem__))
    ordered, matched, nothing = [texts[k] for k in order], np.arange(own), order[:0]

    def is_sum(total: Array, parts: Array) -> bool:
        if len(parts) < 1 or not 0 < total[LOW] <= total[HIGH] < np.inf:
            return False
        low, high = cases[parts].sum(axis=0)
        high = high if np.isfinite(high) else 1.25 * low
        return bool(0.995 * low <= total[HIGH] and total[LOW] <= 1.005 * high)

    def families(area: int) -> Iterator[Array]:
        for stem in _stems(texts[area]):
            found = order[bisect_left(ordered, stem) : bisect_left(ordered, stem + "\U0010ffff")]
            yield from (found[found < own], found[found != area])
        if cases[area, HIGH] >= most / 2:
            yield from (matched, np.delete(np.arange(len(codes)), area))

    totals, most = {}, cases[:own, LOW].sum()
    for area in range(own, len(codes)):
        found = next((parts for parts in families(area) if is_sum(cases[area], parts)), None)
        is_large = cases[area, HIGH] >= most / 2
        if found is not None or says_total(codes[area]) or (is_large and may_be_total(codes[area])):
            totals[area] = nothing if found is None else found
    # Regions whose codes do not show their districts still add up to all of them, to the case.
    rest = [area for area in range(own, len(codes)) if area not in totals]
    if 0 < len(rest) < own and np.array_equal(cases[rest].sum(axis=0), cases[:own].sum(axis=0)):
        totals.update(dict.fromkeys(rest if 0 < most == cases[:own, HIGH].sum() else [], nothing))
    return totals


def _stems(code: str) -> list[str]:
    """What the codes of its parts may start with: 42 for 42000, and 01 for 1."""
    stems = [code[:length] for length in range(len(code), len(code.rstrip("0")) - 1, -1) if length]
    return stems + [f"0{stem}" for stem in stems]


def narrow_by_totals(ends: Array, listed: Array, totals: dict[int, Array]) -> None:
    """A suppressed count is at most what the others leave of their total, and at least that."""
    for total, parts in totals.items():
        stated, own = ends[total, :, CASES], ends[parts, :, CASES]
        usable = listed[total] & listed[parts].all(axis=0) & np.isfinite(own).all(axis=(0, 2))
        stated, own = stated[usable], own[:, usable]
        others = own.sum(axis=0) - own
        low = np.maximum(own[..., LOW], stated[:, LOW] - others[..., HIGH])
        high = np.minimum(own[..., HIGH], stated[:, HIGH] - others[..., LOW])
        narrowed = np.where((low <= high)[..., None], np.stack([low, high], axis=-1), own)
        ends[parts[:, None], np.flatnonzero(usable), CASES] = narrowed


def log_codes(
    codes: list[str], cases: Array, strays: list[int], totals: list[int], run_log: RunLog
) -> None:
    if totals:
        run_log.notes.append(
            f"Total rows are not added to their parts: those of "
            f"{quoted(codes[area] for area in totals)}, which have no polygon."
        )
    if strays:
        worst = sorted(strays, key=lambda area: -cases[area])[:_MOST_LISTED]
        listing = ", ".join(f"{quoted([codes[a]])} ({amount(cases[a])})" for a in worst)
        more = f" and {len(strays) - len(worst):,} more" * (len(strays) > len(worst))
        run_log.warnings.append(
            f"Left out, with no polygon: {counted(len(strays), 'code')} of the table, with "
            f"{amount(cases[strays].sum())} cases: {listing}{more}. If they are in the region, "
            "correct the codes, or use the boundaries of the table's year."
        )
