"""The spatial field at one range, whitened so that its coefficients are independent."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ..arrays import Array, blocks, in_threads
from ..progress import advance
from .correlations import Correlation, between

_JITTER = 1e-8


@dataclass(frozen=True)
class Field:
    correlation: Correlation
    knots: Array
    range: float

    @cached_property
    def factor(self) -> Array:
        """L, with L L' the correlations between knots."""
        omega = self.correlation(cdist(self.knots, self.knots) / self.range)
        omega[np.diag_indices_from(omega)] += _JITTER
        return linalg.cholesky(omega, lower=True, check_finite=False)

    def basis(self, points: Array) -> Array:
        values = np.empty((len(points), len(self.knots)))

        def fill(rows: slice) -> None:
            values[rows] = between(self.correlation, points[rows], self.knots, self.range)

        for block in blocks(len(points), len(self.knots), 1 << 25):
            in_threads(fill, block, len(self.knots))
        return values

    def values(self, points: Array, coefficients: Array) -> Array:
        """The field at any number of points, from its whitened coefficients."""
        values, plain = np.empty(len(points)), self.unwhiten(coefficients)

        def fill(rows: slice) -> None:
            basis = between(self.correlation, points[rows], self.knots, self.range)
            values[rows] = np.einsum("ij,j->i", basis, plain.astype(basis.dtype))

        for block in blocks(len(points), len(self.knots), 1 << 25):
            advance(block.start / len(points))
            in_threads(fill, block, len(self.knots))
        return values

    def whiten(self, basis: Array) -> Array:
        """Rows of the basis times L'^-1."""
        return linalg.solve_triangular(self.factor, basis.T, lower=True, check_finite=False).T

    def unwhiten(self, coefficients: Array) -> Array:
        """The coefficients of the plain basis that give the same field: L'^-1 times these."""
        return linalg.solve_triangular(
            self.factor, coefficients, lower=True, trans="T", check_finite=False
        )
