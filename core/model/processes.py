"""Gaussian processes in time, in one orthonormal basis of modes that makes them all independent.

The first mode is constant. The others are the eigenvectors of a centred random walk in real time,
so periods may be unevenly spaced.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import Array


@dataclass(frozen=True)
class Process:
    """x(t) = regression[t] @ amplitudes + noise of variance innovation[t], in every period t.

    The amplitudes of the modes are independent. In an observed period, the regression is that
    period's row of the modes, and there is no innovation. In a forecast, it is simple kriging.
    """

    variances: Array  # (modes,)
    regression: Array  # (periods, modes)
    innovation: Array  # (periods,)

    def variance(self, period: int, since: int | None = None) -> float:
        """Of its value in a period, or of its change since an observed one."""
        weights = self.regression[period] - (0 if since is None else self.regression[since])
        return float(weights**2 @ self.variances + self.innovation[period])


@dataclass(frozen=True)
class TimeBasis:
    modes: Array  # (observed periods, modes)
    walk_variances: Array  # (modes,), falling after the first, which is 0
    times: Array  # of all periods, from 0 at the first to 1 at the last observed one

    @classmethod
    def at(cls, times: Array, observed: int) -> TimeBasis:
        times = (times - times[0]) / (times[observed - 1] - times[0])
        variogram = np.abs(times[:observed, None] - times[:observed]) / 2
        contrasts = linalg.null_space(np.ones((1, observed)))
        eigenvalues, eigenvectors = np.linalg.eigh(contrasts.T @ variogram @ contrasts)
        modes = np.column_stack([np.full(observed, observed**-0.5), contrasts @ eigenvectors])
        return cls(modes, np.append(0, -eigenvalues), times)

    @property
    def count(self) -> int:
        return len(self.modes)

    @property
    def line(self) -> Array:
        """The amplitudes of a centred straight line that rises by 1 over the observed periods."""
        return self._centred_times[: self.count] @ self.modes

    @property
    def _centred_times(self) -> Array:
        return self.times - self.times[: self.count].mean()

    def constant(self) -> Process:
        """A forecast keeps what the last period had."""
        return self._process(np.eye(self.count)[0] * self.count, self.modes[-1], 0)

    def straight_line(self) -> Process:
        line = self.line
        ahead = np.outer(self._centred_times[self.count :], line / (line @ line))
        return self._process(line**2, ahead, 0)

    def random_walk(self) -> Process:
        """Centred, with a change of variance 1 from the first period to the last observed one."""
        return self._process(self.walk_variances, self.modes[-1], self.times[self.count :] - 1)

    def iid(self, *, centred: bool) -> Process:
        """Of variance 1. Centring takes off its mean over the observed periods."""
        variances = np.append(0.0 if centred else 1.0, np.ones(self.count - 1))
        return self._process(variances, 0, 1 + centred / self.count)

    def _process(self, variances: Array, ahead: Array | float, new: Array | float) -> Process:
        regression, innovation = np.zeros((len(self.times), self.count)), np.zeros(len(self.times))
        regression[: self.count], regression[self.count :] = self.modes, ahead
        innovation[self.count :] = new
        return Process(variances, regression, innovation)
