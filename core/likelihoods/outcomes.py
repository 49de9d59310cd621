"""The numbers that were reported: counts, ranges of counts, or averages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Outcomes:
    """`low` and `high` differ for a censored count, and are NaN for an outcome that is missing."""

    low: Array
    high: Array
    size: Array  # the population; for a prevalence, the number tested
    standard_error: Array

    @classmethod
    def joined(cls, parts: Sequence[Outcomes]) -> Outcomes:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))

    @property
    def used(self) -> Array:
        return np.isfinite(self.low)

    @property
    def censored(self) -> Array:
        return self.high > self.low

    @property
    def exact(self) -> Array:
        """NaN where the outcome is censored or missing."""
        return np.where(self.censored, np.nan, self.low)

    def without(self, these: Array) -> Outcomes:
        return replace(
            self, low=np.where(these, np.nan, self.low), high=np.where(these, np.nan, self.high)
        )

    def of(self, these: Array) -> Outcomes:
        return Outcomes(*(column[these] for column in vars(self).values()))
