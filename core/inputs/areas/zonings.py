"""The areas of a study, and the zoning of each period: which of them it has, in which rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...grid.outlines import Outlines
from ...grid.pieces import Pieces
from ...likelihoods import FAMILIES
from ...likelihoods.outcomes import Outcomes
from ...progress import checkpoint
from ...run_log import RunLog
from ...settings import ModelSettings
from ...wording import counted
from ..time.rows import Rows
from .attributes import Table, check_people, refuse
from .faults import log_shapeless
from .pool_rows import PooledRows, pool_rows
from .pools import Pooled, pool_shapes
from .repeats import first_of_same_shape, warn_of_repeats, warn_of_split_areas
from .shapes import Shapes, read_shapes
from .totals import Totals, find_regions

_MOST_OVERLAP = 0.05


@dataclass(frozen=True)
class Zoning:
    """One period's areas. The last `borrowed` of them have no row in it, and so no outcome."""

    rows: Array  # those of this period
    row: Array  # this and the next two, of each area: a pool's first, or one of another period
    area: Array
    table: Table
    pools: tuple[Pooled, Shapes] | None  # with the shapes as they were drawn
    totals: Totals | None
    counts: Array  # of its rows, where they are exact
    is_repeated: bool = False  # whether some polygon is there more than once
    is_split: bool = False  # whether some areas seem to be the parts of one
    borrowed: int = 0

    @property
    def own(self) -> Array:
        """Whether each area has a row in this period."""
        return np.arange(len(self.area)) < len(self.area) - self.borrowed


def read_zonings(
    rows: Rows, table: Table, settings: ModelSettings, run_log: RunLog, run_logs: Sequence[RunLog]
) -> tuple[Outlines, list[Zoning]]:
    """`run_logs` has one for each period."""
    inputs = rows.inputs
    drawn, shape = _read_each_shape_once(rows, run_log)
    pooled = None
    if inputs.pool_field:
        same = np.where(shape >= 0, first_of_same_shape(drawn)[shape], -1)
        pooled = pool_rows(inputs, table, same, rows.period, FAMILIES[settings.likelihood], run_log)
        table = pooled.table
    check_people(inputs, settings, table)
    log_shapeless(inputs, np.flatnonzero(shape >= 0), table.has_cases, run_log)

    zonings: list[Zoning] = []
    outlines: list[Outlines] = []
    known: dict[bytes, Array] = {}  # for the shapes of a period, their places in `outlines`
    for period, said in enumerate(run_logs):
        checkpoint()
        zoning, own = _read_zoning(rows, period, table, drawn, shape, pooled, said)
        key = own.ring_starts.tobytes() + own.points.tobytes()
        # The check reads every field, and wide data have one for each period.
        if key not in known or period == rows.observed - 1:
            zoning = _with_repeats_found(rows, zoning, own, said)
        if key not in known:
            known[key] = sum(map(len, outlines)) + np.arange(len(own))
            outlines.append(own)
        zonings.append(replace(zoning, area=known[key]))
    if rows.observed == 1:
        return outlines[0], zonings

    every = Outlines.joined(outlines)
    kept, number = np.unique(first_of_same_shape(every), return_inverse=True)
    _check_size(len(kept), max(len(rows.periods), 1))
    return every.subset(kept), [replace(zoning, area=number[zoning.area]) for zoning in zonings]


def _read_each_shape_once(rows: Rows, run_log: RunLog) -> tuple[Outlines, Array]:
    """The shapes, and that of each row: -1 for none."""
    firsts: dict[bytes, int] = {}
    geometries = rows.inputs.areas.geometries
    first = [firsts.setdefault(bytes(wkb or b""), row) for row, wkb in enumerate(geometries)]
    different = np.array(list(firsts.values()), int)
    shapes = read_shapes(rows.inputs.areas.subset(different.tolist()), run_log)
    shape = np.full(len(first), -1)
    shape[different[shapes.feature]] = np.arange(len(shapes.feature))
    return shapes.outlines, shape[first]


def _read_zoning(
    rows: Rows,
    period: int,
    table: Table,
    drawn: Outlines,
    shape: Array,
    pooled: PooledRows | None,
    run_log: RunLog,
) -> tuple[Zoning, Outlines]:
    """Its areas are numbered as the outlines that come with it."""
    layer, own = rows.inputs.areas, np.flatnonzero(rows.period == period)
    place = np.flatnonzero(shape[own] >= 0)
    if not len(place):
        raise InputError(
            f"Layer '{layer.name}' has no polygon in {rows.labels[period]}. Filter it out."
        )

    def gathered(place: Array) -> tuple[Shapes, tuple[Pooled, Shapes] | None]:
        shapes = Shapes(drawn.subset(shape[own[place]]), place)
        if pooled is None:
            return shapes, None
        lead = np.searchsorted(own, pooled.lead[own])
        pools = pool_shapes(shapes, lead, pooled.own_population[own])
        return pools.shapes, (pools, shapes)

    (areas, pools), totals = gathered(place), None
    row = own[areas.feature]
    region, part = find_regions(
        areas.outlines, table.outcomes.of(row), lambda these: layer.listing(row[these]), run_log
    )
    if len(region):
        region, part = areas.feature[region], areas.feature[part]
        lead = own[place] if pooled is None else pooled.lead[own[place]]
        areas, pools = gathered(place[~np.isin(lead, own[region])])
        totals, row = Totals(region, np.searchsorted(areas.feature, part)), own[areas.feature]
    return Zoning(
        own, row, np.arange(len(row)), table.of(row), pools, totals, table.outcomes.exact[own]
    ), areas.outlines


def _with_repeats_found(rows: Rows, zoning: Zoning, outlines: Outlines, run_log: RunLog) -> Zoning:
    layer, place = rows.inputs.areas, np.searchsorted(zoning.rows, zoning.row)
    if rows.observed > 1:
        first = first_of_same_shape(outlines)
        refuse(
            layer,
            zoning.row[np.bincount(first)[first] > 1],
            "has the same polygon more than once in a period",
            "Rows for ages or sexes must be added up first: use 'Join a table to areas' "
            "(ssd:jointable), or give the areas' code as POOL_FIELD. Remove rows that are copies.",
        )
        layer = layer.subset(zoning.rows.tolist())
    elif warn_of_repeats(layer, place, outlines, run_log):
        return replace(zoning, is_repeated=True)
    counts = np.full(len(zoning.rows), np.nan)
    counts[place] = zoning.table.outcomes.low
    is_split = warn_of_split_areas(layer, rows.inputs.count_field, counts, place, run_log)
    return replace(zoning, is_split=is_split)


def _check_size(polygons: int, periods: int) -> None:
    if polygons > limits.MAX_AREAS or polygons * periods > limits.MAX_POLYGON_PERIODS:
        most = limits.MAX_POLYGON_PERIODS // polygons * (polygons <= limits.MAX_AREAS)
        raise InputError(
            f"There are {polygons:,} different polygons in {periods} periods, and that many allow "
            f"at most {most}. Use fewer or longer periods, or a part of the region. Where an area "
            "has not changed, give it the very same polygon in each period."
        )


def with_gaps_filled(
    zonings: list[Zoning], pieces: Pieces, rows: Rows, run_log: RunLog
) -> list[Zoning]:
    """Where a period has no area, it takes that of the nearest period, with no count."""
    times, filled = rows.times, []
    for time, zoning in zip(times, zonings):
        overlap = None
        for other in (zonings[k] for k in np.argsort(np.abs(times - time), kind="stable")):
            if len(zoning.area) == pieces.area_count:
                break
            new = ~np.isin(other.area, zoning.area)
            if new.any():
                overlap = _overlap(pieces, zoning.area) if overlap is None else overlap
                new &= overlap[other.area] < _MOST_OVERLAP
            if new.any():
                zoning, overlap = _borrow(zoning, other, np.flatnonzero(new)), None
        filled.append(zoning)
    if gaps := [
        f"{z.borrowed:,} in {label}" for z, label in zip(filled, rows.labels) if z.borrowed
    ]:
        more = f", and in {counted(len(gaps) - 10, 'more period')}" * (len(gaps) > 10)
        run_log.warnings.append(
            f"Some areas have no feature in some periods: {', '.join(gaps[:10])}{more}. Their "
            "counts are taken as missing, and they are still mapped. If no feature means no case, "
            "this map is too high: add them with a count of 0, as 'Join a table to areas' can."
        )
    return filled


def _overlap(pieces: Pieces, present: Array) -> Array:
    """The least share of each area that those present must cover, going by the cells."""
    is_present = np.isin(np.arange(pieces.area_count), present)
    cover = np.minimum(pieces.cell_sums(pieces.fraction * pieces.spread(is_present)), 1)
    shared = np.maximum(cover[pieces.cell] + pieces.fraction - 1, 0)
    return pieces.area_sums(shared) / pieces.area_sums(pieces.fraction)


def _borrow(zoning: Zoning, other: Zoning, areas: Array) -> Zoning:
    own, new = zoning.table, other.table.of(areas)
    table = Table(
        Outcomes.joined([own.outcomes, new.outcomes.without(np.ones(len(areas), bool))]),
        None if own.population is None else np.append(own.population, np.array(new.population)),
        np.append(own.has_cases, np.zeros(len(areas), bool)),
    )
    return replace(
        zoning,
        row=np.append(zoning.row, other.row[areas]),
        area=np.append(zoning.area, other.area[areas]),
        table=table,
        borrowed=zoning.borrowed + len(areas),
    )
