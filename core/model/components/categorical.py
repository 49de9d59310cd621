"""Each category against the one where most people live."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .term import Term


@dataclass(frozen=True)
class Categorical(Term):
    codes: Array
    reference: float
    kept: bool = True

    @classmethod
    def of(cls, name: str, values: Array, people: Array) -> Categorical:
        codes = np.unique(values)
        most = np.bincount(np.searchsorted(codes, values), people).argmax()
        return cls(name, codes, float(codes[most]))

    def shrunk(self, values: Array, people: Array) -> Categorical:
        return replace(self, kept=False)

    @property
    def groups(self) -> list[Array]:
        """Each coefficient is the difference of two classes."""
        return [np.full(self.size, 2.0)]

    @property
    def size(self) -> int:
        return len(self.codes) - 1

    def basis(self, values: Array) -> Array:
        return (values[:, None] == self.codes[self.codes != self.reference]).astype(float)

    def contrasts(self, usual: Array | None = None) -> tuple[Array, Array]:
        return self.codes, self.basis(self.codes)

    def unseen(self, values: Array) -> Array:
        return ~np.isin(values, self.codes)
