"""Block averages: a field's means over areas at any range, from distances measured once.

An area stands as a few points. Its mean correlation with a far knot is taken at two distances that
share the mean, variance and skewness of all its points' distances: a two-point Gaussian quadrature.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist, pdist

from ..arrays import CACHE_SIZED, Array, blocks, distances, row_dots
from ..threads import in_threads
from .predictive_process import PredictiveProcess

_FAR = 5.0  # SDs of the distance from an area's points, beyond which two values stand for them all
_PROBES = 300


@dataclass(frozen=True)
class BlockAverages:
    """For each area, under a field of variance 1."""

    basis: Array  # (areas, knots): the mean of the whitened basis
    residual: Array  # the variance of the mean, beyond what the knots carry
    within: Array  # the variance of the whole field around the mean: the dispersion variance


class BlockAverager:
    """`samples` has shape (areas, points, 2), and each point stands for an equal share."""

    def __init__(
        self, samples: Array, knots: Array, spacing: float, precision: type = float
    ) -> None:
        areas, points, _ = samples.shape
        self._spacing, self._points = spacing, points
        # The mean distance between two points of a square with one point's share of the surface.
        self._across_share = 0.52 * np.sqrt(6 * samples.var(axis=1).sum(axis=1) / points)
        self._probes = samples.reshape(-1, 2)[:: max(areas * points // _PROBES, 1) | 1]
        self._pairs = np.empty((areas, points * (points - 1) // 2), np.float32)
        self._shorter, self._longer, self._weight = np.empty((3, areas, len(knots)), precision)

        def measure(block: slice) -> tuple[Array, Array, Array]:
            these = samples[block]
            self._pairs[block] = [pdist(own) for own in these]
            apart = distances(knots - these[:, :1], these - these[:, :1], precision)
            area, knot = np.nonzero(self._summarise(block, apart))
            return block.start + area, knot, apart[area, knot]

        found = in_threads(measure, blocks(areas, points * max(len(knots), points), 1 << 17))
        area, knot, self._distances = map(np.concatenate, zip(*found))
        self._near = area, knot

    def _summarise(self, block: slice, apart: Array) -> Array:
        """Keeps two distances that share three moments with all. Says where that is too few."""
        equal = np.full(self._points, 1 / self._points, apart.dtype)
        mean = apart.reshape(-1, self._points) @ equal
        centred = apart.reshape(-1, self._points) - mean[:, None]
        squares = np.square(centred)
        moments = mean, squares @ equal, row_dots(squares, centred) / self._points
        mean, variance, third = (each.reshape(len(apart), -1).astype(float) for each in moments)
        variance = variance + 1e-20 * (mean**2 + 1e-100)
        skew = third / (2 * variance)
        half = np.sqrt(variance + skew**2)
        self._shorter[block], self._longer[block] = mean + skew - half, mean + skew + half
        self._weight[block] = (half - skew) / (2 * half)
        return mean**2 < _FAR**2 * variance

    def at(self, field: PredictiveProcess) -> BlockAverages:
        correlation, points = field.correlation, self._points
        means, within = np.empty_like(self._weight), np.empty(len(self._pairs))

        def average(block: slice) -> None:
            shorter = correlation(self._shorter[block] / field.range)
            longer = correlation(self._longer[block] / field.range)
            means[block] = shorter + self._weight[block] * (longer - shorter)
            pairs: Array = self._pairs[block].astype(field.precision, copy=False)
            alike = correlation(pairs / field.range).mean(axis=1)
            within[block] = (1 - alike) * (1 - 1 / points)

        in_threads(average, blocks(len(means), len(field.knots), CACHE_SIZED))
        means[self._near] = correlation(self._distances / field.range).mean(axis=1)
        white = field.whiten(means)
        residual = 1 - within - row_dots(white, white)

        # A point is fully correlated with itself, but the share that it stands for is not. This
        # correction is our heuristic, and is tested against the sum over all cells.
        probes = field.whiten(correlation(cdist(self._probes, field.knots) / field.range))
        at_point = 1 - row_dots(probes, probes).mean()
        kept = correlation(self._across_share / min(field.range, self._spacing / 2))
        residual = np.maximum(residual - at_point * (1 - kept) / points, residual * kept)
        return BlockAverages(white, np.maximum(residual, 0), np.maximum(within, 0))
