"""A family's own words, for layer names, the log and the reports."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Vocabulary:
    mapped: str
    value: str
    observation: str
    effect: str
    change: str  # an effect between two periods
    relative: str
    predictor: str  # the additive scale
    width: str  # of an interval
    deviance: str
    no_effect: float
    population: str = "population"
    members: str = "people"  # of the population
    member: str = "person"

    def per_area(self) -> Vocabulary:
        """Where events have no population, the surface takes its place."""
        return replace(
            self,
            mapped="events",
            observation="events",
            effect="rate ratio",
            relative="relative rate",
            population="surface",
            members="surface",
            member="km²",
        )

    def of_expected_cases(self) -> Vocabulary:
        """Where those take the place of people, the ratio of the cases to them is no rate."""
        return replace(self, value="relative risk", population="expected cases", change="ratio")


def are_expected_cases(name: str, ratio: float | None = None) -> bool:
    """Our heuristic, for words alone: from a population's name, and the cases over its total."""
    is_named = bool(re.search(r"expected|^e$|(^|_)exp($|_|\d)", name, re.IGNORECASE))
    if ratio is None:
        return is_named
    return 0.2 < ratio < 5 if is_named else abs(ratio - 1) < 0.02
