"""A Gaussian field at one range, as the kriging predictor from its values at the knots.

With c(s) the correlations of a point with the knots, and L L' those between knots, the field is
c(s)' L'^-1 b, for independent standard normal b. The basis c(s)' L'^-1 is called whitened.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ..arrays import CACHE_SIZED, Array, blocks, by_rows, times_lower
from ..threads import in_threads
from .correlations import PRECISION, Correlation, between

_JITTER = 1e-8


@dataclass(frozen=True)
class PredictiveProcess:
    correlation: Correlation
    knots: Array
    range: float

    @cached_property
    def factor(self) -> Array:
        """L, with L L' the correlations between knots."""
        omega = self.correlation(cdist(self.knots, self.knots) / self.range)
        omega[np.diag_indices_from(omega)] += _JITTER
        return linalg.cholesky(omega, lower=True, check_finite=False)

    @cached_property
    def inverse_factor(self) -> Array:
        return linalg.lapack.dtrtri(self.factor, lower=1)[0]

    @property
    def precision(self) -> type:
        return PRECISION.get(self.correlation, float)

    def correlations(self, points: Array) -> Array:
        """c(s)' for a few points, in that precision."""
        return between(self.correlation, points, self.knots, self.range)

    def basis(self, points: Array) -> Array:
        """c(s)', of shape (points, knots)."""
        return self._evaluate(points, np.empty((len(points), len(self.knots))), lambda rows: rows)

    def values(self, points: Array, coefficients: Array) -> Array:
        """The field at any number of points, from its whitened coefficients."""
        plain = self.unwhiten(coefficients)
        out = np.empty((len(points), *plain.shape[1:]))
        return self._evaluate(points, out, lambda b: b @ plain.astype(b.dtype))

    def _evaluate(self, points: Array, out: Array, use: Callable[[Array], Array]) -> Array:
        def fill(task: slice) -> None:
            own, into = points[task], out[task]
            for rows in blocks(len(own), len(self.knots), CACHE_SIZED):
                into[rows] = use(self.correlations(own[rows]))

        in_threads(fill, blocks(len(points), len(self.knots), 1 << 19))
        return out

    def whiten(self, basis: Array) -> Array:
        """Rows of the basis times L'^-1. The product is in the precision of the rows."""
        inverse = self.inverse_factor.astype(basis.dtype, copy=False)
        return by_rows(lambda rows: times_lower(basis[rows], inverse), np.empty(basis.shape))

    def unwhiten(self, coefficients: Array) -> Array:
        """The coefficients of the plain basis that give the same field: L'^-1 times these."""
        return linalg.solve_triangular(
            self.factor, coefficients, lower=True, trans="T", check_finite=False
        )
