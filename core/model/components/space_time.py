"""What changes from period to period: in all areas alike, among neighbours, and in each alone.

Each is a spatial covariance times the sum of a random walk and independent noise in time: the
interactions of Knorr-Held (2000). A walk's SD is that of its change over all periods. The rates
of the exponential priors are our own, and docs/time.md gives the evidence.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, ranks_within, row_dots
from ..component import Context, Expansion, Sd, Temporal, Variance
from ..processes import Process, TimeBasis

# The leading terms of the field in space and time are coefficients.
FIELD_TERMS = 400


@dataclass(frozen=True)
class PeriodEffect(Temporal):
    """Common to all areas."""

    WALK, IID = Sd("common walk", 3.0), Sd("common iid", 6.0)

    def expand(self, context: Context, time: TimeBasis) -> Expansion:
        areas, kept = len(context.information), np.append(0, np.ones(time.count - 1, int))
        processes = {self.WALK: time.random_walk(), self.IID: time.iid(centred=True)}
        return _separable(np.ones((areas, 1)), np.zeros(areas), kept, processes)


@dataclass(frozen=True)
class SpaceTimeField(Temporal):
    """A second Gaussian field on the knots, centred over space.

    Its correlation falls to 0.3 midway, in logs, between the widths of an area and the region.
    Its patterns are the principal components of its means over areas.
    """

    WALK, IID = Sd("field walk", 5.0), Sd("field iid", 20.0)

    def expand(self, context: Context, time: TimeBasis) -> Expansion:
        design, information, walk = context.design, context.information, time.random_walk()
        distance = math.sqrt(design.area_width * design.diagonal)
        range_ = design.spatial_field.range_for(distance, 0.3)
        means = replace(context, range=range_).block_averages
        if means is None:
            raise TypeError("a field over time needs its block averages")
        # Capped, or a few large areas would choose all the patterns.
        weights = np.minimum(information, np.median(information[information > 0]))
        centred = means.basis - weights @ means.basis / weights.sum()
        _, sizes, directions = np.linalg.svd(np.sqrt(weights)[:, None] * centred, False)
        sizes = sizes[sizes > 1e-6 * sizes[0]]
        variances = np.outer(walk.variances[1:] + 0.02, sizes**2)
        least = np.sort(variances, axis=None)[-min(FIELD_TERMS, variances.size)]
        kept = np.append(0, (variances >= least).sum(axis=1))
        directions = directions[: kept.max()].T
        patterns = centred @ directions
        truncated = np.maximum(row_dots(centred, centred) - row_dots(patterns, patterns), 0)
        processes = {self.WALK: walk, self.IID: time.iid(centred=True)}
        expansion = _separable(patterns, means.residual + truncated, kept, processes)
        return replace(
            expansion,
            variances=[replace(each, field_within=means.within) for each in expansion.variances],
            in_cells=lambda amplitudes: design.interpolated_field(range_, directions @ amplitudes),
        )


@dataclass(frozen=True)
class AreaTimeEffect(Temporal):
    """Each area's own."""

    WALK, IID = Sd("own walk", 15.0), Sd("own iid", 30.0)

    def expand(self, context: Context, time: TimeBasis) -> Expansion:
        areas, kept = len(context.information), np.zeros(time.count, int)
        processes = {self.WALK: time.random_walk(), self.IID: time.iid(centred=False)}
        expansion = _separable(np.empty((areas, 0)), np.ones(areas), kept, processes)
        return replace(expansion, variances=[replace(v, error=1.0) for v in expansion.variances])


def _separable(
    patterns: Array, residual: Array, kept: Array, processes: dict[Sd, Process]
) -> Expansion:
    """Of the covariance (P P' + diag(residual)) x sum(sd^2 K), for patterns P and processes K.

    Mode m has coefficients for its first `kept[m]` patterns. The variance of the others joins the
    areas' own effects.
    """
    mode = np.repeat(np.arange(len(kept)), kept)
    beyond = np.cumsum(np.column_stack([residual, patterns[:, ::-1] ** 2]), axis=1)[:, ::-1]
    variances = [
        Variance(sd, process.variances[mode], beyond[:, kept] * process.variances, process)
        for sd, process in processes.items()
    ]
    pattern, coefficient = ranks_within(kept), np.arange(len(mode))
    return Expansion(patterns, residual, pattern, mode, np.ones(len(mode)), coefficient, variances)
