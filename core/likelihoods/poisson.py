"""Counts of events: y ~ Poisson(n exp(t)), where n is the population or the expected cases."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln, xlogy

from ..arrays import Array
from .family import CountFamily
from .links import Log
from .vocabulary import Vocabulary


class Poisson(CountFamily):
    name = "poisson"
    link = Log()
    takes = frozenset({"ranges", "located cases"})
    words = Vocabulary(
        mapped="risk",
        value="rate",
        observation="cases",
        effect="relative risk",
        change="rate ratio",
        relative="relative risk",
        predictor="log rate",
        width="upper bound / lower bound",
        deviance="deviance",
        no_effect=1,
    )

    def log_density(self, y: Array, n: Array, t: Array) -> Array:
        return y * (t + np.log(n)) - n * self.link.inverse(t) - gammaln(y + 1)

    def derivatives(self, y: Array, n: Array, t: Array) -> tuple[Array, Array]:
        mean = n * self.link.inverse(t)
        return y - mean, mean

    def sample(self, n: Array, t: Array, random: np.random.Generator) -> Array:
        return random.poisson(np.minimum(n * self.link.inverse(t), 1e15))

    def deviance(self, y: Array, n: Array, expected: Array) -> Array:
        return 2 * (xlogy(y, y) - xlogy(y, expected) - y + expected)

    def unit(self, per: str, provenance: dict[str, str]) -> str:
        # A population may be people or expected cases, and only people come in thousands.
        field = provenance.get("POPULATION_FIELD") or provenance.get("SMALL_POPULATION_FIELD")
        population = field or "population"
        return f"cases{per} people" if per else f"cases / {population}"
