"""A family's own words, for layer names, the log and the reports."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .outcomes import Outcomes

_POPULATIONS = ("POPULATION_FIELD", "SMALL_POPULATION_FIELD", "POPULATION_RASTER")
# What the rules for inputs say of people, and what that comes to where a surface takes their place.
_WITHOUT_PEOPLE = {
    "of the population": "of the surface",
    "spread over its people": "spread over it",
    "where the population has next to nobody": "on slivers of cells",
    ", and that the population is that of the people at risk": "",
    "If nobody lives there": "If no event can happen there",
    "If people live in the rest, their cases go": "If there are events in the rest, they go",
    "so their people are shared": "so they are shared",
    "keeps its own people": "counts in full",
    "are the same people": "are the same ground",
}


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
        return replace(
            self,
            value="relative risk",
            population="expected cases",
            change="ratio",
            member="expected case",
        )

    def for_data(self, provenance: Mapping[str, str], seen: Outcomes) -> Vocabulary:
        """Of a fit to these inputs. Only counts of events have a rate that can be anything else."""
        if "PER_AREA" in provenance:
            return self.per_area()
        name = next(filter(None, map(provenance.get, _POPULATIONS)), "")
        is_over_expected = self.value == "rate" and are_expected_cases(name, seen)
        return self.of_expected_cases() if is_over_expected else self


def are_expected_cases(name: str, seen: Outcomes) -> bool:
    """Our heuristic, for words alone: expected cases add up to about the cases.

    So may people. How near they must be depends on their name, and on whether they are whole.
    """
    used = seen.of(seen.used & (seen.size > 0))
    if not len(used.size):
        return False
    ratio, is_whole = used.low.sum() / used.size.sum(), np.abs(used.size - used.size.round()) < 1e-3
    if re.search(r"expected|^e$|(^|_)exp($|_|\d)", name, re.IGNORECASE):
        slack = 5.0
    else:
        slack = 1.02 if is_whole.mean() > 0.5 else 1.5
    return bool(1 / slack < ratio < slack)


def without_people(line: str) -> str:
    """A line of the log, for rates per km2."""
    for of_people, of_surface in _WITHOUT_PEOPLE.items():
        line = line.replace(of_people, of_surface)
    return line
