"""The default variant's posterior. `priors` states the model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .distributions import Hyperparameters, Joint, Normal

_ALL_NODES = 12_000


def node_count(areas: int) -> int:
    """How many points of an area carry the detail that is uncertain."""
    return int(np.clip(_ALL_NODES // areas, 16, 96))


@dataclass(frozen=True)
class Unresolved:
    """The prior of u."""

    missed: float  # the variance of the carried field, of which u has what the knots miss
    unrelated: float  # the variance of the rest
    reaches: tuple[float, ...]  # which shares it equally
    factor: Array  # each area's mean factor on both variances
    doubt: Array  # and the SD of its logarithm


@dataclass(frozen=True)
class Evidence:
    """The log likelihood of each area's located cases, as `pull'v - v' information v / 2`.

    `v` is gamma, k_f and the values at the area's nodes, padded with zeros.
    """

    areas: Array
    information: Array
    pull: Array
    cases: float


@dataclass(frozen=True)
class DetailPosterior:
    """The joint coefficients are the design's, then gamma, then k_f.

    The product k_f f is linear in both around `carried` and `pattern`.
    """

    joint: Joint
    hyperparameters: Hyperparameters
    left_out: Normal  # each area's level as the other areas predict it
    pattern: Array  # the design's coefficients, by the areas' totals alone
    carried: float  # the prior mean of k_f
    nodes: int
    unresolved: Unresolved
    evidence: Evidence | None = None

    @property
    def area(self) -> Normal:
        return self.joint.area

    def contrast(self, rows: Array, columns: slice) -> Normal:
        """Of `rows @ coefficients[columns]`."""
        spread = rows @ self.joint.factor[columns]
        return Normal(rows @ self.joint.mean[columns], (spread**2).sum(axis=1))


@dataclass(frozen=True)
class DetailSurfaces:
    """The posterior in each piece, on the additive scale."""

    median: Array
    scale: Array
    shapes: Array  # this and the next, of each area
    level: Normal
    pattern: Array  # this and the next, of each cell: the trend and field at `posterior.pattern`
    spatial: Array  # as far as they and u shape the map, centred
