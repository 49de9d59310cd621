"""A fitted model: a small mixture of Gaussians, one for each range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class SplitNormal:
    """Independent marginals, each the halves of two normals that meet at its median."""

    median: Array
    below: Array  # the SD of the lower half
    above: Array

    def at(self, score: float) -> Array:
        """The quantile that a standard normal has at `score`."""
        return self.median + score * (self.below if score < 0 else self.above)

    def score(self, value: Array) -> Array:
        """The inverse of `at`."""
        distance = value - self.median
        return distance / np.where(distance < 0, self.below, self.above)


@dataclass(frozen=True)
class Normal:
    """Independent marginals."""

    mean: Array
    variance: Array

    @property
    def sd(self) -> Array:
        return np.sqrt(self.variance)

    @property
    def halves(self) -> SplitNormal:
        sd = self.sd
        return SplitNormal(self.mean, sd, sd)

    @classmethod
    def mix(cls, weights: Sequence[float], parts: Sequence[Normal]) -> Normal:
        """The mean and variance of a mixture."""
        mean = np.asarray(sum(w * part.mean for w, part in zip(weights, parts)))
        spread = sum(
            w * (part.variance + (part.mean - mean) ** 2) for w, part in zip(weights, parts)
        )
        return cls(mean, np.asarray(spread))


@dataclass(frozen=True)
class Component:
    """The posterior at one range, with the other hyperparameters integrated out.

    The area effect that cells take is `effect.mean + loading @ (coefficients - mean)`, plus
    independent noise of `effect.variance`.
    """

    weight: float
    range: float
    mean: Array  # (width,)
    covariance: Array  # (width, width)
    effect: Normal  # (areas,)
    loading: Array  # (areas, width)
    area: Normal  # each area's value on the additive scale
    field_variance: float  # for what the knots miss in a zone; 0 where that is ignored
    local_variance: float  # sigma squared
    unresolved: Array  # the variance that every cell of an area gains
    per_missed: Array  # and what it gains for each unit of the field that the knots miss there
    flattening: Array  # of expected shares within each area, by what stays unresolved


@dataclass(frozen=True)
class Hyperparameters:
    """Point estimates: the range on the ground, and SDs in the unit of the link."""

    range: float
    spatial_sd: float
    error_sd: float


@dataclass(frozen=True)
class CellShape:
    """For each area, how its cells depart from the normal of their mean and variance."""

    lean: Array  # added to the mean, to give the median
    below: Array  # factors on the SD
    above: Array


@dataclass(frozen=True)
class Posterior:
    components: tuple[Component, ...]
    hyperparameters: Hyperparameters
    left_out: Normal  # each area's value as the other areas predict it
    cell_shape: CellShape | None = None  # None where cells are normal

    @property
    def weights(self) -> list[float]:
        return [component.weight for component in self.components]

    @property
    def area(self) -> Normal:
        return Normal.mix(self.weights, [component.area for component in self.components])

    def contrast(self, rows: Array, columns: slice) -> Normal:
        """Of `rows @ coefficients[columns]`."""
        parts = [
            Normal(
                rows @ c.mean[columns], ((rows @ c.covariance[columns, columns]) * rows).sum(axis=1)
            )
            for c in self.components
        ]
        return Normal.mix(self.weights, parts)
