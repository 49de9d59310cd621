"""Each area's own autoregression and noise, eliminated at a cost that is linear in the periods.

An area's levels are f + x + noise, where x_t = persistence_t x_(t-1) + an innovation. With I the
information and d the noise's variance, the noise leaves x the information I~ = I / (1 + I d). The
posterior precision of x is then tridiagonal: that of its prior, plus diag(I~). Its inverse is

    C[t, s] = C[s, s] k_t ... k_(s-1)    for t <= s,

where -k is the subdiagonal of the factor L in L D L' (Rue and Held 2005, section 2.3). The levels
respond to f by R = (1 - C I~) / (1 + I d), and the data weigh f by W = I R.

Arrays end in the axes (areas, periods).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array


def accumulate(factors: Array, terms: Array) -> Array:
    """x_t = factors_t x_(t-1) + terms_t, along the last axis."""
    factors, sums = np.moveaxis(factors, -1, 0), np.moveaxis(terms, -1, 0).copy()
    for period in range(1, len(sums)):
        sums[period] += factors[period] * sums[period - 1]
    return np.moveaxis(sums, 0, -1)


def _accumulate_back(factors: Array, terms: Array) -> Array:
    """x_t = factors_t x_(t+1) + terms_t."""
    return accumulate(factors[..., ::-1], terms[..., ::-1])[..., ::-1]


class Chains:
    """`innovation` and `noise` are variances."""

    def __init__(
        self, information: Array, persistence: Array, innovation: Array, noise: Array
    ) -> None:
        self._information, self._persistence, self._noise = information, persistence, noise
        self._shrinkage = 1 / (1 + information * noise)
        self._reduced = information * self._shrinkage
        # All areas end to end are one tridiagonal matrix, as the first persistence is 0.
        links = (persistence / innovation).ravel()[1:]
        main = (1 / innovation + self._reduced).ravel()
        main[:-1] += (persistence**2 / innovation).ravel()[1:]
        *self._factor, failed = lapack.dpttrf(main, -links)
        if failed:
            raise np.linalg.LinAlgError("an autoregression's precision is not positive")
        pivots = self._factor[0].reshape(noise.shape)
        self._links = np.append(-self._factor[1], 0).reshape(noise.shape)
        self._variance = _accumulate_back(self._links**2, 1 / pivots)
        # Minus log det(1 + I K), with K the prior covariance of x + noise.
        self.log_shrinkage = float(np.log(self._shrinkage / (pivots * innovation)).sum())

    def _covariance_times(self, values: Array) -> Array:
        """C times them. It overwrites them."""
        columns = values.reshape(-1, self._noise.size).T
        return lapack.dpttrs(*self._factor, columns, overwrite_b=True)[0].T.reshape(values.shape)

    def response(self, shifts: Array) -> Array:
        """R times them."""
        absorbed = self._covariance_times(self._reduced * shifts)
        np.subtract(shifts, absorbed, out=absorbed)
        absorbed *= self._shrinkage
        return absorbed

    def passed_on(self, score: Array) -> Array:
        """R' times it: from a gradient in the levels to one in f."""
        shrunk = self._shrinkage * score
        return shrunk - self._reduced * self._covariance_times(shrunk.copy())

    def effects(self, score: Array) -> tuple[Array, Array]:
        """The innovations and the noise at their mode, given the score where both are 0."""
        chain = self._covariance_times(self._shrinkage * score)
        noise = self._noise * self._shrinkage * (score - self._information * chain)
        return chain - self._persistence * np.roll(chain, 1, axis=-1), noise

    @property
    def level_variance(self) -> Array:
        """Given f."""
        return self._shrinkage * (self._shrinkage * self._variance + self._noise)

    def sum_variance(self, weights: Array) -> Array:
        """Of each area's sum of its levels with these weights, given f."""
        shrunk = self._shrinkage * weights
        return (shrunk * (self._covariance_times(shrunk.copy()) + self._noise * weights)).sum(-1)

    def response_variance(self, variances: Array) -> Array:
        """The diagonal of R diag(variances) R'."""
        terms, squares, own = self._reduced**2 * variances, self._links**2, self._variance
        earlier = accumulate(np.roll(squares, 1, axis=-1), terms) - terms
        later = _accumulate_back(squares, own**2 * terms) - own**2 * terms
        direct = variances * (1 - own * self._reduced) ** 2
        return self._shrinkage**2 * (direct + own**2 * earlier + later)

    def total_weights(self) -> Array:
        """The sum of W over the areas, of shape (periods, periods)."""
        reduced, links = self._reduced.T.copy(), self._links.T.copy()
        ends = reduced * self._variance.T
        total = np.zeros((len(links), len(links)))
        # Row t becomes I~_t k_t ... k_(s-1). Runs of periods s share one product of matrices.
        reach = np.empty((0, links.shape[1]))
        for start in range(0, len(links), 16):
            run = slice(start, start + 16)
            carried = np.cumprod(np.vstack([np.ones(links.shape[1]), links[run]]), axis=0)
            total[run, :start] = (ends[run] * carried[:-1]) @ reach.T
            inside = reduced[run].copy()
            for row in range(len(inside)):
                total[start + row, start : start + row] = inside[:row] @ ends[start + row]
                inside[: row + 1] *= links[start + row]
            reach = np.vstack([reach * carried[-1], inside])
            reach[reach < 1e-100] = 0  # Subnormal numbers are slow.
        return np.diag((reduced * (1 - ends)).sum(axis=1)) - total - total.T
