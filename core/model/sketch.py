"""The field's means over areas at any range, from distances that are measured once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, blocks, row_dots
from .field import Field

_FAR = 5.0  # SDs of the distance from an area's points, beyond which two values stand for them all
_PROBES = 300


@dataclass(frozen=True)
class AreaMeans:
    """For each area, under a field of variance 1."""

    white: Array  # the whitened basis
    missed: Array  # the variance of the mean, beyond what the knots carry
    within: Array  # the variance of the whole field around the mean


class Sketch:
    """`samples` has shape (areas, points, 2), and each point stands for an equal share."""

    def __init__(self, samples: Array, knots: Array, spacing: float) -> None:
        areas, points, _ = samples.shape
        self._spacing, self._points = spacing, points
        self._across_share = 0.52 * np.sqrt(6 * samples.var(axis=1).sum(axis=1) / points)
        self._probes = samples.reshape(-1, 2)[:: max(areas * points // _PROBES, 1) | 1]
        first, second = np.triu_indices(points, 1)
        self._pairs = np.empty((areas, len(first)), np.float32)
        self._shorter, self._longer, self._chance = np.empty((3, areas, len(knots)))
        near, distances = [], []
        for block in blocks(areas, points * max(len(knots), points), 1 << 18):
            these = samples[block]
            steps = these[:, first] - these[:, second]
            self._pairs[block] = np.sqrt(np.einsum("ijk,ijk->ij", steps, steps))
            apart = cdist(these.reshape(-1, 2), knots).reshape(len(these), points, -1)
            area, knot = np.nonzero(self._summarise(block, apart))
            near.append((block.start + area, knot))
            distances.append(apart[area, :, knot])
        self._near, self._distances = tuple(np.hstack(near)), np.vstack(distances)

    def _summarise(self, block: slice, apart: Array) -> Array:
        """Keeps two distances that share three moments with all. Says where that is too few."""
        mean = apart.mean(axis=1)
        centred = apart - mean[:, None]
        squares = centred * centred
        variance = squares.mean(axis=1) + 1e-20 * (mean**2 + 1e-100)
        lean = np.einsum("ijk,ijk->ik", squares, centred) / (2 * self._points * variance)
        half = np.sqrt(variance + lean**2)
        self._shorter[block], self._longer[block] = mean + lean - half, mean + lean + half
        self._chance[block] = (half - lean) / (2 * half)
        return mean**2 < _FAR**2 * variance

    def at(self, field: Field) -> AreaMeans:
        correlation, points = field.correlation, self._points
        means, within = np.empty(self._chance.shape), np.empty(len(self._pairs))
        for block in blocks(len(means), len(field.knots), 1 << 16):
            shorter = correlation(self._shorter[block] / field.range)
            longer = correlation(self._longer[block] / field.range)
            means[block] = shorter + self._chance[block] * (longer - shorter)
        for block in blocks(len(within), self._pairs.shape[1], 1 << 16):
            alike = correlation(self._pairs[block].astype(float) / field.range).mean(axis=1)
            within[block] = (1 - alike) * (1 - 1 / points)
        means[self._near] = correlation(self._distances / field.range).mean(axis=1)
        white = field.whiten(means)
        missed = 1 - within - row_dots(white, white)

        # A point is fully correlated with itself, but the share that it stands for is not.
        probes = field.whiten(correlation(cdist(self._probes, field.knots) / field.range))
        at_point = 1 - row_dots(probes, probes).mean()
        kept = correlation(self._across_share / min(field.range, self._spacing / 2))
        missed = np.maximum(missed - at_point * (1 - kept) / points, missed * kept)
        return AreaMeans(white, np.maximum(missed, 0), np.maximum(within, 0))
