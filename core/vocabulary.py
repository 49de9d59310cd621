"""Each likelihood's own words, for layer names, the log and the reports."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Vocabulary:
    mapped: str
    value: str
    observation: str
    effect: str
    relative: str
    no_effect: float


WORDS = {
    "poisson": Vocabulary("risk", "rate", "cases", "relative risk", "relative risk", 1),
    "binomial": Vocabulary(
        "prevalence", "prevalence", "positives", "odds ratio", "relative prevalence", 1
    ),
    "gaussian": Vocabulary("mean", "mean", "values", "difference", "", 0),
}
