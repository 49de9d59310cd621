"""A P-spline: cubic B-splines on equal intervals, with a penalty on second differences.

P-splines (Eilers and Marx 1996) in mixed-model form (Currie and Durban 2002) are a line, plus a
penalised part on whose coefficients the penalty D'D is the identity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

from ...arrays import Array
from ..component import Context, Sd, Variance
from .linear import Linear
from .term import Term, thinned

RATE = 3.0  # of an exponential prior on the root mean square of the penalised part, if it is kept
_CURVE_POINTS = 50


@dataclass(frozen=True)
class Smooth(Term):
    line: Linear
    penalised: Array  # (B-splines, B-splines - 2): curves that are centred and have no slope
    penalised_rms: float  # over the cells, with coefficients of variance 1
    reference: float
    kept: bool = True

    @classmethod
    def of(cls, name: str, values: Array, size: int) -> Smooth:
        line, sample = Linear.of(name, values), thinned(values)
        raw = cls(name, line, np.eye(size), 1.0, float(np.median(sample)))
        splines = raw.basis(sample)[:, 1:]
        penalised = np.linalg.pinv(np.diff(np.eye(size), 2, axis=0))
        straight = np.column_stack([np.ones(size), np.arange(size)])
        fitted = np.linalg.lstsq(splines @ straight, splines @ penalised, rcond=None)[0]
        penalised -= straight @ fitted
        rms = np.sqrt(((splines @ penalised) ** 2).sum(axis=1).mean())
        return replace(raw, penalised=penalised, penalised_rms=float(max(rms, 1e-3)))

    def shrunk(self, values: Array, people: Array) -> Smooth:
        return replace(self, line=self.line.shrunk(values, people), kept=False)

    @property
    def groups(self) -> list[Array]:
        curve = (np.arange(self.size) >= self.line.size) / self.penalised_rms**2
        return [*(np.pad(each, (0, self.size - len(each))) for each in self.line.groups), curve]

    @property
    def size(self) -> int:
        return self.line.size + self.penalised.shape[1]

    @property
    def is_penalised(self) -> Array:
        return np.arange(self.size) > 0

    def basis(self, values: Array) -> Array:
        """Beyond the fitted range, only the straight line goes on."""
        intervals = len(self.penalised) - 3
        place = (values - self.line.lowest) / (self.line.highest - self.line.lowest)
        spline = BSpline(np.arange(-3.0, intervals + 4), self.penalised, 3)
        return np.hstack([self.line.basis(values), spline(np.clip(place, 0, 1) * intervals)])

    def variances(self, context: Context) -> list[Variance]:
        if not self.kept:
            return super().variances(context)
        sd = Sd(f"curve of {self.name}", RATE * self.penalised_rms)
        return [*super().variances(context), Variance(sd, 1.0 * self.is_penalised)]

    def contrasts(self, usual: Array | None = None) -> tuple[Array, Array]:
        values = np.linspace(self.line.lowest, self.line.highest, _CURVE_POINTS)
        values = np.union1d(values, [self.reference])
        return values, self.basis(values) - self.basis(np.array([self.reference]))

    def unseen(self, values: Array) -> Array:
        return self.line.unseen(values)
