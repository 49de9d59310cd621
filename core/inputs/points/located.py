"""Located cases in the pieces of a study. docs/points.md states the rules.

Messages give totals and the names of areas, and never a point's place.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...grid.grid import Bounds
from ...likelihoods.outcomes import Outcomes
from ...run_log import RunLog
from ...wording import amount, counted
from ..place.crs import Placed, Region, assume_crs, crs_name
from ..small.overlay import locate_points
from ..study import Study
from .layers import Points
from .piles import cap_piles
from .reliability import reliability

_MANY_LEFT_OUT = 1 / 3
_IN_PILES, _SURPLUS = "in piles", "beyond their area's count"


def place_cases(
    points: Points,
    support: Study,
    outcomes: Outcomes,
    names: Sequence[str],
    areas: Placed,
    region: Region,
    run_log: RunLog,
) -> Array | None:
    """The cases in each piece; None where no point can be used."""
    pieces, grid = support.pieces, support.grid
    given = points.cases.sum() + points.unplaced
    if not points.cases.any():
        run_log.notes.append(f"Layer '{points.name}' has no located case, so none is used.")
        return None
    crs = grid.crs and assume_crs(position_of_points(points, areas.bounds), [areas], run_log)
    x, y = points.places.T
    pixels = np.column_stack(grid.to_pixels(*region.move(x, y, crs, grid.crs)))
    point, piece = locate_points(support, support.people, pixels)
    if not len(point):
        raise InputError(
            f"No point of '{points.name}' ({crs_name(crs)}) lies in an area. Check its CRS, and "
            "that x and y are not swapped."
        )
    touched = np.bincount(point, minlength=len(pixels))
    peopled = support.people[piece] > 0
    point, piece = point[peopled], piece[peopled]
    shared = np.bincount(point, minlength=len(pixels))
    left_out = {
        "with no place": points.unplaced,
        "outside every area": points.cases[touched == 0].sum(),
        "where the population has nobody": points.cases[(touched > 0) & (shared == 0)].sum(),
    }
    if on_border := points.cases[touched > 1].sum():
        run_log.notes.append(
            f"Located cases on a border or in an overlap, shared by its areas: {amount(on_border)}."
        )
    cases = points.cases[point] / shared[point]
    located = np.zeros(len(support.people))
    if cases.any():
        kept = cases > 0
        piles = cap_piles(
            piece[kept], pixels[point[kept]], cases[kept], pieces, support.people, grid.columns
        )
        _log_piles(points.name, piles.dropped, piles.spread, names, run_log)
        left_out[_IN_PILES] = piles.dropped.sum() + piles.repeats
        located = piles.cases
        if unreliable := round(located[reliability(support) < 0.5].sum()):
            run_log.notes.append(
                "Located cases where the population has next to nobody, which count for less: "
                f"{unreliable:,}."
            )
        located = _within_counts(located, support, outcomes, names, run_log)
        left_out[_SURPLUS] = piles.cases.sum() - located.sum()
    _log_use(points.name, given, left_out, pieces.area_sums(located), outcomes, run_log)
    return located if located.any() else None


def position_of_points(points: Points, region: Bounds) -> Placed:
    """Without the strays that failed geocoding leaves far away."""
    margin = np.subtract(region[2:], region[:2]) / 100
    low, high = np.quantile(points.places, [0.25, 0.75], axis=0)
    return Placed(points.name, points.crs, (*(low - margin), *(high + margin)))


def _named(names: Sequence[str], areas: Array) -> str:
    more = f" and {len(areas) - 10:,} more" if len(areas) > 10 else ""
    return ", ".join(names[area] for area in areas[:10]) + more


def _log_piles(
    layer: str, dropped: Array, spread: float, names: Sequence[str], run_log: RunLog
) -> None:
    if dropped.any():
        where = _named(names, np.flatnonzero(dropped))
        run_log.warnings.append(
            f"Points of '{layer}' pile up at single spots in {where}, as geocoders leave the "
            "addresses that they cannot find at the centre of a postcode "
            f"or district. {amount(dropped.sum())} of those cases are not taken as located; they "
            "still count in their areas. If a pile is a real outbreak at one address, the map "
            "does not show it."
        )
    if spread:
        run_log.notes.append(
            f"Located cases piled at spots that stand for a neighbourhood, and spread over its "
            f"people: {amount(spread)}."
        )


def _within_counts(
    cases: Array,
    support: Study,
    outcomes: Outcomes,
    names: Sequence[str],
    run_log: RunLog,
) -> Array:
    """The points are among the counted cases, so together they weigh no more than those."""
    totals = support.pieces.area_sums(cases)
    most = np.where(outcomes.used, outcomes.high, np.inf)
    over = totals > most + 1e-6
    # A case on a border or a rounded count may put an area just over.
    clearly = np.flatnonzero(totals >= most + 1 - 1e-6)
    if len(clearly):
        run_log.warnings.append(
            f"There are more located cases than counted ones in {counted(len(clearly), 'area')}: "
            f"{_named(names, clearly)}. The counts are kept, and the points there are weighted "
            "down to them. Check that both are of the same cases and the same period."
        )
    return cases * support.pieces.spread(
        np.divide(most, totals, out=np.ones(len(most)), where=over)
    )


def _log_use(
    layer: str,
    given: float,
    left_out: dict[str, float],
    by_area: Array,
    outcomes: Outcomes,
    run_log: RunLog,
) -> None:
    run_log.facts.append(
        f"Located cases: {by_area.sum():,.0f} of the {given:,.0f} in '{layer}' are used, in "
        f"{np.count_nonzero(by_area):,} of {len(by_area):,} areas."
    )
    reasons = "; ".join(f"{amount(n)} {why}" for why, n in left_out.items() if n > 1e-6)
    # Piles and surpluses have warnings, and remedies, of their own.
    misplaced = sum(n for why, n in left_out.items() if why not in (_IN_PILES, _SURPLUS))
    if misplaced > _MANY_LEFT_OUT * given:
        run_log.warnings.append(
            f"Many located cases are left out: {reasons}. Check the layer's CRS, and that the "
            "population is that of the people at risk."
        )
    elif reasons:
        run_log.notes.append(f"Located cases left out: {reasons}.")
    hidden = (by_area > 0) & (outcomes.censored | ~outcomes.used)
    if hidden.any():
        run_log.notes.append(
            f"Located cases in {counted(hidden.sum(), 'area')} with a suppressed or missing count "
            "say where in the area the risk lies, and not how high it is."
        )
