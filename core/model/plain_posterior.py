"""The posterior of a model whose pattern carries into areas as it is.

The published variant gives one component, whose cells take no area effect. Files of formats 1 and 2
hold three, one for each range.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from .distributions import Hyperparameters, Normal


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
class CellShape:
    """In format 2: how each area's cells depart from the normal of their mean and variance."""

    lean: Array  # added to the mean, to give the median
    below: Array  # factors on the SD
    above: Array


@dataclass(frozen=True)
class PlainPosterior:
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


@dataclass(frozen=True)
class PlainSurfaces:
    """The posterior in each cell, on the additive scale."""

    predictor: Normal
    spatial: Array  # the trend and the field, centred
