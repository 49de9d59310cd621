"""The terms that change with time, as columns and variances for the solver."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import Array, ranks_within, row_dots
from ..inference.laplace import Prior
from ..inference.scales import Scales
from ..model import correlations
from ..model.design import Design
from ..model.sketch import Sketch
from . import priors

# The last SDs, in the order of `priors.RATES`.
LINE, COMMON_WALK, COMMON_SHOCK, FIELD_WALK, FIELD_SHOCK, OWN_WALK, OWN_SHOCK = range(-7, 0)
WALKS = [COMMON_WALK, FIELD_WALK, OWN_WALK]
SHOCKS = [COMMON_SHOCK, FIELD_SHOCK, OWN_SHOCK]


@dataclass(frozen=True)
class Walk:
    """A centred random walk, whose change from the first period to the last has variance 1."""

    modes: Array  # (periods, modes), orthonormal. The first is constant
    variances: Array  # of each mode, falling after the first, which is 0
    line: Array  # in each mode: a centred straight line that rises by 1

    @classmethod
    def at(cls, times: Array) -> Walk:
        apart = np.abs(times[:, None] - times) / np.ptp(times)
        contrasts = linalg.null_space(np.ones((1, len(times))))
        sizes, directions = np.linalg.eigh(contrasts.T @ apart @ contrasts / 2)
        constant = np.full(len(times), len(times) ** -0.5)
        modes = np.column_stack([constant, contrasts @ directions])
        return cls(modes, np.append(0, -sizes), (times - times.mean()) / np.ptp(times) @ modes)


@dataclass(frozen=True)
class Changes:
    """g and h. After the design's coefficients come theirs in each later mode, then the line's."""

    walk: Walk
    range: float  # of h
    directions: Array  # (knots, patterns): h's patterns, as whitened coefficients
    means: Array  # (polygons, patterns): their centred means, the best known first
    missed: Array  # (polygons,): the variance of a mean of h beyond all patterns
    within: Array  # (polygons,): and of h around that mean
    kept: Array  # how many patterns each mode has

    @classmethod
    def of(cls, design: Design, sketch: Sketch, times: Array, information: Array) -> Changes:
        walk, pieces = Walk.at(times), design.pieces
        surface = design.study.ground.cell_areas(pieces.cells) @ pieces.cell_sums(pieces.fraction)
        reach = priors.field_reach(np.sqrt(surface / pieces.area_count), design.diagonal)
        range_ = reach / correlations.reach(correlations.BY_NAME[design.structure.correlation], 0.3)
        field = sketch.at(design.field(range_))
        # Capped, or a few large areas would choose all the patterns.
        weights = np.minimum(information, np.median(information[information > 0]))
        centred = field.white - weights @ field.white / weights.sum()
        _, sizes, directions = np.linalg.svd(np.sqrt(weights)[:, None] * centred, False)
        sizes = sizes[sizes > 1e-6 * sizes[0]]
        worth = np.outer(walk.variances[1:] + 0.02, sizes**2)
        least = np.sort(worth, axis=None)[-min(priors.FIELD_TERMS, worth.size)]
        kept = np.append(0, (worth >= least).sum(axis=1))
        directions = directions[: kept.max()].T
        means = centred @ directions
        missed = field.missed + np.maximum(row_dots(centred, centred) - row_dots(means, means), 0)
        return cls(walk, range_, directions, means, missed, field.within, kept)

    @cached_property
    def mode(self) -> Array:
        """Of each coefficient but the line's."""
        return np.repeat(np.arange(1, len(self.kept)), self.kept[1:] + 1)

    @cached_property
    def pattern(self) -> Array:
        """Likewise; -1 for g."""
        return ranks_within(self.kept[1:] + 1) - 1

    @cached_property
    def jacobian(self) -> Array:
        return np.where(self.pattern < 0, 1.0, self.means[:, self.pattern])

    def field(self, coefficients: Array) -> Array:
        """h as whitened coefficients, with shape (knots, periods)."""
        by_mode, own = np.zeros((self.kept.max(), len(self.kept))), self.pattern >= 0
        by_mode[self.pattern[own], self.mode[own]] = coefficients[:-1][own]
        return self.directions @ by_mode @ self.walk.modes.T

    def scales(self, lasting: Scales) -> SeriesScales:
        """The lasting model's SDs, and then those of the changes."""
        walk, count = self.walk.variances, len(lasting.adds) + len(priors.RATES)
        adds = np.zeros((count, len(self.means), len(walk)))
        adds[: len(lasting.adds), :, 0] = len(walk) * lasting.adds
        beyond = np.cumsum(np.column_stack([self.missed, self.means[:, ::-1] ** 2]), axis=1)
        missed = beyond[:, ::-1][:, self.kept]
        adds[FIELD_WALK], adds[FIELD_SHOCK, :, 1:] = missed * walk, missed[:, 1:]
        adds[OWN_WALK], adds[OWN_SHOCK] = walk, 1

        gives, common = np.zeros((count, len(self.mode))), self.pattern < 0
        gives[COMMON_WALK], gives[COMMON_SHOCK] = common * walk[self.mode], common
        gives[FIELD_WALK], gives[FIELD_SHOCK] = ~common * walk[self.mode], ~common
        gives = np.column_stack([gives, np.eye(count)[LINE]])
        governs = np.pad(lasting.governs, ((0, len(priors.RATES)), (0, 0)))
        return SeriesScales(lasting.base_precision, governs, adds.reshape(count, -1), gives)


@dataclass(frozen=True)
class SeriesScales(Scales):
    gives: Array  # (SDs, coefficients of the changes): what each variance adds to theirs

    def prior(self, log_sds: Array) -> Prior:
        lasting = super().prior(log_sds)
        precision = np.append(lasting.precision, 1 / (np.exp(2 * log_sds) @ self.gives))
        return Prior(precision, lasting.effect_variance)

    def _column_slopes(self, log_sds: Array) -> Array:
        parts = self.gives * np.exp(2 * log_sds)[:, None]
        return np.hstack([self.governs, parts / parts.sum(axis=0)])

    def persisting(self, log_sds: Array) -> tuple[Array, Array]:
        """The share of each coefficient, and of each effect, that is no shock of one period."""
        effects = self._variance_slopes(log_sds)
        return (
            1 - self._column_slopes(log_sds)[SHOCKS].sum(axis=0),
            1 - effects[SHOCKS].sum(axis=0) / effects.sum(axis=0),
        )
