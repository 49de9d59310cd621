"""Areas cut into pieces, with their people: where covariates and located cases are placed."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from ..grid.grid import Grid, Mesh
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces


@dataclass(frozen=True)
class PopulatedAreas:
    grid: Grid
    ground: Mesh
    outlines: Outlines
    pieces: Pieces
    people: Array  # in each piece

    @property
    def population(self) -> Array:
        return self.pieces.area_sums(self.people)

    def area_centres(self) -> Array:
        """Where each area's people live on average, on the ground."""
        return self.pieces.matrix(self.pieces.shares(self.people)) @ self.ground.centres(
            self.pieces.cells
        )
