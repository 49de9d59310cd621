"""A straight line in a standardised covariate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .term import Term


@dataclass(frozen=True)
class Linear(Term):
    centre: float
    scale: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, name: str, values: Array) -> Linear:
        summary = values.mean(), values.std() or 1.0, values.min(), values.max()
        return cls(name, *map(float, summary))

    @property
    def size(self) -> int:
        return 1

    def basis(self, values: Array) -> Array:
        return ((values - self.centre) / self.scale)[:, None]

    def contrasts(self, usual: Array | None = None) -> tuple[Array, Array]:
        if usual is None:
            return np.ones(1), np.array([[1 / self.scale]])
        return np.diff(usual), np.diff(self.basis(usual), axis=0)

    def unseen(self, values: Array) -> Array:
        slack = 1e-6 * self.scale
        return (values < self.lowest - slack) | (values > self.highest + slack)
