"""Small areas that lie outside the areas or on one another, or that leave gaps."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...grid.outlines import Outlines
from ...grid.overlaps import shared_surfaces
from ...grid.pieces import Pieces
from ...run_log import RunLog
from ...wording import amount, counted
from ..sources import Features
from .layer import SmallShapes

_TILED, _GAPPED = 0.95, 0.8  # of an area's surface
_PEOPLE = re.compile(r"(?<![a-z])(tot)?pop|people|persons|residents|inhabit", re.IGNORECASE)
_OVERLAP = 0.15  # of the smaller of two small areas
_MOST_COMPARED = 2_000_000  # pairs of pieces


def log_placement(
    layer: Features,
    shapes: SmallShapes,
    small: Array,
    share: Array,
    population: Array | None,
    run_log: RunLog,
) -> None:
    """`small` and `share` are of each part of a small area in an area."""
    feature, count = shapes.feature[small], len(layer.ids)
    inside, parts = np.bincount(feature, share, count), np.bincount(feature, minlength=count)
    run_log.facts.append(
        f"Small areas: {count:,} read from '{layer.name}', {(parts > 0).sum():,} in the areas."
    )

    def named(chosen: Array) -> str:
        text = f"{len(chosen):,} of '{layer.name}'"
        if population is not None:
            lost = np.nansum(population[chosen] * (1 - inside[chosen]))
            text += f", with {amount(lost)} of the population"
        return f"{text}: {layer.listing(chosen)}"

    if len(shapes.shapeless):
        run_log.warnings.append(
            f"Small areas with no geometry are left out: {named(shapes.shapeless)}. Draw them."
        )
    if len(outside := np.setdiff1d(np.flatnonzero(parts == 0), shapes.shapeless)):
        run_log.warnings.append(
            f"Small areas outside every area are left out: {named(outside)}. If their cases are "
            "in the counts, the rates beside them are too high: use areas that reach them."
        )
    if len(partly := np.flatnonzero((parts > 0) & (inside < 1 - 1e-6))):
        run_log.warnings.append(
            f"Small areas reach beyond the areas, and that part is left out: {named(partly)}. If "
            "nobody lives there, as in the sea, clip them to the areas."
        )
    if len(shared := np.flatnonzero(parts > 1)):
        run_log.notes.append(
            f"Shared among the areas that they straddle: {counted(len(shared), 'small area')}, "
            f"{layer.listing(shared)}."
        )
    if population is not None and len(empty := np.flatnonzero(np.isnan(population) & (parts > 0))):
        run_log.warnings.append(
            f"The population is empty in {counted(len(empty), 'small area')} of '{layer.name}': "
            f"{layer.listing(empty)}. Their risk is mapped, but their cases go to the others of "
            "their area, whose figures are then too high. Fill in the field."
        )


def warn_of_unused_people(layer: Features, run_log: RunLog) -> None:
    if fields := [field for field in layer.columns if _PEOPLE.search(field)]:
        run_log.warnings.append(
            f"Each feature of '{layer.name}' counts as one, as no population is chosen for them. "
            f"If '{fields[0]}' holds their people, choose it (SMALL_POPULATION_FIELD)."
        )


def warn_of_size(layer: Features, areas: Features, run_log: RunLog) -> None:
    run_log.warnings.append(
        f"The small areas of '{layer.name}' are larger than the areas of '{areas.name}', so their "
        "people are shared among those by surface alone. Are the two layers swapped?"
    )


def warn_of_gaps(
    layer: Features, covered: Array, listing: Callable[[Array], str], run_log: RunLog
) -> None:
    """Only where the small areas tile most areas. Footprints are meant to leave gaps."""
    reached = covered > 1 - _TILED
    gapped = np.flatnonzero(reached & (covered < _GAPPED))
    if len(gapped) and np.median(covered[reached]) > _TILED:
        run_log.warnings.append(
            f"The small areas of '{layer.name}' fill most areas, but as little as "
            f"{covered[gapped].min():.0%} of {listing(gapped)}. If people live in the rest, their "
            "cases go to the small areas that are there: add the missing ones."
        )


def warn_of_overlaps(
    layer: Features, shapes: SmallShapes, cut: Pieces, in_pixels: Outlines, run_log: RunLog
) -> None:
    """Those in cells that are covered more than once over, and those that are drawn twice."""
    boxes, sizes = in_pixels.boxes(), in_pixels.areas()
    keys = np.column_stack([boxes, sizes, _corner_means(in_pixels)]).round(9)
    _, same, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    overlapping = counts[same.ravel()] > 1

    crowded = (cut.cell_sums(cut.fraction) - 1)[cut.cell] > _OVERLAP / 4 * cut.fraction
    crowded &= np.cumsum(crowded * np.bincount(cut.cell)[cut.cell]) < _MOST_COMPARED
    holds = cut.matrix(1.0 * crowded)
    pairs = sparse.triu(holds @ holds.T, 1).tocsr().tocoo()
    first, second = pairs.row, pairs.col
    low, high = boxes[:, :2], boxes[:, 2:]
    sides = np.minimum(high[first], high[second]) - np.maximum(low[first], low[second])
    least = _OVERLAP * np.minimum(sizes[first], sizes[second])
    may = np.maximum(sides, 0).prod(axis=1) > least
    first, second = first[may], second[may]
    if may.any():
        does = shared_surfaces(in_pixels, in_pixels, first, second) > least[may]
        overlapping[first[does]] = overlapping[second[does]] = True
    if overlapping.any():
        run_log.warnings.append(
            f"Small areas of '{layer.name}' lie on one another: "
            f"{layer.listing(shapes.feature[overlapping])}. Each keeps its own people. If they "
            "are the same people, as of two years or two levels, keep one."
        )


def _corner_means(outlines: Outlines) -> Array:
    """They tell the two triangles of a rectangle apart."""
    start, _, shape = outlines.edges()
    return np.column_stack([np.bincount(shape, axis) / np.bincount(shape) for axis in start.T])
