"""The distance to the nearest feature of a layer, as a covariate."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array, blocks, ranks_within, row_dots, weighted_quantiles
from ...errors import InputError
from ...grid.outlines import Outlines, polygons_of
from ...grid.pieces import cut_into_pieces
from ...progress import checkpoint
from ...run_log import RunLog
from ...wording import amount
from ..areas.shapes import load_geometry, repaired
from ..place.crs import Placed, Region, crs_name
from ..place.placing import place_on_model
from ..points.layers import read_places
from ..sources import Features, Projections
from ..study import CrossSection, Study
from .scaling import Scaling
from .values import Covariate

# The share of the people who live nearer than what is added before the logarithm. Our heuristic:
# with nothing added, the few who live right beside a feature would get any risk at all.
_NEAR = 0.05
_MOST_STRETCHES = 2_000_000


def distance_name(layer: str) -> str:
    return f"distance to {layer}"


def distance_covariate(
    layer: Features, study: Study, projections: Projections, run_log: RunLog
) -> Covariate:
    """It enters as log2(distance + shift), so its effect is for each doubling."""
    values = read_distances(layer, study, projections, run_log)
    people, name = study.pieces.cell_sums(study.people), distance_name(layer.name)
    if not (away := people * (values > 0)).any():
        raise InputError(
            f"All the data come from inside '{layer.name}', so the distance to it is 0. For "
            "the distance to their borders, run 'Polygons to lines' first."
        )
    near, usual = weighted_quantiles(values, away, [_NEAR, 0.5])
    shift, unit = float(f"{near:.1g}"), "m" if study.grid.crs else "layer units"
    run_log.notes.append(
        f"Covariate '{name}' is typically {amount(usual)} {unit}. Its effect is for each doubling "
        f"of the distance plus {shift:g} {unit}."
    )
    return Covariate(name, "distance", values, Scaling(-np.inf, np.inf, shift))


def read_distances(
    layer: Features, areas: Study | CrossSection, projections: Projections, run_log: RunLog
) -> Array:
    """From each cell, in metres on the ground. It is 0 inside a polygon."""
    grid, cells = areas.grid, areas.pieces.cells
    lines, polygons, own_crs = _read_lines(layer, projections, run_log)
    position = Placed(layer.name, own_crs, lines.bounds)
    crs, region = place_on_model(position, areas, projections, run_log)
    ground = region.ground_crs(areas.outlines.points, grid.crs)
    pixels = np.add(np.divmod(cells, grid.columns)[::-1], 0.5)
    pixels = pixels if areas.small is None else areas.small.pixels.T
    places = np.column_stack(region.move(*grid.to_map(*pixels), grid.crs, ground))
    low, high = places.min(axis=0), places.max(axis=0)
    centre, reach = (low + high) / 2, max(float(np.hypot(*(high - low))), 1e-9)

    start, end, _ = region.move_outlines(lines, crs, ground).edges()
    with np.errstate(invalid="ignore"):
        apart = np.nan_to_num(_to_segments(centre, start, end), nan=np.inf)
    if apart.min() > 3 * reach:
        raise InputError(
            f"All of '{layer.name}' ({crs_name(crs)}) is far from the areas, so the distance to it "
            "is only a direction. Check its CRS, or take it off the distance covariates."
        )
    near = apart <= apart.min() + reach  # No other can be the nearest to any cell.
    distances = _to_nearest(places, start[near], end[near], reach / 500)
    if polygons:
        distances[_is_inside(Outlines.of(polygons), areas, crs, region)] = 0
    return distances * region.metres_per_unit(ground)


def _read_lines(
    layer: Features, projections: Projections, run_log: RunLog
) -> tuple[Outlines, list[Any], str]:
    """All that is drawn, as open rings; the polygons; and the CRS. A point is a line to itself."""
    lines, polygons, shapeless, crs = [], [], [], layer.crs
    if len(layer.ids) and not any(layer.geometries):
        places, _, crs = read_places(layer, projections)
        lines = list(np.repeat(places[:, None], 2, axis=1))
    else:
        for index in range(len(layer.ids)):
            checkpoint()
            if (geometry := load_geometry(layer, index)) is None:
                shapeless.append(index)
                continue
            lines += _vertices(geometry)
            polygons += polygons_of(repaired(geometry)) if polygons_of(geometry) else []
    if not lines:
        raise InputError(
            f"Layer '{layer.name}' has no feature to measure a distance to. Check its filter, or "
            "take it off the distance covariates."
        )
    if shapeless:
        run_log.warnings.append(
            f"Left out of the distance to '{layer.name}', with no geometry: "
            f"{layer.listing(shapeless)}."
        )
    starts, count = np.cumsum([0, *map(len, lines)]), len(lines)
    return (
        Outlines(np.vstack(lines), starts, np.arange(count), np.zeros(count, bool)),
        polygons,
        crs,
    )


def _vertices(geometry: Any) -> Iterator[Array]:
    if hasattr(geometry, "geoms") or geometry.geom_type == "Polygon":
        parts = getattr(geometry, "geoms", None) or [geometry.exterior, *geometry.interiors]
        for part in parts:
            yield from () if part.is_empty else _vertices(part)
    else:
        points = np.array(geometry.coords)[:, :2]
        yield points if len(points) > 1 else np.repeat(points, 2, axis=0)


def _to_segments(points: Array, start: Array, end: Array) -> Array:
    step, offset = end - start, points - start
    along = np.clip(row_dots(offset, step) / np.maximum(row_dots(step, step), 1e-300), 0, 1)
    offset -= along[..., None] * step
    return np.sqrt(row_dots(offset, offset))


def _to_nearest(places: Array, start: Array, end: Array, stretch: float) -> Array:
    """Segments are found by the middles of short stretches of them, and then measured exactly."""
    lengths = np.hypot(*(end - start).T)
    counts = (lengths // max(stretch, lengths.sum() / _MOST_STRETCHES) + 1).astype(np.int64)
    segment = np.repeat(np.arange(len(counts)), counts)
    along = (ranks_within(counts) + 0.5) / counts[segment]
    middles = start[segment] + along[:, None] * (end - start)[segment]
    # A tree of compact nodes is many times slower for places far from a line.
    tree = cKDTree(middles, compact_nodes=False, balanced_tree=False)
    distances, ranks = np.empty(len(places)), list(range(1, min(3, len(segment)) + 1))
    for block in blocks(len(places), elements=20_000):
        found = segment[tree.query(places[block], ranks)[1]]
        distances[block] = _to_segments(places[block, None], start[found], end[found]).min(axis=1)
    return distances


def _is_inside(polygons: Outlines, areas: Study | CrossSection, crs: str, region: Region) -> Array:
    """Whether they cover most of each cell."""
    grid = areas.grid
    moved = region.move_outlines(polygons, crs, grid.crs)
    near = np.flatnonzero(grid.meets(moved.boxes()))
    if not len(near):
        return np.zeros(len(areas.pieces.cells), bool)
    cut = cut_into_pieces(moved.subset(near), grid)
    return np.isin(areas.pieces.cells, cut.cells[cut.cell_sums(cut.fraction) > 0.5])
