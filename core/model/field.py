"""The spatial field at one range, whitened so that its coefficients are independent."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ..arrays import Array, blocks, in_threads, row_dots
from ..progress import advance
from .correlations import Correlation, between

_JITTER = 1e-8
_FEW = slice(2, None, 5)


@dataclass(frozen=True)
class Missed:
    """Variances for each set of points, under a field of variance 1."""

    of_mean: Array  # tau: of the set's mean, beyond what the knots carry
    at_point: Array  # the same at a typical point of the set
    within: Array  # of the whole field, around the set's mean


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

    def missed(self, samples: Array, spacing: float) -> Missed:
        """`samples` has shape (sets, points, 2), and each point stands for an equal share."""
        sets, points, _ = samples.shape
        of_mean, at_point, within = np.empty((3, sets))
        for block in blocks(sets, points * max(len(self.knots), points), 1 << 22):
            these = samples[block]
            basis = self.basis(these.reshape(-1, 2)).reshape(len(these), points, -1)
            mean = self.whiten(basis.mean(axis=1))
            x, y = these[..., 0] / self.range, these[..., 1] / self.range
            apart = np.sqrt((x[:, None] - x[..., None]) ** 2 + (y[:, None] - y[..., None]) ** 2)
            with_mean = self.correlation(apart).mean(axis=2)
            within[block] = 1 - with_mean.mean(axis=1)
            of_mean[block] = 1 - within[block] - row_dots(mean, mean)
            # At a few points: the field's variance around the mean, less the part that knots carry.
            few = self.whiten(basis[:, _FEW].reshape(-1, len(self.knots))).reshape(
                len(these), -1, len(self.knots)
            )
            around = (
                2
                - 2 * with_mean[:, _FEW]
                - within[block, None]
                - ((few - mean[:, None]) ** 2).sum(axis=2)
            )
            at_point[block] = of_mean[block] + around.mean(axis=1)
        # A point is fully correlated with itself, but the share that it stands for is not.
        across_share = 0.52 * np.sqrt(6 * samples.var(axis=1).sum(axis=1) / points)
        kept = self.correlation(across_share / min(self.range, spacing / 2))
        of_mean = np.maximum(of_mean - at_point * (1 - kept) / points, of_mean * kept)
        return Missed(np.maximum(of_mean, 0), np.maximum(at_point, 0), np.maximum(within, 0))
