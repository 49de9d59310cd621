"""The default variant's posterior, between areas and within them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..distributions import MultivariateNormal, Normal
from ..inference.posterior import Estimates, Levels

MOST_NODES = 96


@dataclass(frozen=True)
class ResidualField:
    """The prior of u."""

    of_field: float  # the variance of k_f f, of which u has what the knots miss
    independent: float  # the variance of the rest
    ranges: tuple[float, ...]  # which share it equally
    factor: Array  # each area's mean factor on both variances
    log_sd: Array  # and the SD of its logarithm


@dataclass(frozen=True)
class GaussianSites:
    """The log likelihood of each area's located cases, as linear'w - w' information w / 2.

    w is gamma, k_f and the values at the area's nodes, padded with zeros.
    """

    areas: Array
    information: Array  # (areas, w, w)
    linear: Array  # (areas, w)
    cases: float


@dataclass(frozen=True)
class PeriodPosterior:
    """Of all the study's areas and cells, in one period."""

    levels: Levels
    left_out: Normal  # each level as all other outcomes predict it
    # None for one period:
    field: Array | None = None  # (cells,): what the period adds to the pattern
    transient: Array | None = None  # (areas,): the variance that it adds to u, independently


@dataclass(frozen=True)
class Posterior:
    """The product k_f f is linearised in both, at `attenuation` and `pattern`."""

    coefficients: MultivariateNormal  # the design's, then gamma, then k_f
    periods: tuple[PeriodPosterior, ...]
    estimates: Estimates
    between: Array  # the design's coefficients, by the areas' outcomes alone
    pattern: Array  # (cells,): the trend and the field that those give
    attenuation: float  # the prior mean of k_f
    nodes: int  # how many points of an area carry what is uncertain
    residual: ResidualField
    sites: GaussianSites | None = None
    atom_offset: Array | None = None  # (pieces,): what an atom has beyond the attenuated contrast

    @property
    def slopes(self) -> slice:
        """The place of gamma."""
        return slice(len(self.between), len(self.coefficients.mean) - 1)

    def marginal(self, period: int) -> Normal:
        return self.periods[period].levels.marginal

    def left_out(self, period: int) -> Normal:
        return self.periods[period].left_out

    def contrast(self, rows: Array, columns: slice) -> Normal:
        """Of `rows @ coefficients[columns]`."""
        return self.coefficients.linear(rows, columns)


@dataclass(frozen=True)
class Surfaces:
    """The marginal posteriors in one period's own pieces, on the additive scale."""

    median: Array
    scale: Array
    shapes: Array  # this and the next, of each area
    level: Normal
    spatial: Array  # of each cell: the pattern and u, as far as they shape the map; centred


def node_count(areas: int) -> int:
    return int(np.clip(12_000 // areas, 24, MOST_NODES))
