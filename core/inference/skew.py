"""The shape of a cell's posterior, which is not normal as the variance within areas is uncertain.

An area's total is known well. The more its cells vary, the wider their spread and the lower their
centre, so the mixture over that variance has a long lower tail and a median above its mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..model.likelihoods import normal_rule
from ..model.links import Link
from ..model.posterior import CellShape, Normal
from ..progress import checkpoint

_TAIL = 0.025
_SCORES, _CHANCES = normal_rule(5)
_HALVINGS = 36


@dataclass(frozen=True)
class TypicalCell:
    """Of each area, at one range."""

    area: Normal
    within: Array  # the variance around the area's value
    doubt: float  # the posterior variance of the logarithm of that variance

    def given(self, link: Link, factor: float) -> Normal:
        within = factor * self.within
        centre = self.area.mean - link.shift(self.area.mean, within)
        return Normal(centre, self.area.variance + within)


def cell_shape(link: Link, weights: Sequence[float], cells: Sequence[TypicalCell]) -> CellShape:
    """It gives the typical cell of each area the mixture's median and central 95%."""
    plain = Normal.mix(weights, [cell.given(link, 1.0) for cell in cells])
    parts = []
    for cell in cells:
        factors = np.exp(np.sqrt(cell.doubt + link.unevenness**2) * _SCORES)
        parts += [cell.given(link, factor) for factor in factors / (factors @ _CHANCES)]
    chances = np.outer(weights, _CHANCES).ravel()
    lower, median, upper = (
        mixture_quantile(chances, parts, level) for level in (_TAIL, 0.5, 1 - _TAIL)
    )
    reach = ndtri(1 - _TAIL) * plain.sd
    return CellShape(median - plain.mean, (median - lower) / reach, (upper - median) / reach)


def mixture_quantile(chances: Array, parts: Sequence[Normal], level: float) -> Array:
    """By bisection between the parts' own quantiles, for all areas at once."""
    means, sds = np.array([part.mean for part in parts]), np.array([part.sd for part in parts])
    own = means + ndtri(level) * sds
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(_HALVINGS):
        checkpoint()
        middle = (low + high) / 2
        short = chances @ ndtr((middle - means) / sds) < level
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
