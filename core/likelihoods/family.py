"""The interface of a distribution for observations, and what the families of counts share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..settings import MapSettings
from ..wording import amount, counted
from .links import Link
from .outcomes import Outcomes
from .vocabulary import Vocabulary

_DRAWS_PER_LEVEL, _ENOUGH_DRAWS = 4, 4096
_NEVER_ZERO = 25  # expected cases
_FAR = 4  # the factor by which a count must be wrong to matter


class Family(ABC):
    """The distribution of an outcome y of size n, given its level t on the additive scale.

    All arguments broadcast. The link is canonical.
    """

    name: ClassVar[str]
    words: ClassVar[Vocabulary]
    link: Link
    # Extensive outcomes add up over areas, as counts do. Intensive ones are averaged.
    is_extensive: ClassVar[bool]
    # Whether the outcome of several areas together is of this family too, at their mean value.
    is_closed_under_sums: ClassVar[bool] = True
    # Of "tested", "standard errors", "ranges" and "located cases": the inputs that have a meaning.
    takes: ClassVar[frozenset[str]]

    def standardised_to(self, outcomes: Outcomes) -> Family:
        """The family whose link suits the unit of these outcomes."""
        return self

    # The distribution

    @abstractmethod
    def log_density(self, y: Array, n: Array, t: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, y: Array, n: Array, t: Array) -> tuple[Array, Array]:
        """The score and the information: the first derivative in t, and minus the second."""

    @abstractmethod
    def sample(self, n: Array, t: Array, random: np.random.Generator) -> Array: ...

    @abstractmethod
    def deviance(self, y: Array, n: Array, expected: Array) -> Array:
        """The unit deviance, not divided by any dispersion."""

    @abstractmethod
    def dispersion(self, n: Array) -> Array | float:
        """What divides the deviance to give twice the log likelihood ratio."""

    @abstractmethod
    def sizes(self, outcomes: Outcomes) -> Array:
        """n, for each outcome."""

    @abstractmethod
    def exposure(self, size: Array) -> Array:
        """What multiplies the mapped value to give the expected outcome."""

    def prediction_interval(
        self, n: Array, t: Array, level: float, random: np.random.Generator
    ) -> Array:
        """The bounds for a new outcome, of shape (2, rows), from draws t of shape (rows, draws)."""
        repeats = min(-(-_ENOUGH_DRAWS // t.shape[1]), _DRAWS_PER_LEVEL)
        samples = np.sort(self.sample(n[:, None], np.tile(t, repeats), random), axis=1)
        tail = int((1 - level) / 2 * samples.shape[1])
        return samples[:, [tail, -1 - tail]].T.astype(float)

    # Rules for data

    @abstractmethod
    def is_present(self, y: Array) -> Array:
        """Whether an outcome shows that somebody is there."""

    @abstractmethod
    def why_uninformative(self, outcomes: Outcomes) -> str:
        """Why no model can be fitted to these, none of which is missing; or an empty string."""

    def count_range(self, outcomes: Outcomes) -> tuple[Array, Array]:
        """The least and the most that each count can be, missing ones too."""
        return np.nan_to_num(outcomes.low), np.where(outcomes.used, outcomes.high, np.inf)

    def is_impossible(self, outcomes: Outcomes) -> Array:
        """Whether an outcome is more than its size allows."""
        return np.zeros(len(outcomes.low), bool)

    @abstractmethod
    def is_far(self, y: Array, predicted: Array) -> Array:
        """Whether a difference that chance does not explain is large enough to matter."""

    @abstractmethod
    def is_implausible(self, outcomes: Outcomes) -> Array:
        """Whether an outcome looks wrong whatever its neighbours predict."""

    @abstractmethod
    def describe(self, outcomes: Outcomes) -> str:
        """For the log. None of them is missing."""

    # Rules for maps

    @abstractmethod
    def check_maps(self, settings: MapSettings, rasters: Iterable[str] = ()) -> None:
        """Refuses the settings and rasters that have no meaning."""

    @abstractmethod
    def unit(self, per: str, provenance: dict[str, str]) -> str:
        """Of the mapped values, for a legend. `per` is empty, or such as ' per 1,000'."""


class CountFamily(Family):
    is_extensive = True

    def dispersion(self, n: Array) -> float:
        return 1.0

    def sizes(self, outcomes: Outcomes) -> Array:
        return outcomes.size

    def exposure(self, size: Array) -> Array:
        return size

    def is_present(self, y: Array) -> Array:
        return y > 0

    def why_uninformative(self, outcomes: Outcomes) -> str:
        if not outcomes.high.any():
            return "all counts are zero, so there is no risk to locate"
        if not outcomes.low.any():
            return "all counts are zero or suppressed, so the risk could be zero everywhere"
        return ""

    def is_far(self, y: Array, predicted: Array) -> Array:
        ratio = np.maximum(y, 0.5) / np.maximum(predicted, 0.5)
        return (ratio > _FAR) | (ratio < 1 / _FAR)

    def is_implausible(self, outcomes: Outcomes) -> Array:
        """Areas that did not report vouch for each other, but not against the lowest rate."""
        positive = outcomes.high > 0
        lowest = (outcomes.high[positive] / outcomes.size[positive]).min()
        return (outcomes.high == 0) & (lowest * outcomes.size > _NEVER_ZERO)

    def describe(self, outcomes: Outcomes) -> str:
        total, hidden = amount(outcomes.low[~outcomes.censored].sum(), 4), outcomes.censored.sum()
        more = f", and {counted(hidden, 'suppressed count')}, fitted as ranges" if hidden else ""
        return f"{self.words.observation.capitalize()}: {total}{more}."

    def check_maps(self, settings: MapSettings, rasters: Iterable[str] = ()) -> None:
        if settings.threshold <= 0:
            raise InputError(
                f"Every rate is above {settings.threshold:g}. Give a threshold above zero."
            )
