"""Covariates on the grid, with their holes filled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.spatial import cKDTree

from ... import limits
from ...arrays import Array, blocks
from ...errors import InputError
from ...grid.resample import Reader, resample_majority, resample_mean
from ...run_log import RunLog
from ...wording import counted
from ..areas.pools import Members
from ..fields.fill_codes import without_fill_codes
from ..fields.numbers import cells_of, read_cells
from ..populated_areas import PopulatedAreas
from ..rasters.placed import PlacedRaster
from ..sources import Inputs
from .categories import holds_categories, read_categories
from .scaling import Scaling, scale_field, scale_raster

NEIGHBOURS = 12


@dataclass(frozen=True)
class Covariate:
    name: str
    # Of a raster: linear, smooth or categorical. Else field, distance, small (a field of the small
    # areas), or earlier (their log rate in other years).
    kind: str
    values: Array  # for each cell; a field's, for each area. After `scaling`
    scaling: Scaling | None = None
    categories: tuple[str, ...] = ()  # of a text field, whose values index them

    @property
    def label(self) -> str:
        return self.scaling.label(self.name) if self.scaling else self.name

    @property
    def is_continuous(self) -> bool:
        return self.kind != "categorical" and not self.categories


def read_covariate(raster: PlacedRaster, kind: str, support: PopulatedAreas) -> Covariate:
    grid, cells, categorical = support.grid, support.pieces.cells, kind == "categorical"
    raster = raster.screened(support.outlines, grid.crs, kind)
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
        log_holes(f"Raster '{raster.name}'", counted(holes.sum(), "cell"), share, raster.run_log)
        present = np.isfinite(image)
        # Only cells near a hole can be among its nearest neighbours.
        rim = np.flatnonzero(present & ~minimum_filter(present, size=7))
        values[holes] = inverse_distance(
            support.ground.centres(rim),
            image.ravel()[rim],
            support.ground.centres(cells[holes]),
            1 if categorical else NEIGHBOURS,
        )
    return Covariate(raster.name, kind, values)


def field_covariate(
    inputs: Inputs, field: str, members: Members, support: PopulatedAreas, run_log: RunLog
) -> Covariate:
    areas, marks = inputs.areas, inputs.marks
    categories: tuple[str, ...] = ()
    if holds_categories(areas, field, marks):
        feature = members.largest()
        values, categories = read_categories(areas, field, feature, support.population, marks)
        run_log.notes.append(
            f"Field '{field}' is text, and is taken as categories: {', '.join(categories)}."
        )
    else:
        # A rank runs as row numbers do, and is a fair covariate.
        values = read_cells(replace(cells_of(areas, field), amounts=None), marks, run_log).low
        values = members.mean(without_fill_codes(values, areas.where(field), run_log))
    holes = np.isnan(values)
    if holes.any():
        share = support.population[holes].sum() / support.people.sum()
        log_holes(f"Field '{field}'", counted(holes.sum(), "area"), share, run_log)
        centres = support.area_centres()
        values[holes] = inverse_distance(
            centres[~holes], values[~holes], centres[holes], 1 if categories else NEIGHBOURS
        )
    return Covariate(field, "field", values, categories=categories)


def put_on_scale(
    covariates: Sequence[Covariate],
    logarithms: Sequence[str],
    support: PopulatedAreas,
    fitted: Array,
    run_log: RunLog,
) -> tuple[Covariate, ...]:
    """Each under a name of its own, on the scale that it enters the model on."""
    names = distinct_names([covariate.name for covariate in covariates])
    logged = _chosen(logarithms, [n for n, c in zip(names, covariates) if c.is_continuous])
    pieces = support.pieces
    people = support.people * pieces.spread(fitted)
    scaled = []
    for name, covariate in zip(names, covariates):
        values, log, scaling = covariate.values, name in logged, None
        if covariate.categories:
            seen = fitted if covariate.kind == "field" else pieces.cell_sums(people) > 0
            _warn_of_unseen_categories(covariate, seen, run_log)
        elif covariate.kind == "field":
            scaling = scale_field(name, values, pieces.area_sums(people), log, run_log)
        elif covariate.is_continuous:
            shift = covariate.scaling.shift if covariate.scaling else None
            scaling = scale_raster(name, values, pieces, people, log, run_log, shift)
        values = scaling.held(values) if scaling else values
        scaled.append(replace(covariate, name=name, values=values, scaling=scaling))
    return tuple(scaled)


def _chosen(wanted: Sequence[str], names: Sequence[str]) -> set[str]:
    chosen = set()
    for given in wanted:
        alike = [name for name in names if name.casefold() == given.casefold()]
        if not alike:
            raise InputError(
                f"The logarithm of '{given}' is asked for, but no covariate of amounts has that "
                f"name. Choose from: {', '.join(names) or 'none'}."
            )
        chosen.add(given if given in alike else alike[0])
    return chosen


def _warn_of_unseen_categories(covariate: Covariate, fitted: Array, run_log: RunLog) -> None:
    for code in np.setdiff1d(covariate.values, covariate.values[fitted]):
        run_log.warnings.append(
            f"No area in the fit is in category '{covariate.categories[int(code)]}' of "
            f"'{covariate.name}', so the data say nothing about the risk there."
        )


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


def log_holes(what: str, holes: str, share: float, run_log: RunLog) -> None:
    if share > 0.5:
        raise InputError(
            f"{what} has no value where {share:.0%} of the population lives; the limit is half. "
            "Use a covariate that covers the areas, or leave it out."
        )
    people = f"{share:.2%}" if share == 0 or share >= 1e-4 else "under 0.01%"
    (run_log.warnings if share > 0.05 else run_log.notes).append(
        f"{what} has no value in {holes}, with {people} of the population. "
        "They are filled from the nearest values, by inverse distance."
    )


def inverse_distance(known: Array, values: Array, wanted: Array, neighbours: int) -> Array:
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
