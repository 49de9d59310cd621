"""How far a located case can be taken at its word, where few people are mapped."""

from __future__ import annotations

from ...arrays import Array
from ..populated_areas import PopulatedAreas

ERROR = 0.15  # of a piece's mapped density, as a share of its area's mean density


def reliability(areas: PopulatedAreas) -> Array:
    """r^2 / (r^2 + ERROR^2) in each piece, where r is its density over its area's.

    A case where next to nobody is mapped more likely shows a misplaced point, or new homes, than a
    rate hundreds of times the area's. The form is a reliability ratio, and is our heuristic.
    """
    pieces = areas.pieces
    density = pieces.shares(areas.people) / pieces.shares(pieces.fraction)
    return density**2 / (density**2 + ERROR**2)
