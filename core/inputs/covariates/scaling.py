"""The scale that a covariate enters on: held near the values where people live, or as a logarithm.

Area totals say nothing of a value that next to nobody lives at, and a straight line carried out to
it gives any risk at all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, weighted_quantiles
from ...errors import InputError
from ...grid.pieces import Pieces
from ...run_log import RunLog
from ...wording import amount, counted

_TAIL = 0.01  # of the people, at each end of the usual values
_FENCE = 0.5  # a value this many usual ranges beyond them is extreme
_SLACK = 0.1  # of the ordinary range: how far an effect is carried past it
_MOST_SAMPLED = 200_000
# The upper half's length over the lower's: 5.7 for an exponential, 10 for a unit lognormal.
_SKEWED_BY_PEOPLE, _SKEWED_BY_PLACE = 9, 25
_OFFER = "name it under 'Take the logarithm of' (LOG_COVARIATES)"


@dataclass(frozen=True)
class Scaling:
    floor: float  # this and the next, after any logarithm
    ceiling: float
    shift: float | None = None  # added before the logarithm to base 2; None for no logarithm

    def transformed(self, values: Array) -> Array:
        return _logarithm(values, self.shift)

    def held(self, values: Array) -> Array:
        return np.clip(self.transformed(values), self.floor, self.ceiling)

    def widened(self) -> Scaling:
        """For a what-if, which is meant to go somewhat past what was seen."""
        reach = _FENCE * (self.ceiling - self.floor)
        return replace(self, floor=self.floor - reach, ceiling=self.ceiling + reach)

    def label(self, name: str) -> str:
        """What an effect is for."""
        if self.shift is None:
            return name
        return f"log2({name} + {self.shift:g})" if self.shift else f"log2({name})"

    def limits(self) -> str:
        """In the covariate's own unit."""
        ends = np.array([self.floor, self.ceiling])
        low, high = ends if self.shift is None else np.maximum(2**ends - self.shift, 0)
        return f"{amount(low)} to {amount(high)}"


def scale_raster(
    name: str,
    values: Array,
    pieces: Pieces,
    people: Array,
    logarithm: bool,
    run_log: RunLog,
    shift: float | None = None,
) -> Scaling:
    """`values` are the cells'. `people` are the pieces', and 0 in areas that are not fitted.

    A covariate that comes with its `shift` always takes the logarithm.
    """
    by_cell = pieces.cell_sums(people)
    lived = by_cell > 0
    seen, by_cell = (values, by_cell) if lived.all() else (values[lived], by_cell[lived])
    if logarithm and shift is None:
        shift = _shift(name, seen, by_cell, run_log)
    scaled = _logarithm(seen, shift)
    low, high = _usual_range(scaled, by_cell)
    low, high = _with_whole_areas(low, high, _logarithm(values, shift), pieces, people)
    reach = _FENCE * (high - low)
    scaling = _around(scaled[(scaled >= low - reach) & (scaled <= high + reach)], shift)
    if not log_held(name, values, "cell", scaling, run_log) and shift is None:
        _offer_logarithm(name, seen, by_cell, run_log)
    return scaling


def scale_field(
    name: str, values: Array, people: Array, logarithm: bool, run_log: RunLog
) -> Scaling:
    """Each fitted area's value is seen with its count, so only the other areas are held."""
    lived = people > 0
    shift = _shift(name, values[lived], people[lived], run_log) if logarithm else None
    scaling = _around(_logarithm(values[lived], shift), shift)
    if not log_held(name, values, "area", scaling, run_log) and not logarithm:
        _offer_logarithm(name, values[lived], np.ones(lived.sum()), run_log)
    return scaling


def log_held(name: str, values: Array, unit: str, scaling: Scaling, run_log: RunLog) -> bool:
    """Returns whether some values are so far out that the user was warned."""
    scaled = scaling.transformed(values)
    outside = np.flatnonzero((scaled < scaling.floor) | (scaled > scaling.ceiling))
    if not len(outside):
        return False
    beyond = np.maximum(scaling.floor - scaled[outside], scaled[outside] - scaling.ceiling)
    held, width = len(beyond), scaling.ceiling - scaling.floor
    text = (
        f"Covariate '{name}' is held within {scaling.limits()}, near the values that the fit "
        f"saw, in {counted(held, unit)}"
    )
    far = np.count_nonzero(beyond > width)
    if not far:
        run_log.notes.append(f"{text}.")
        return False
    skewed = scaling.shift is None and bool(values.min() >= 0)
    run_log.warnings.append(
        f"{text}. In {far:,} it is far outside the range that the fit saw, up to "
        f"{values[outside[beyond.argmax()]]:.6g}, so the data say nothing of the risk there. "
        "If that is a code for 'missing', declare it (MISSING_CODES)."
        + f" If the covariate is skewed, {_OFFER}."
        * skewed
    )
    return True


def _logarithm(values: Array, shift: float | None) -> Array:
    return values if shift is None else np.log2(np.maximum(np.maximum(values, 0) + shift, 1e-300))


def _around(ordinary: Array, shift: float | None) -> Scaling:
    slack = _SLACK * np.ptp(ordinary)
    return Scaling(float(ordinary.min() - slack), float(ordinary.max() + slack), shift)


def _usual_range(values: Array, people: Array) -> tuple[float, float]:
    # No one cell sets the range, however many live in it.
    weights = np.minimum(people, people.sum() * _TAIL / 4)
    tail = max(_TAIL, min(1.5 * weights.max() / weights.sum(), 0.1))
    low, high = weighted_quantiles(values, weights, [tail, 1 - tail])
    if low == high and (other := values != low).any():
        # A feature that few live near is all in the tail.
        ends = weighted_quantiles(values[other], np.ones(other.sum()), [0.1, 0.9])
        low, high = min(low, ends[0]), max(high, ends[1])
    return float(low), float(high)


def _with_whole_areas(
    low: float, high: float, values: Array, pieces: Pieces, people: Array
) -> tuple[float, float]:
    """Where most of an area's people live at a value, its count tells the effect there."""
    outside = pieces.area_sums(people * ((values < low) | (values > high))[pieces.cell])
    for area in np.flatnonzero(outside > pieces.area_sums(people) / 2):
        own = np.arange(pieces.starts[area], pieces.starts[area + 1])
        lived = own[people[own] > 0]
        # By place too, or a crowded cell would vouch for itself.
        by_people, by_place = (
            weighted_quantiles(values[pieces.cell[lived]], weights, [0.5])[0]
            for weights in (people[lived], np.ones(len(lived)))
        )
        low, high = min(low, max(by_people, by_place)), max(high, min(by_people, by_place))
    return low, high


def _shift(name: str, values: Array, people: Array, run_log: RunLog) -> float:
    """Nothing, or with zeros a small value of the covariate's own, so that any unit will do."""
    positive = values > 0
    if not positive.any() or values.min() < -0.01 * values.max():
        raise InputError(
            f"Covariate '{name}' goes down to {values.min():.6g}, which has no logarithm. Take it "
            "off 'Take the logarithm of' (LOG_COVARIATES), or give it as a smooth covariate."
        )
    if positive.all():
        return 0.0
    shift = float(f"{weighted_quantiles(values[positive], people[positive], [0.05])[0]:.2g}")
    run_log.notes.append(
        f"Covariate '{name}' goes down to zero, so {shift:g} is added before its logarithm."
    )
    return shift


def _takes_many_values(sample: Array) -> bool:
    return any(len(np.unique(part)) >= 20 for part in (sample[::100], sample))


def _offer_logarithm(name: str, values: Array, people: Array, run_log: RunLog) -> None:
    sample = values[:: max(1, len(values) // _MOST_SAMPLED)]
    if values.min() < -0.01 * values.max() or not _takes_many_values(sample):
        return
    evenly = np.broadcast_to(1.0, len(values))
    for weights, most in ((people, _SKEWED_BY_PEOPLE), (evenly, _SKEWED_BY_PLACE)):
        low, middle, high = weighted_quantiles(values, weights, [_TAIL, 0.5, 1 - _TAIL])
        # A covariate that stays within a factor of a few is much the same as its logarithm.
        if high - middle > most * (middle - low) and high > 5 * middle:
            run_log.warnings.append(
                f"Covariate '{name}' is very skewed: half of its values are at most "
                f"{amount(middle)}, and some over {amount(high)}. Those few decide its effect. To "
                f"fit the effect of each doubling instead, {_OFFER}."
            )
            return
