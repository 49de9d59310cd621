"""A fitted model: a small mixture of Gaussians, one for each range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Normal:
    """Independent marginals."""

    mean: Array
    variance: Array

    @property
    def sd(self) -> Array:
        return np.sqrt(self.variance)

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
class Posterior:
    components: tuple[Component, ...]
    hyperparameters: Hyperparameters
    left_out: Normal  # each area's value as the other areas predict it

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
