"""Each area's unstructured effect: e_i ~ N(0, d_i), independently, and time-invariant.

d_i is the square of the error SD sigma, plus what other components add. The exponential prior on
sigma is a penalised-complexity prior (Simpson et al. 2017).

Where boundaries are redrawn, an effect belongs to its area's ground in every period, so that all
periods measure one surface. With O_ij the share of area i's people who are in area j at some time,

    e = O a,    a_j ~ N(0, d_j / sum_k O_jk)

Those a are coefficients. The effects of the other areas are eliminated by the solver.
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
        if len(redrawn) > MOST_SHARED:
            study.run_log.notes.append(
                f"{len(redrawn):,} areas are redrawn. The {MOST_SHARED:,} with the most people "
                "pass their own level on to the other periods' maps; the rest only by smoothness."
            )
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
        return [Variance(sd, effects=1.0)]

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
