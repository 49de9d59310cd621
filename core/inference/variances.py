"""The components' variances, gathered: from log SDs to a prior, and its derivatives back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..model.component import Context, Sd, Variance
from .laplace import Laplace, Prior

_LEAST_SD = 1e-5


@dataclass(frozen=True)
class VarianceComponents:
    """With s the SDs: 1 / q = fixed + s^2 of_coefficients, and d = s^2 of_effects."""

    sds: tuple[Sd, ...]
    fixed: Array  # (width,)
    of_coefficients: Array  # (SDs, width)
    of_effects: Array  # (SDs, effects)
    sources: tuple[Variance, ...]  # one for each SD
    shrunk: Array  # (groups, width): their shares, which `fixed` holds with a factor for each

    @classmethod
    def of(
        cls, context: Context, temporal: Sequence[tuple[slice, Variance]] = (), per_area: int = 1
    ) -> VarianceComponents:
        """Those of the design's components, and the temporal ones with their coefficients."""
        design, areas = context.design, context.design.pieces.area_count
        placed = [
            (design.place(component), variance)
            for component in design.model.components
            for variance in component.variances(context)
        ]
        placed += temporal
        fixed = np.zeros(max(place.stop for place, _ in placed))
        sds, of_coefficients, of_effects, sources, shrunk = [], [], [], [], []
        for place, variance in placed:
            coefficients = np.zeros(len(fixed))
            coefficients[place] = variance.coefficients
            if variance.sd is None:
                fixed += coefficients
                shrunk += [coefficients] * variance.is_shrunk
                continue
            effects = np.zeros((areas, per_area))
            if variance.process is None:
                shared, own = design.area_effect.split(
                    np.zeros(areas) + variance.effects, design.study
                )
                coefficients[design.place(design.area_effect)] += shared
                effects[:, 0] = own  # An area's first effect is its time-invariant one.
            else:
                effects[:] = variance.effects
            sds.append(variance.sd)
            of_coefficients.append(coefficients)
            of_effects.append(effects.ravel())
            sources.append(variance)
        shares = np.array(of_coefficients), np.array(of_effects)
        return cls(tuple(sds), fixed, *shares, tuple(sources), np.reshape(shrunk, (-1, len(fixed))))

    def shrunk_by(self, factors: Array) -> VarianceComponents:
        """With these factors on the shrunk groups' shares."""
        fixed = np.where(self.shrunk.any(axis=0), factors @ self.shrunk, self.fixed)
        return replace(self, fixed=fixed)

    def index(self, name: str) -> int:
        return [sd.name for sd in self.sds].index(name)

    def fixed_log_sds(self, unit: float) -> Array:
        """NaN for those that are to be estimated. `unit` is that in which SDs are reported."""
        given = [np.nan if sd.fixed is None else sd.fixed / unit for sd in self.sds]
        return np.log(np.maximum(given, _LEAST_SD))

    # The prior of the coefficients and effects

    def prior(self, log_sds: Array) -> Prior:
        squares = np.exp(2 * log_sds)
        return Prior(1 / (self.fixed + squares @ self.of_coefficients), squares @ self.of_effects)

    def shares(self, log_sds: Array) -> tuple[Array, Array]:
        """The derivatives in each log s^2: of each log(1 / q), and of each d."""
        squares = np.exp(2 * log_sds)[:, None]
        parts = squares * self.of_coefficients
        return parts / (self.fixed + parts.sum(axis=0)), squares * self.of_effects

    def gradient(self, laplace: Laplace, log_sds: Array, *, moving_mode: bool) -> Array:
        """Of the log marginal likelihood, in the log SDs."""
        in_precision, in_variance = laplace.gradient(moving_mode=moving_mode)
        of_coefficients, of_effects = self.shares(log_sds)
        return np.asarray(2 * (of_effects @ in_variance - of_coefficients @ in_precision))

    def average_information(self, laplace: Laplace, log_sds: Array) -> Array:
        """A cheap, positive stand-in for minus its Hessian (Gilmour, Thompson and Cullis 1995)."""
        state, (of_coefficients, of_effects) = laplace.state, self.shares(log_sds)
        directions = laplace.model.times((of_coefficients * state.coefficients).T)
        directions += of_effects.T * (state.effects / laplace.prior.effect_variance)[:, None]
        return 2 * laplace.average_information(directions)

    # The gamma priors of the SDs, as densities of their logs

    @cached_property
    def _shapes(self) -> Array:
        return np.array([sd.shape for sd in self.sds])

    @cached_property
    def _rates(self) -> Array:
        return np.array([sd.rate for sd in self.sds])

    def start(self, most_variance: float = np.inf) -> Array:
        return np.log(np.minimum(0.5 / self._rates, most_variance**0.5))

    def log_hyperprior(self, log_sds: Array) -> float:
        return float((self._shapes * log_sds - self._rates * np.exp(log_sds)).sum())

    def hyperprior_gradient(self, log_sds: Array) -> Array:
        return self._shapes - self._rates * np.exp(log_sds)

    def hyperprior_curvature(self, log_sds: Array) -> Array:
        return np.diag(self._rates * np.exp(log_sds))
