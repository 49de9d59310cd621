"""A straight line in a standardised covariate, which may level off unless it is kept."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ..component import Sites
from .levelling import Levelling
from .term import Term, thinned


@dataclass(frozen=True)
class Linear(Term):
    centre: float
    scale: float
    lowest: float
    highest: float
    kept: bool = True
    levelling: Levelling | None = None

    @classmethod
    def of(cls, name: str, values: Array) -> Linear:
        centre, scale = float(values.mean()), float(values.std() or 1)
        return cls(name, centre, scale, float(values.min()), float(values.max()))

    def shrunk(self, values: Array, people: Array) -> Linear:
        """Its scale is the SD by place or by people, whichever lets the line do less."""
        values, people = thinned(values), thinned(people) + 1e-9 * people.mean()
        mean = np.average(values, weights=people)
        scale = max(self.scale, float(np.average((values - mean) ** 2, weights=people) ** 0.5))
        return replace(self, scale=scale, kept=False, levelling=Levelling.of(values, people))

    @property
    def size(self) -> int:
        return 1 + (self.levelling.size if self.levelling else 0)

    @property
    def is_penalised(self) -> Array:
        return np.arange(self.size) > 0

    @property
    def groups(self) -> list[Array]:
        """The line and the ranks are shrunk apart, so the data choose between them."""
        line, ranks = 1.0 * ~self.is_penalised, 1.0 * self.is_penalised
        return [line, ranks] if self.levelling else [line]

    def basis(self, values: Array) -> Array:
        ranks = self.levelling.basis(values).T if self.levelling else ()
        return np.array([(values - self.centre) / self.scale, *ranks]).T

    def effect(self, sites: Sites, coefficients: Array) -> Array:
        values = sites.values(self.name)
        line = (values - self.centre) * (coefficients[0] / self.scale)
        return line + self.levelling.effect(values, coefficients[1:]) if self.levelling else line

    def contrasts(self, usual: Array | None = None) -> tuple[Array, Array]:
        if usual is None:
            of_ranks = self.levelling.mean_slopes if self.levelling else np.empty(0)
            return np.ones(1), np.array([[1 / self.scale, *of_ranks]])
        return np.diff(usual), np.diff(self.basis(usual), axis=0)

    def unseen(self, values: Array) -> Array:
        slack = 1e-6 * self.scale
        return (values < self.lowest - slack) | (values > self.highest + slack)
