"""Which area each small area belongs to, and the areas' pieces split among them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, chosen_runs
from ...errors import InputError
from ...grid.grid import Grid
from ...grid.outlines import Outlines
from ...grid.overlaps import shared_surfaces
from ...grid.pieces import Pieces, cut_into_pieces
from ...run_log import RunLog
from ..place.crs import assume_crs
from ..place.layout import Layout
from ..place.site import Site
from ..sources import Features
from .areas import SmallAreas
from .faults import (
    log_placement,
    warn_of_gaps,
    warn_of_overlaps,
    warn_of_size,
    warn_of_unused_people,
)
from .layer import SmallShapes, read_small_population, read_small_shapes

# Of a small area: less than this across a border is taken for a difference in drawing.
SLIVER = 0.15
_ROUNDING = 1e-6


@dataclass(frozen=True)
class _Overlaps:
    """Of an area and a small area, sorted by both. Surfaces are in cells."""

    area: Array
    small: Array
    surface: Array


def split_by_small_areas(
    site: Site,
    layer: Features,
    layout: Layout,
    whole: Pieces,
    zonings: Sequence[Array],
    rows: Array,
    run_log: RunLog,
) -> tuple[Pieces, SmallAreas]:
    """Each zoning lists the areas of a period. `rows` has a feature of each area, for messages."""
    grid, inputs = layout.grid, site.inputs
    population = read_small_population(layer, inputs.small_population_field, inputs.marks, run_log)
    if population is None and not (inputs.population_raster or inputs.per_area):
        warn_of_unused_people(layer, run_log)
    shapes = read_small_shapes(
        layer,
        grid,
        lambda own: (grid.crs and assume_crs(own, site.layers, run_log), site.region),
        site.projections,
        run_log,
    )
    cut, in_pixels = cut_into_pieces(shapes.outlines, grid), shapes.outlines.moved(grid.to_pixels)
    own, piece = _in_the_same_cell(cut, whole)
    keys = whole.area[piece].astype(np.int64) * cut.area_count + cut.area[own]
    keys, pair = np.unique(keys, return_inverse=True)
    area, small = np.divmod(keys, cut.area_count)
    surface = shared_surfaces(layout.outlines.moved(grid.to_pixels), in_pixels, area, small)
    overlaps, sizes = _Overlaps(area, small, surface), in_pixels.areas()
    area_sizes, share = whole.area_sums(whole.fraction), np.zeros(len(keys))
    for zoning in {areas.tobytes(): areas for areas in zonings}.values():
        present = np.isin(area, zoning)
        share[present] = _shares(overlaps, present, sizes, area_sizes, shapes.is_point)
    if not share.any():
        raise InputError(
            f"No feature of '{layer.name}' lies in an area. Choose small areas of this region, or "
            "correct their CRS."
        )

    if len(np.unique(small[share > 0])) < len(zonings[-1]) and np.median(sizes) > np.median(
        area_sizes
    ):
        warn_of_size(layer, inputs.areas, run_log)
    latest = np.isin(area, zonings[-1]) & (share > 0)
    log_placement(layer, shapes, small[latest], share[latest], population, run_log)
    if not shapes.is_point.any():
        covered = np.bincount(area, surface, whole.area_count) / area_sizes
        warn_of_gaps(layer, covered, lambda these: inputs.areas.listing(rows[these]), run_log)
        warn_of_overlaps(layer, shapes, cut, in_pixels, run_log)

    kept = share[pair] > 0
    own, piece, pair = own[kept], piece[kept], pair[kept]
    # Where in a cell a border runs is not known. The parts' totals are exact all the same.
    both = cut.fraction[own], whole.fraction[piece]
    fraction = np.where(share[pair] < 1, np.multiply(*both), np.minimum(*both))
    fraction, empty = _fitted_into(whole, piece, fraction)
    of_small = share[pair] * fraction / np.bincount(pair, fraction)[pair]
    bare = np.flatnonzero(empty)
    pieces, found = _in_order(
        whole,
        shapes,
        in_pixels,
        grid,
        np.append(piece, bare),
        np.append(small[pair], np.full(len(bare), -1)),
        np.append(fraction, empty[bare]),
        np.append(of_small, np.zeros(len(bare))),
    )
    by_field = None if population is None else population[found.feature]
    return pieces, replace(found, feature_count=len(layer.ids), population=by_field)


def _in_the_same_cell(first: Pieces, second: Pieces) -> tuple[Array, Array]:
    """All such pairs of a piece of each."""
    order = np.argsort(second.cell, kind="stable")
    starts = np.searchsorted(second.cell[order], np.arange(len(second.cells) + 1))
    cell = np.minimum(np.searchsorted(second.cells, first.cells), len(second.cells) - 1)
    known = np.flatnonzero((second.cells[cell] == first.cells)[first.cell])
    found, firsts = chosen_runs(starts, cell[first.cell[known]])
    return np.repeat(known, np.diff(firsts)), order[found]


def _shares(
    overlaps: _Overlaps, present: Array, sizes: Array, area_sizes: Array, is_point: Array
) -> Array:
    """Of each small area in the areas of one period, without slivers.

    The outside of all areas takes its share as an area does, but none of a point on their edge.
    """
    area, small, count = overlaps.area[present], overlaps.small[present], len(sizes)
    part = overlaps.surface[present] / sizes[small]
    inside, largest = np.bincount(small, part, count), np.zeros(count)
    outside = np.maximum(1 - inside, 0) * ~is_point
    np.maximum.at(largest, small, part)
    least = SLIVER * np.minimum(area_sizes[area] / sizes[small], 1)
    is_main = part >= np.maximum(largest, outside)[small]
    part *= ((part >= least) | is_main) & (part > _ROUNDING)
    kept = np.bincount(small, part, count) + outside * (outside >= SLIVER)
    # Areas that lie on one another each have its people, as they would a raster's.
    layers = np.maximum(inside.round(), 1)
    return np.minimum(part * layers[small] / np.maximum(kept[small], _ROUNDING), 1)


def _fitted_into(whole: Pieces, piece: Array, fraction: Array) -> tuple[Array, Array]:
    """Fractions that fill each whole piece, together with its empty ground."""
    taken = np.bincount(piece, fraction, len(whole.cell))
    empty = np.where(taken < 0.99 * whole.fraction, whole.fraction - taken, 0)
    return fraction * np.where(empty[piece] > 0, 1, whole.fraction[piece] / taken[piece]), empty


def _in_order(
    whole: Pieces,
    shapes: SmallShapes,
    in_pixels: Outlines,
    grid: Grid,
    piece: Array,
    small: Array,
    fraction: Array,
    share: Array,
) -> tuple[Pieces, SmallAreas]:
    """The last four are of each new piece. A cell's small areas go by place, not by their rows."""
    boxes = in_pixels.boxes()
    used = np.unique(small[small >= 0])
    used = used[np.lexsort(boxes[used].round(6).T)]
    number = np.zeros(len(boxes) + 1, np.int64)
    number[used] = 1 + np.arange(len(used))
    keys = whole.cells[whole.cell[piece]].astype(np.int64) * (len(used) + 1) + number[small]
    keys, cell = np.unique(keys, return_inverse=True)
    cells, of_cell = np.divmod(keys, len(used) + 1)
    order = np.lexsort((cell, piece))
    starts = np.searchsorted(piece[order], whole.starts)
    pieces = Pieces(
        starts.astype(np.int32),
        cell[order].astype(np.int32),
        fraction[order],
        cells.astype(np.int32),
    )

    # The middle of what the small area's box has of the cell.
    corner = np.column_stack(np.divmod(cells, grid.columns)[::-1])[:, None]
    ends = np.vstack([[-np.inf, -np.inf, np.inf, np.inf], boxes[used]])[of_cell].reshape(-1, 2, 2)
    return pieces, SmallAreas(
        shapes.outlines.subset(used),
        shapes.feature[used],
        0,
        None,
        (of_cell - 1).astype(np.int32),
        np.clip(ends, corner, corner + 1).mean(axis=1),
        share[order],
    )
