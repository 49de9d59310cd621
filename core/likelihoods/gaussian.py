"""Averages with a known standard error n: y ~ Normal(centre + scale t, n^2)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..settings import MapSettings
from .family import Family
from .links import Identity
from .outcomes import Outcomes
from .vocabulary import Vocabulary

_UNSCALED = Identity(0.0, 1.0)


@dataclass
class Gaussian(Family):
    link: Identity = _UNSCALED

    name = "gaussian"
    is_extensive = False
    takes = frozenset({"standard errors"})
    words = Vocabulary(
        mapped="mean",
        value="mean",
        observation="values",
        effect="difference",
        change="difference",
        relative="",
        predictor="value",
        width="upper bound - lower bound",
        deviance="squared error",
        no_effect=0,
    )

    def standardised_to(self, outcomes: Outcomes) -> Gaussian:
        values = outcomes.low[outcomes.used]
        return Gaussian(Identity(float(values.mean()), float(values.std())))

    def log_density(self, y: Array, n: Array, t: Array) -> Array:
        return -0.5 * ((y - self.link.inverse(t)) / n) ** 2 - np.log(n * np.sqrt(2 * np.pi))

    def derivatives(self, y: Array, n: Array, t: Array) -> tuple[Array, Array]:
        information = (self.link.scale / n) ** 2
        return information * (self.link.apply(y) - t), information + 0 * t

    def sample(self, n: Array, t: Array, random: np.random.Generator) -> Array:
        return random.normal(self.link.inverse(t), n)

    def deviance(self, y: Array, n: Array, expected: Array) -> Array:
        return (y - expected) ** 2

    def dispersion(self, n: Array) -> Array:
        return n**2

    def sizes(self, outcomes: Outcomes) -> Array:
        # A value without a standard error is exact; the floor keeps the algebra finite.
        return np.fmax(outcomes.standard_error, 1e-4 * self.link.scale)

    def exposure(self, size: Array) -> Array:
        return np.ones_like(size)

    def is_present(self, y: Array) -> Array:
        return np.isfinite(y)

    def why_uninformative(self, outcomes: Outcomes) -> str:
        return "" if np.ptp(outcomes.low) > 0 else "all values are the same"

    def is_far(self, y: Array, predicted: Array) -> Array:
        return np.ones(len(y), bool)

    def is_implausible(self, outcomes: Outcomes) -> Array:
        return np.zeros(len(outcomes.low), bool)

    def describe(self, outcomes: Outcomes) -> str:
        return f"Values: from {outcomes.low.min():.6g} to {outcomes.low.max():.6g}."

    def check_maps(self, settings: MapSettings, rasters: Iterable[str] = ()) -> None:
        for name in set(rasters) & {"relative_risk", "expected_cases"}:
            raise InputError(
                f"An average has no {name.replace('_', ' ')}: it may be negative, and it counts "
                "nothing. Skip that output."
            )
        if settings.rate_per != 1:
            raise InputError("An average is not a rate per people. Leave 'rate per' at 1.")
        if settings.threshold_type != "absolute" and settings.threshold != 1:
            raise InputError(
                "A multiple of an average depends on where its zero lies. Give the threshold as "
                "a value, or leave it at 1 for the overall mean."
            )

    def unit(self, per: str, provenance: dict[str, str]) -> str:
        return f"as {provenance.get('COUNT_FIELD', 'the values')}"
