"""Covariates on the grid, with their holes filled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.spatial import cKDTree

from .. import limits
from ..arrays import Array, blocks
from ..errors import InputError
from ..grid.grid import Grid, Mesh
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces
from ..grid.resample import Reader, resample_majority, resample_mean
from .account import Account, counted
from .rasters import PlacedRaster

_NEIGHBOURS = 12


@dataclass(frozen=True)
class Covariate:
    name: str
    kind: str  # linear, smooth, categorical or field
    values: Array  # for each cell; a field's, for each area


@dataclass(frozen=True)
class Support:
    """Where covariates are needed."""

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


def read_covariate(raster: PlacedRaster, kind: str, support: Support) -> Covariate:
    grid, cells, categorical = support.grid, support.pieces.cells, kind == "categorical"
    if categorical:
        image = resample_majority(_category_reader(raster), raster.mesh_from(grid))
    else:
        image = resample_mean(raster.read, raster.mesh_from(grid))
    values = image.ravel()[cells]
    holes = np.isnan(values)
    if holes.all():
        raise raster.misses(support.outlines, grid.crs)
    if holes.any():
        share = support.pieces.cell_sums(support.people)[holes].sum() / support.people.sum()
        _account_for_holes(
            f"Raster '{raster.name}'", counted(holes.sum(), "cell"), share, raster.account
        )
        present = np.isfinite(image)
        # Only cells near a hole can be among its nearest neighbours.
        rim = np.flatnonzero(present & ~minimum_filter(present, size=7))
        values[holes] = _inverse_distance(
            support.ground.centres(rim),
            image.ravel()[rim],
            support.ground.centres(cells[holes]),
            1 if categorical else _NEIGHBOURS,
        )
    return Covariate(raster.name, kind, values)


def field_covariate(name: str, values: Array, support: Support, account: Account) -> Covariate:
    holes = np.isnan(values)
    if holes.any():
        share = support.population[holes].sum() / support.people.sum()
        _account_for_holes(f"Field '{name}'", counted(holes.sum(), "area"), share, account)
        centres = support.area_centres()
        values = values.copy()
        values[holes] = _inverse_distance(
            centres[~holes], values[~holes], centres[holes], _NEIGHBOURS
        )
    return Covariate(name, "field", values)


def distinct_names(names: Sequence[str]) -> list[str]:
    """Layers may share a name; effects must not."""
    distinct: list[str] = []
    for name in names:
        candidate, number = name, 1
        while candidate in distinct:
            number += 1
            candidate = f"{name} ({number})"
        distinct.append(candidate)
    return distinct


def _account_for_holes(what: str, holes: str, share: float, account: Account) -> None:
    if share > 0.5:
        raise InputError(
            f"{what} has no value where {share:.0%} of the population lives; the limit is half. "
            "Use a covariate that covers the areas, or leave it out."
        )
    people = f"{share:.2%}" if share == 0 or share >= 1e-4 else "under 0.01%"
    (account.warnings if share > 0.05 else account.notes).append(
        f"{what} has no value in {holes}, with {people} of the population. "
        "They are filled from the nearest values, by inverse distance."
    )


def _inverse_distance(known: Array, values: Array, wanted: Array, neighbours: int) -> Array:
    tree, filled = cKDTree(known), np.empty(len(wanted))
    ranks = list(range(1, min(neighbours, len(known)) + 1))
    for block in blocks(len(wanted), elements=50_000):
        distances, nearest = tree.query(wanted[block], ranks)
        weights = 1 / np.maximum(distances, 1e-9) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        filled[block] = (weights * values[nearest]).sum(axis=1)
    return filled


def _category_reader(raster: PlacedRaster) -> Reader:
    seen: set[float] = set()

    def read(rows: slice, columns: slice) -> Array:
        values = raster.read(rows, columns)
        seen.update(np.unique(values[np.isfinite(values)])[: limits.MAX_CATEGORIES + 1])
        if len(seen) > limits.MAX_CATEGORIES:
            raise InputError(
                f"Raster '{raster.name}' has more than {limits.MAX_CATEGORIES} different values, "
                f"the limit for categories. Reclassify it into at most {limits.MAX_CATEGORIES} "
                "classes, or use it as a linear or smooth covariate."
            )
        return values

    return read
