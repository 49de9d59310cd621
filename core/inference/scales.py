"""The hyperparameters other than the range, as log SDs: error, field, then one for each spline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..model.design import Design
from ..model.terms import Smooth
from ..settings import ModelSettings
from .laplace import Laplace, Prior

ERROR, FIELD, SPLINES = 0, 1, slice(2, None)
_LEAST_SD = 1e-5


def splines_of(design: Design) -> list[Smooth]:
    return [term for term in design.structure.terms if isinstance(term, Smooth)]


def fixed_log_sds(design: Design, settings: ModelSettings, unit: float) -> Array:
    """NaN for those that are to be estimated."""
    given = [settings.fixed_error_sd, settings.fixed_spatial_sd, *[None] * len(splines_of(design))]
    return np.log([np.nan if sd is None else max(sd / unit, _LEAST_SD) for sd in given])


@dataclass(frozen=True)
class Scales:
    """How log SDs make a prior, and how its derivatives come back to them."""

    base_precision: Array  # (width,), where no SD governs the column
    governs: Array  # (SDs, width), of 0 and 1
    adds: Array  # (SDs, areas): what each variance adds to an area effect's

    @classmethod
    def of(
        cls, design: Design, precisions: dict[str, float], error: Array, missed: Array | float
    ) -> Scales:
        """`error` and `missed` are what the two variances add to an area effect's."""
        splines = splines_of(design)
        governs = np.zeros((2 + len(splines), design.width))
        governs[FIELD, design.by_knot] = 1
        for row, spline in zip(governs[SPLINES], splines):
            row[design.place[spline.name]] = np.array(spline.roles) == "wiggle"
        adds = np.zeros((len(governs), len(error)))
        adds[ERROR], adds[FIELD] = error, missed
        return cls(np.array([precisions.get(role, 1.0) for role in design.roles]), governs, adds)

    def prior(self, log_sds: Array) -> Prior:
        precision = self.base_precision * np.exp(-2 * log_sds @ self.governs)
        return Prior(precision, np.exp(2 * log_sds) @ self.adds)

    def _column_slopes(self, log_sds: Array) -> Array:
        """Of each coefficient's log variance in each log variance, with shape (SDs, width)."""
        return self.governs

    def _variance_slopes(self, log_sds: Array) -> Array:
        """Of each area effect's variance in each log variance, with shape (SDs, areas)."""
        return self.adds * np.exp(2 * log_sds)[:, None]

    def gradient(self, laplace: Laplace, log_sds: Array, *, moving_mode: bool) -> Array:
        in_precision, in_variance = laplace.gradient(moving_mode=moving_mode)
        of_effects = self._variance_slopes(log_sds) @ in_variance
        return np.asarray(2 * (of_effects - self._column_slopes(log_sds) @ in_precision))

    def average_information(self, laplace: Laplace, log_sds: Array) -> Array:
        """A cheap, positive stand-in for minus the Hessian of the log marginal."""
        state = laplace.state
        pull = state.effects / laplace.prior.effect_variance
        directions = laplace.model.times((self._column_slopes(log_sds) * state.coefficients).T)
        directions += self._variance_slopes(log_sds).T * pull[:, None]
        return 2 * laplace.average_information(directions)
