"""Regions among their own districts. Taken for areas, they would count everybody twice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from shapely.prepared import prep

from ...arrays import Array
from ...errors import InputError
from ...grid.outlines import Outlines
from ...likelihoods.outcomes import Outcomes
from ...run_log import RunLog
from ...wording import counted
from .repeats import first_of_same_shape
from .shapes import repaired

_SLACK = 0.1  # of a district's width: borders of two sources never quite agree
_FILLED, _HALF_FILLED = 0.95, 0.5  # of a region's surface
_SAME_COUNT = 0.02


@dataclass(frozen=True)
class Totals:
    """Each region's support, as pairs of the region's row and one of its areas."""

    row: Array
    area: Array


def find_regions(
    outlines: Outlines, outcomes: Outcomes, listing: Callable[[Array], str], run_log: RunLog
) -> tuple[Array, Array]:
    """Pairs of a shape that is a region, and a shape in it that is none. `listing` names shapes.

    A region is filled by smaller shapes, or has the sum of their counts.
    """
    first = first_of_same_shape(outlines)
    outer, inner = _nested_boxes(outlines, first)
    surfaces, counts = outlines.areas(), np.bincount(first, outcomes.low, len(first))
    # Most boxes that hold others are of ordinary neighbours, and are ruled out by these sums.
    held, cases = (np.bincount(outer, each[inner], len(first)) for each in (surfaces, counts))
    several = np.bincount(outer, minlength=len(first)) > 1
    likely = (held > _HALF_FILLED * surfaces) | (several & _agree(cases, counts))
    outer, inner = _nested_shapes(outlines, outer[likely[outer]], inner[likely[outer]])
    smallest = ~np.isin(inner, outer)
    outer, inner = outer[smallest], inner[smallest]

    held, cases = (np.bincount(outer, each[inner], len(first)) for each in (surfaces, counts))
    several = np.bincount(outer, minlength=len(first)) > 1
    is_region = several & ((held > _FILLED * surfaces) | _agree(cases, counts))
    if len(unclear := np.flatnonzero(several & ~is_region & (held > _HALF_FILLED * surfaces))):
        raise InputError(
            f"Smaller areas cover most of {listing(unclear)}, but not all, so it is not clear "
            "whether its count includes theirs. If it is a region among its districts, filter it "
            "out. If not, cut them out of it, as 'Difference' does."
        )
    outer, inner = outer[is_region[outer]], inner[is_region[outer]]
    if not len(outer):
        return outer, inner
    outer, inner = _with_copies(outer, inner, first, outcomes)
    regions = np.unique(outer)
    run_log.warnings.append(
        f"Made up of smaller areas of the same layer: {counted(len(regions), 'region')}, "
        f"{listing(regions)}. They are taken as totals of those, so that everybody counts once. "
        "A region's estimate is that of its areas together."
    )
    return outer, inner


def _agree(cases: Array, counts: Array) -> Array:
    return (np.abs(cases - counts) <= _SAME_COUNT * counts) & (counts > 0)


def _nested_boxes(outlines: Outlines, first: Array) -> tuple[Array, Array]:
    """Pairs of different shapes, the second smaller and with its box in that of the first."""
    shapes = np.unique(first)
    boxes, surfaces = outlines.boxes()[shapes], outlines.areas()[shapes]
    centres, sides = (boxes[:, :2] + boxes[:, 2:]) / 2, boxes[:, 2:] - boxes[:, :2]
    near = cKDTree(centres).query_ball_point(centres, sides.max(axis=1) / 2, p=np.inf)
    outer = np.repeat(np.arange(len(shapes)), [len(own) for own in near])
    inner = np.concatenate(list(near)).astype(np.intp)
    reach = np.abs(centres[inner] - centres[outer]) + (0.5 - _SLACK) * sides[inner]
    nested = (reach <= sides[outer] / 2).all(axis=1) & (surfaces[inner] < surfaces[outer])
    return shapes[outer[nested]], shapes[inner[nested]]


def _nested_shapes(outlines: Outlines, outer: Array, inner: Array) -> tuple[Array, Array]:
    """Those of the pairs whose second shape has its interior point in the first."""
    shapes = np.union1d(outer, inner)
    if not len(shapes):
        return outer, inner
    drawn = dict(zip(shapes, map(repaired, outlines.subset(shapes).geometries())))
    regions = {shape: prep(drawn[shape]) for shape in set(outer)}
    points = {shape: drawn[shape].representative_point() for shape in set(inner)}
    nested = np.array([regions[a].contains(points[b]) for a, b in zip(outer, inner)])
    return outer[nested], inner[nested]


def _with_copies(
    outer: Array, inner: Array, first: Array, outcomes: Outcomes
) -> tuple[Array, Array]:
    """For the pairs of first shapes, those of all their copies.

    Among regions, a second copy with the same count is a region of one district, as a city is.
    """
    copies = np.flatnonzero((first != np.arange(len(first))) & ~np.isin(first, outer))
    alone = copies[outcomes.low[copies] == outcomes.low[first[copies]]]
    kept = np.setdiff1d(np.arange(len(first)), alone)
    of_first = {shape: kept[first[kept] == shape] for shape in {*outer, *inner}}
    pairs = [(a, b) for i, j in zip(outer, inner) for a in of_first[i] for b in of_first[j]]
    both = np.array(sorted([*pairs, *zip(alone, first[alone])]))
    return both[:, 0], both[:, 1]
