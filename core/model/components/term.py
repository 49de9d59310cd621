"""What the components of covariates share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...inputs.study import Study
from ..component import Context, Regression, Sites, Variance

SLOPE_SD = 1.0  # of a kept term: for one SD of a covariate, or for a category
_MOST_SAMPLED = 200_000


@dataclass(frozen=True)
class Term(Regression):
    """The effect of the covariate of this name.

    One that is `kept` has a weak prior of its own. The others share that of `model.shrinkage`.
    """

    name: str
    kept = True  # a field of each kind of term that can be shrunk

    @abstractmethod
    def basis(self, values: Array) -> Array:
        """The columns at these values of the covariate, of shape (values, size)."""

    @abstractmethod
    def contrasts(self, usual: Array | None = None) -> tuple[Array, Array]:
        """Its rows in the table of effects: the values, and the columns there less the reference's.

        `usual` asks for the step from a low to a high value, where the effect is one number.
        """

    @abstractmethod
    def unseen(self, values: Array) -> Array:
        """Which values lie outside what the model was fitted on."""

    @property
    def is_penalised(self) -> Array:
        """Whether each column is a curve's departure from its straight line."""
        return np.zeros(self.size, bool)

    @property
    def groups(self) -> list[Array]:
        """Of the coefficients that are shrunk together: the share of each, and 0 for the rest."""
        return [np.ones(self.size)]

    def columns(self, sites: Sites) -> Array:
        return self.basis(sites.values(self.name))

    def is_on_areas(self, study: Study) -> bool:
        return any(c.name == self.name and c.kind == "field" for c in study.latest.covariates)

    def variances(self, context: Context) -> list[Variance]:
        if self.kept:
            return [Variance(None, SLOPE_SD**2 * ~self.is_penalised)]
        return [Variance(None, shares, is_shrunk=True) for shares in self.groups]


def thinned(values: Array) -> Array:
    """An even sample, where there are very many."""
    return values[:: max(1, len(values) // _MOST_SAMPLED)]
