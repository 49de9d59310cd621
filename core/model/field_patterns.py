"""The field that changes with time, as the principal components of its means over areas."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, row_dots
from .block_averages import BlockAverager
from .component import Context, Model
from .design import Design
from .processes import Process

# On average so many patterns have coefficients in a mode of time, and more if there are few modes.
_PER_MODE, _LEAST_TERMS = 25, 150


@dataclass(frozen=True)
class FieldPatterns:
    """A second Gaussian field on the knots, of variance 1 and centred over space.

    Its correlation falls to 0.3 midway, in logs, between the widths of an area and the region. It
    is a smooth Matern field, as the areas' own effects take what is rough.
    """

    design: Design
    range: float
    patterns: Array  # (areas, patterns)
    sizes: Array  # (patterns,), falling
    directions: Array  # (knots, patterns)
    residual: Array  # (areas,): the variance beyond all patterns
    within: Array  # (areas,): the variance around each one's mean

    @classmethod
    def of(cls, context: Context, samples: Array) -> FieldPatterns:
        """`samples` are the points that stand for each area."""
        lasting, information = context.design, context.information
        field = replace(lasting.spatial_field, correlation="matern")
        parts = (field if c is lasting.spatial_field else c for c in lasting.model.components)
        design = Design(Model(tuple(parts)), lasting.study)
        range_ = field.range_for(math.sqrt(lasting.area_width * lasting.diagonal), 0.3)
        means = BlockAverager(samples, field.knots, lasting.knot_spacing).at(field.at(range_))
        # Capped, or a few large areas would choose all the patterns.
        weights = np.minimum(information, np.median(information[information > 0]))
        centred = means.basis - weights @ means.basis / weights.sum()
        _, sizes, directions = np.linalg.svd(np.sqrt(weights)[:, None] * centred, False)
        sizes = sizes[sizes > 1e-6 * sizes[0]]
        directions = directions[: len(sizes)].T
        patterns = centred @ directions
        truncated = np.maximum(row_dots(centred, centred) - row_dots(patterns, patterns), 0)
        return cls(
            design, range_, patterns, sizes, directions, means.residual + truncated, means.within
        )

    def kept(self, process: Process) -> Array:
        """How many patterns each mode has among the leading terms in space and time."""
        variances = np.outer(process.variances, self.sizes**2)
        terms = min(max(_PER_MODE * len(variances), _LEAST_TERMS), variances.size)
        return (variances >= np.sort(variances, axis=None)[-terms]).sum(axis=1)

    def beyond(self, kept: Array) -> Array:
        """Of shape (areas, modes): the variance that the first `kept` patterns leave."""
        tails = np.cumsum(np.column_stack([self.residual, self.patterns[:, ::-1] ** 2]), axis=1)
        return tails[:, ::-1][:, kept]

    def in_cells(self, amplitudes: Array) -> Array:
        """From shape (patterns, fields) to (cells, fields)."""
        return self.design.interpolated_field(self.range, self.directions @ amplitudes)
