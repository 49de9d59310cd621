"""Each area's own time-invariant effect: e_i ~ N(0, sigma^2), independently.

Where boundaries are redrawn, an effect belongs to its area's ground in every period. An area then
has the mean over its people of the effects of all areas that overlap it, so all periods measure
one surface. Such shared effects are coefficients, and the others are eliminated by the solver.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...inputs.study import Study
from ..component import Context, Regression, Sd, Sites, Variance

ERROR = "error"
RATE = 30.0  # of an exponential prior on sigma: the field should explain what it can
# Time grows with the cube of this. Any further areas keep their effects to their own periods.
MOST_SHARED = 1000


@dataclass(frozen=True)
class AreaEffect(Regression):
    shared: tuple[int, ...] = ()  # the areas whose effects are shared

    @classmethod
    def of(cls, study: Study) -> AreaEffect:
        if study.atoms is None:
            return cls()
        redrawn = np.flatnonzero(study.atoms.is_redrawn)
        most_people = np.argsort(-study.population[redrawn], kind="stable")[:MOST_SHARED]
        return cls(tuple(np.sort(redrawn[most_people]).tolist()))

    @property
    def size(self) -> int:
        return len(self.shared)

    def is_on_areas(self, study: Study) -> bool:
        return True

    def columns(self, sites: Sites) -> Array:
        if not self.shared:
            return np.empty((sites.study.pieces.area_count, 0))
        return sites.study.overlaps[:, self.shared].toarray()

    def variances(self, context: Context) -> list[Variance]:
        sd = Sd(ERROR, RATE, fixed=context.settings.fixed_error_sd)
        return [Variance(sd, effects=1.0, error=1.0)]

    def split(self, variances: Array, study: Study) -> tuple[Array, Array]:
        """From what each area's effect is to have: that of the shared effects, and of the others.

        The areas that lie on the same ground divide its variance among them.
        """
        if not self.shared:
            return np.empty(0), variances
        shared, own = list(self.shared), variances.copy()
        own[shared] = 0
        layers = np.asarray(study.overlaps[shared][:, shared].sum(axis=1)).ravel()
        return variances[shared] / layers, own
