"""A family's own words, for layer names, the log and the reports."""

from __future__ import annotations

from dataclasses import dataclass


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
