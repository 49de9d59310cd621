"""Areas that have no shape, are smaller than a cell, or lie on one another."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...grid.pieces import Pieces
from ...run_log import RunLog
from ..sources import Inputs
from .attributes import refuse


def log_shapeless(inputs: Inputs, feature: Array, has_cases: Array, run_log: RunLog) -> None:
    shapeless = np.setdiff1d(np.arange(len(has_cases)), feature)
    refuse(
        inputs.areas,
        shapeless[has_cases[shapeless]],
        "has cases in features with no geometry, or an empty one",
        "Draw them, add their cases to a neighbour, or filter them out.",
    )
    if len(shapeless):
        run_log.warnings.append(
            f"Left out, with no geometry and no cases: {inputs.areas.listing(shapeless)}."
        )


def warn_of_geometry(pieces: Pieces, repeated: bool, run_log: RunLog) -> None:
    small = pieces.area_sums(pieces.fraction) < 1 - 1e-6
    if small.mean() > 0.5:
        run_log.warnings.append(
            f"{small.sum():,} of {len(small):,} areas are smaller than a cell, so the map is "
            "coarser than the data. Set a smaller cell size."
        )
    cover = pieces.cell_sums(pieces.fraction)
    overlap = np.maximum(cover - 1, 0).sum() / cover.sum()
    if overlap > 0.001 and not repeated:
        run_log.warnings.append(
            f"Areas overlap: about {overlap:.1%} of their summed surface lies on another area. "
            "Each is taken as an observation of its own. If they count the same cases, as a "
            "region does among its districts, keep one level only, or the intervals will be too "
            "narrow."
        )
