"""The posterior of a model whose pattern carries into areas as it is.

The published variant has one range, and its cells take no area effect. Files of formats 1 and 2
hold a mixture over three ranges.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from ..distributions import Normal
from ..inference.posterior import Estimates


@dataclass(frozen=True)
class AtRange:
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
    residual: Array  # the variance that every cell of an area gains
    per_field_residual: (
        Array  # and what it gains for each unit of the field that the knots miss there
    )
    flattening: Array  # of expected shares within each area, by the variance that stays within


@dataclass(frozen=True)
class CellShape:
    """In format 2: how each area's cells depart from the normal of their mean and variance."""

    median_shift: Array  # added to the mean, to give the median
    below: Array  # factors on the SD
    above: Array


@dataclass(frozen=True)
class PublishedPosterior:
    ranges: tuple[AtRange, ...]
    estimates: Estimates
    leave_one_out: Normal  # each area's value as the other areas predict it
    cell_shape: CellShape | None = None  # None where cells are normal

    @property
    def weights(self) -> list[float]:
        return [at_range.weight for at_range in self.ranges]

    def left_out(self, period: int) -> Normal:
        return self.leave_one_out

    def marginal(self, period: int) -> Normal:
        """Of the areas' levels, in the only period."""
        return Normal.mix(self.weights, [at_range.area for at_range in self.ranges])

    def contrast(self, rows: Array, columns: slice) -> Normal:
        """Of `rows @ coefficients[columns]`."""
        parts = [
            Normal(
                rows @ c.mean[columns], ((rows @ c.covariance[columns, columns]) * rows).sum(axis=1)
            )
            for c in self.ranges
        ]
        return Normal.mix(self.weights, parts)


@dataclass(frozen=True)
class CellSurfaces:
    """The posterior in each cell, on the additive scale."""

    predictor: Normal
    spatial: Array  # the trend and the field, centred
