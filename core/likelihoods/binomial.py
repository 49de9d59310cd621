"""Positives among the n who were tested: y ~ Binomial(n, 1 / (1 + exp(-t)))."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.special import expit, gammaln, xlogy

from ..arrays import Array
from ..errors import InputError
from ..settings import MapSettings
from ..wording import amount
from .family import CountFamily
from .links import Logit
from .outcomes import Outcomes
from .vocabulary import Vocabulary

_ROUNDING = 1 + 1e-9


class Binomial(CountFamily):
    name = "binomial"
    link = Logit()
    is_closed_under_sums = False
    takes = frozenset({"ranges", "tested"})
    words = Vocabulary(
        mapped="prevalence",
        value="prevalence",
        observation="positives",
        effect="odds ratio",
        change="odds ratio",
        relative="relative prevalence",
        predictor="log odds",
        width="upper bound / lower bound, as odds",
        deviance="deviance",
        no_effect=1,
    )

    def log_density(self, y: Array, n: Array, t: Array) -> Array:
        rest = np.maximum(n - y, 0)
        ways = gammaln(n + 1) - gammaln(y + 1) - gammaln(rest + 1)
        density = ways - y * np.logaddexp(0, -t) - rest * np.logaddexp(0, t)
        return np.where(y <= n * _ROUNDING, density, -np.inf)

    def derivatives(self, y: Array, n: Array, t: Array) -> tuple[Array, Array]:
        yes, no = expit(t), expit(-t)
        return y * no - (n - y) * yes, n * yes * no

    def sample(self, n: Array, t: Array, random: np.random.Generator) -> Array:
        return random.binomial(np.round(n).astype(np.int64), expit(t))

    def deviance(self, y: Array, n: Array, expected: Array) -> Array:
        both = ((y, expected), (np.maximum(n - y, 0), np.maximum(n - expected, 1e-300)))
        return 2 * np.sum([xlogy(seen, seen) - xlogy(seen, mean) for seen, mean in both], axis=0)

    def why_uninformative(self, outcomes: Outcomes) -> str:
        everyone = bool(np.all(outcomes.high >= outcomes.size))
        return super().why_uninformative(outcomes) or "everyone tested is positive" * everyone

    def count_range(self, outcomes: Outcomes) -> tuple[Array, Array]:
        least, most = super().count_range(outcomes)
        return least, np.minimum(most, outcomes.size)

    def is_impossible(self, outcomes: Outcomes) -> Array:
        return outcomes.low > outcomes.size * _ROUNDING

    def describe(self, outcomes: Outcomes) -> str:
        return f"{super().describe(outcomes)} Tested: {amount(outcomes.size.sum())}."

    def check_maps(self, settings: MapSettings, rasters: Iterable[str] = ()) -> None:
        super().check_maps(settings)
        if settings.threshold_type == "absolute" and settings.threshold >= settings.rate_per:
            raise InputError(
                f"No prevalence is above {settings.threshold:g} per {settings.rate_per:g}. Give a "
                "lower threshold, or set 'rate per' to 100 for a percentage."
            )

    def unit(self, per: str, provenance: dict[str, str]) -> str:
        return f"positives{per} tested" if per else "positives / tested"
