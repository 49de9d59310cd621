"""What lets an effect level off: the covariate's rank among the people. It is our heuristic.

The rank below the median and the rank above it are a column each, so an effect may level off at
either end or at both. Each only rises, and is flat where few live, so neither swings at the ends.
Some way past the people's values it keeps its last slope, but never a steep one. So where rank and
value cannot be told apart, a what-if does not depend on which of them the fit took.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...arrays import Array

_QUANTILES, _PER_KNOT = 257, 16
_TIE = 0.01  # in SDs: values this close share their rank, so that rounding errors get none
_EVEN_SLOPE = 12**-0.5  # the rise in rank for one SD, where values are evenly spread
_REACH = 3.0  # in SDs
_LEAST_RISE = 0.05  # of the rank, for a half to be a column


@dataclass(frozen=True)
class Levelling:
    knots: Array  # quantiles among the people, and one more beyond each end
    heights: Array  # (knots, columns): each column has mean 0 and SD 1 among the people
    mean_slopes: Array  # (columns,): over the people, from half an SD less to half an SD more

    @classmethod
    def of(cls, values: Array, people: Array) -> Levelling | None:
        """None where people live at too few values for anything but a line."""
        sample = _quantiles(values, people)
        sd = sample.std()
        knots = sample[::_PER_KNOT]
        knots = knots[np.diff(knots, prepend=-np.inf) > 0]
        if sd <= 1e-10 * np.abs(sample).max() or (np.diff(knots) > _TIE * sd).sum() < 2:
            return None
        ranks = ndtr((knots[:, None] - sample) / (_TIE * sd)).mean(axis=1)
        last_slopes = np.minimum((np.diff(ranks) / np.diff(knots))[[0, -1]] * sd, _EVEN_SLOPE)
        knots = np.r_[knots[0] - _REACH * sd, knots, knots[-1] + _REACH * sd]
        ranks = np.r_[
            ranks[0] - _REACH * last_slopes[0], ranks, ranks[-1] + _REACH * last_slopes[1]
        ]
        middle = np.interp(np.median(sample), knots, ranks)
        halves = np.minimum(ranks, middle), np.maximum(ranks, middle)
        heights = np.column_stack([half for half in halves if np.ptp(half[1:-1]) > _LEAST_RISE])
        at_people = _interpolated(sample, knots, heights)
        heights = (heights - at_people.mean(axis=0)) / at_people.std(axis=0)
        more, less = (_interpolated(sample + step, knots, heights) for step in (sd / 2, -sd / 2))
        return cls(knots, heights, (more - less).mean(axis=0) / sd)

    @property
    def size(self) -> int:
        return self.heights.shape[1]

    def basis(self, values: Array) -> Array:
        return _interpolated(values, self.knots, self.heights)

    def effect(self, values: Array, coefficients: Array) -> Array:
        return np.interp(values, self.knots, self.heights @ coefficients)


def _quantiles(values: Array, people: Array) -> Array:
    """The values that split the people equally. All are values that some live at."""
    order = np.argsort(values)
    below = np.cumsum(people[order])
    return values[
        order[np.searchsorted(below, below[-1] * (np.arange(_QUANTILES) + 0.5) / _QUANTILES)]
    ]


def _interpolated(values: Array, knots: Array, heights: Array) -> Array:
    return np.array([np.interp(values, knots, column) for column in heights.T]).T
