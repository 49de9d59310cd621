"""Each category against the one where most people live."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .term import Term


@dataclass(frozen=True)
class Categorical(Term):
    codes: Array
    reference: float

    @classmethod
    def of(cls, name: str, values: Array, people: Array) -> Categorical:
        codes = np.unique(values)
        most = np.bincount(np.searchsorted(codes, values), people).argmax()
        return cls(name, codes, float(codes[most]))

    @property
    def size(self) -> int:
        return len(self.codes) - 1

    def basis(self, values: Array) -> Array:
        return (values[:, None] == self.codes[self.codes != self.reference]).astype(float)

    def contrasts(self, usual: Array | None = None) -> tuple[Array, Array]:
        return self.codes, self.basis(self.codes)

    def unseen(self, values: Array) -> Array:
        return ~np.isin(values, self.codes)
