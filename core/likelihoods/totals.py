"""The likelihood of hidden counts whose sum is known."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array
from .family import Family
from .likelihood import Censored, Likelihood
from .outcomes import Outcomes

_MOST_STEPS = 100
_LONGEST_STEP = 2.0
_LARGEST_TILT = 50.0
_INSIDE = 1e-3  # cases: a sum at the very end of its range would need an infinite tilt


@dataclass(frozen=True)
class Summed(Likelihood):
    """log P(each count is in its range, and each group's add up to S), by a saddlepoint.

    Under a canonical link, tilting the counts by exp(lambda y) shifts their levels by lambda. With
    A the cumulant function, and lambda such that the tilted means m add up to S, a group has

        sum_i [ log P(y_i in its range | t_i + lambda) + A(t_i + lambda) - A(t_i) - lambda m_i ]

    up to the slowly varying term of Daniels (1954), which is left out. That is exact for Poisson
    counts that are missing. The information is the diagonal alone, so it understates what the sum
    says of the group as a whole.
    """

    family: Family
    parts: Outcomes  # censored or missing
    group: Array  # of each part
    sums: Array  # S, of each group

    def log_density(self, t: Array) -> Array:
        tilt, zero, n = self._tilt(t), np.zeros(1), self.parts.size
        density = self.family.log_density(zero, n, t) - self.family.log_density(zero, n, t + tilt)
        if (hidden := self.parts.censored).any():
            density[..., hidden] += self._censored.log_density((t + tilt)[..., hidden])
        density -= tilt * (self._targets / np.bincount(self.group))[self.group]
        # So far out the means are clipped and lambda is not found, and the formula would rise.
        return np.where(np.abs(tilt) < _LARGEST_TILT, density, -np.inf)

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        """As for a censored count, with the mean and variance of y given the sum too."""
        mean, variance = self._moments(t + self._tilt(t))
        share = variance / self._by_group(variance + 1e-300)[..., self.group]
        score, information = self.family.derivatives(mean, self.parts.size, t)
        return score, np.maximum(information - variance * (1 - share), 0)

    @cached_property
    def _censored(self) -> Censored:
        hidden = self.parts.of(self.parts.censored)
        return Censored(self.family, hidden.low, hidden.high, hidden.size)

    @cached_property
    def _members(self) -> sparse.csr_matrix:
        return sparse.identity(len(self.sums), format="csr")[self.group].T

    @cached_property
    def _last_tilts(self) -> dict[tuple[int, ...], Array]:
        """Where to start from: the levels move little from call to call."""
        return {}

    def _by_group(self, values: Array) -> Array:
        return (self._members @ values.T).T

    @cached_property
    def _targets(self) -> Array:
        least, most = self.family.count_range(self.parts)
        return np.clip(self.sums, self._by_group(least) + _INSIDE, self._by_group(most) - _INSIDE)

    def _moments(self, t: Array) -> tuple[Array, Array]:
        """The mean and variance of each count within its range."""
        score, variance = self.family.derivatives(np.zeros(1), self.parts.size, t)
        mean, variance, hidden = -score, variance.copy(), self.parts.censored
        if hidden.any():
            mean[..., hidden], variance[..., hidden] = self._censored.moments(t[..., hidden])
        return mean, variance

    def _tilt(self, t: Array) -> Array:
        """lambda for each part, by Newton's method within a bracket."""
        tilt = self._last_tilts.get(t.shape, np.zeros((*t.shape[:-1], len(self.sums))))
        low, high = tilt - np.inf, tilt + np.inf
        for _ in range(_MOST_STEPS):
            mean, variance = map(self._by_group, self._moments(t + tilt[..., self.group]))
            step = np.clip(
                (self._targets - mean) / (variance + 1e-300), -_LONGEST_STEP, _LONGEST_STEP
            )
            low, high = np.where(step > 0, tilt, low), np.where(step < 0, tilt, high)
            moved = tilt + step
            overshoots = (np.abs(step) > 1e-9) & ((moved <= low) | (moved >= high))
            tilt = np.where(overshoots, (np.nan_to_num(low) + np.nan_to_num(high)) / 2, moved)
            if np.abs(step).max() < 1e-7:
                self._last_tilts[t.shape] = np.clip(tilt, -10, 10)
                break
        return tilt[..., self.group]
