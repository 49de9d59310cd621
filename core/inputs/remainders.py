"""What totals say: each one less its known parts is the sum of its hidden ones.

Counts are hidden to protect people. So no message gives a remainder, and no file keeps one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..likelihoods import Family
from ..run_log import RunLog
from ..wording import counted
from .study import CrossSection, Remainder

_ROUNDING = 0.5  # cases
_AGREES = 0.02  # a total with no hidden part is worth a warning beyond this


@dataclass(frozen=True)
class Total:
    """A published count of several whole areas."""

    name: str
    count: float
    period: int
    areas: Array  # of that period


def find_remainders(
    totals: Sequence[Total],
    sections: Sequence[CrossSection],
    family: Family,
    run_log: RunLog,
) -> tuple[Remainder, ...]:
    """Smaller totals go first, and are known parts of the larger ones that hold them."""
    found: list[Remainder] = []
    unused: dict[str, list[str]] = defaultdict(list)
    taken = [np.full(len(data.area), -1) for data in sections]  # each area's remainder
    for total in sorted(totals, key=lambda total: (len(total.areas), total.count)):
        data = sections[total.period]
        own, within = data.outcomes.of(total.areas), taken[total.period][total.areas]
        smaller = [found[k] for k in np.unique(within[within >= 0])]
        is_open = np.isnan(own.exact) & (within < 0) & (own.size > 0)
        least, most = (float(end[is_open].sum()) for end in family.count_range(own))
        count = total.count - np.nansum(own.exact) - sum(each.count for each in smaller)
        slack = _ROUNDING if is_open.any() else max(_ROUNDING, _AGREES * total.count)
        if sum(len(each.areas) for each in smaller) > np.count_nonzero(within >= 0):
            unused["it overlaps another total in part"].append(total.name)
        elif count < least - slack:
            unused["it is below the sum of its known parts"].append(total.name)
        elif (data.people_unknown[total.areas] & ~own.used).any():
            unused["it holds an area whose people are unknown"].append(total.name)
        elif count > most + slack:
            unused["it is above what its parts can add up to"].append(total.name)
        elif is_open.any():
            taken[total.period][total.areas[is_open]] = len(found)
            in_study = data.area[total.areas]
            found.append(
                Remainder(count, total.period, in_study[is_open], own.of(is_open), in_study)
            )
    for reason, names in unused.items():
        run_log.warnings.append(
            f"Not used, as {reason}: {counted(len(names), 'total')}, {listed(names)}. Check that "
            "totals and counts are of the same cases, period and boundaries."
        )
    if totals:
        run_log.facts.append(
            f"Totals: {len(found):,} of {len(totals):,} inform "
            f"{counted(sum(len(each.areas) for each in found), 'hidden or missing count')}."
        )
    return tuple(found)


def listed(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
