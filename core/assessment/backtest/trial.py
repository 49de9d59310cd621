"""One trial: a study to fit, and the counts inside its areas that the fit does not see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...grid.pieces import Pieces
from ...inputs.study import Study
from ...inputs.supports import Supports
from ...likelihoods.outcomes import Outcomes


@dataclass(frozen=True)
class Trial:
    """The zones of `parts` are the units, numbered from 0. Each has people and an exact value."""

    study: Study
    parts: Supports
    truth: Outcomes  # of each unit
    # The unit's cases, as a multiple of those that the study counts there.
    completeness: Array | float = 1.0

    @property
    def people(self) -> Array:
        return people_of(self.parts)

    @property
    def area(self) -> Array:
        return main_area(self.parts)


def people_of(parts: Supports) -> Array:
    return np.bincount(parts.support, parts.pieces.area_sums(parts.people), len(parts.coverage))


def main_area(parts: Supports) -> Array:
    """For each zone that has a part, the area where most of its people live."""
    order = np.lexsort((-parts.pieces.area_sums(parts.people), parts.support))
    return parts.area[order[np.diff(parts.support[order], prepend=-1) > 0]]


def only_zones(parts: Supports, kept: Array) -> Supports:
    """Numbered anew. `kept` is true or false for each zone."""
    whole, part = parts.pieces, kept[parts.support]
    piece = whole.spread(part)
    starts = np.concatenate([[0], np.cumsum(whole.sizes[part])])
    return Supports(
        support=(np.cumsum(kept) - 1)[parts.support[part]],
        area=parts.area[part],
        pieces=Pieces(starts, whole.cell[piece], whole.fraction[piece], whole.cells),
        piece=parts.piece[piece],
        people=parts.people[piece],
        coverage=parts.coverage[kept],
    )
