"""The different polygons of all periods, and which of them each period has."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..grid.outlines import Outlines
from ..grid.pieces import Pieces
from ..inputs.areas.faults import account_for_shapeless
from ..inputs.areas.observations import Table, check_people, refuse
from ..inputs.areas.pool_rows import pool_rows
from ..inputs.areas.pools import Pooled, pool_shapes
from ..inputs.areas.repeats import first_of_same_shape, warn_of_split_areas
from ..inputs.areas.shapes import Shapes, read_shapes
from ..progress import checkpoint
from ..settings import ModelSettings
from ..wording import counted
from .rows import Rows
from .selection import joined_outlines, some_outlines

_MOST_OVERLAP = 0.05


@dataclass(frozen=True)
class Zoning:
    """One period's areas. The last `borrowed` of its rows and areas are of other periods."""

    rows: Array
    feature: Array  # this and the next two, of each area: its place in `rows`
    polygon: Array
    table: Table
    pools: tuple[Pooled, Shapes] | None  # with the shapes as they were drawn
    borrowed: int = 0

    @property
    def row(self) -> Array:
        """Of each area."""
        return self.rows[self.feature]


def _table_of(table: Table, rows: Array) -> Table:
    population = None if table.population is None else table.population[rows]
    return Table(table.observations.of(rows), population, table.has_cases[rows])


def read_zonings(
    rows: Rows, table: Table, settings: ModelSettings, account: Account, accounts: list[Account]
) -> tuple[Outlines, list[Zoning]]:
    """`accounts` has one for each period."""
    inputs, areas = rows.inputs, rows.inputs.areas
    drawn, shape = _read_each_shape_once(rows, account)
    joint = None
    if inputs.pool_field:
        same = np.where(shape >= 0, first_of_same_shape(drawn)[shape], -1)
        averages = settings.likelihood == "gaussian"
        joint = pool_rows(inputs, table, same, rows.period, averages, account)
        table = joint.table
    account_for_shapeless(inputs, np.flatnonzero(shape >= 0), table.has_cases, account)
    zonings: list[Zoning] = []
    outlines = [] if inputs.pool_field else [drawn]
    for period, said in enumerate(accounts):
        checkpoint()
        own = np.flatnonzero(rows.period == period)
        layer, numbers = areas.subset(own.tolist()), _table_of(table, own)
        feature, pools = np.flatnonzero(shape[own] >= 0), None
        if not len(feature):
            raise InputError(
                f"Layer '{areas.name}' has no polygon in {rows.labels[period]}. Filter it out."
            )
        polygon = shape[own[feature]]
        if joint:
            shapes = Shapes(some_outlines(drawn, polygon), feature)
            lead = np.searchsorted(own, joint.lead[own])
            pooled = pool_shapes(shapes, lead, joint.own_population[own])
            feature, pools = pooled.shapes.feature, (pooled, shapes)
            polygon = sum(map(len, outlines)) + np.arange(len(feature))
            outlines.append(pooled.shapes.outlines)
        check_people(replace(inputs, areas=layer), settings, numbers)
        # It reads every field, and wide data have one for each period.
        if period in (0, len(accounts) - 1) or not np.array_equal(polygon, zonings[-1].polygon):
            warn_of_split_areas(layer, inputs.count_field, numbers.observations.low, feature, said)
        zonings.append(Zoning(own, feature, polygon, _table_of(numbers, feature), pools))

    every = joined_outlines(outlines)
    kept, number = np.unique(first_of_same_shape(every), return_inverse=True)
    zonings = [replace(zoning, polygon=number[zoning.polygon]) for zoning in zonings]
    for zoning in zonings:
        refuse(
            areas,
            zoning.row[np.bincount(zoning.polygon)[zoning.polygon] > 1],
            "has the same polygon more than once in a period",
            "Rows for ages or sexes must be added up first: use 'Join a table to areas' "
            "(ssd:jointable), or give the areas' code as POOL_FIELD. Remove rows that are copies.",
        )
    _check_size(len(kept), len(zonings))
    return some_outlines(every, kept), zonings


def _read_each_shape_once(rows: Rows, account: Account) -> tuple[Outlines, Array]:
    """The shapes, and that of each row: -1 for none."""
    firsts: dict[bytes, int] = {}
    geometries = rows.inputs.areas.geometries
    first = [firsts.setdefault(bytes(wkb or b""), row) for row, wkb in enumerate(geometries)]
    different = np.array(list(firsts.values()))
    shapes = read_shapes(rows.inputs.areas.subset(different.tolist()), account)
    shape = np.full(len(first), -1)
    shape[different[shapes.feature]] = np.arange(len(shapes.feature))
    return shapes.outlines, shape[first]


def _check_size(polygons: int, periods: int) -> None:
    if polygons > limits.MAX_AREAS or polygons * periods**2 > limits.MAX_PERIOD_PAIRS:
        most = int((limits.MAX_PERIOD_PAIRS / polygons) ** 0.5) * (polygons <= limits.MAX_AREAS)
        raise InputError(
            f"There are {polygons:,} different polygons in {periods} periods, and that many allow "
            f"at most {most}. Use fewer or longer periods, or a part of the region. Where an area "
            "has not changed, give it the very same polygon in each period."
        )


def with_gaps_filled(
    zonings: list[Zoning], pieces: Pieces, rows: Rows, account: Account
) -> list[Zoning]:
    """Where a period has no area, it takes that of the nearest period, with no count."""
    times, filled = np.array([period.time for period in rows.periods[: len(zonings)]]), []
    for time, zoning in zip(times, zonings):
        overlap = None
        for other in (zonings[k] for k in np.argsort(np.abs(times - time), kind="stable")):
            new = ~np.isin(other.polygon, zoning.polygon)
            if new.any():
                overlap = _overlap(pieces, zoning.polygon) if overlap is None else overlap
                new &= overlap[other.polygon] < _MOST_OVERLAP
            if new.any():
                zoning, overlap = _borrow(zoning, other, np.flatnonzero(new)), None
        filled.append(zoning)
    if gaps := [
        f"{z.borrowed:,} in {label}" for z, label in zip(filled, rows.labels) if z.borrowed
    ]:
        more = f", and in {counted(len(gaps) - 10, 'more period')}" * (len(gaps) > 10)
        account.warnings.append(
            f"Some areas have no feature in some periods: {', '.join(gaps[:10])}{more}. Their "
            "counts are taken as missing, and they are still mapped. If no feature means no case, "
            "this map is too high: add them with a count of 0, as 'Join a table to areas' can."
        )
    return filled


def _overlap(pieces: Pieces, present: Array) -> Array:
    """The least share of each polygon that those present must cover, going by the cells."""
    is_present = np.isin(np.arange(pieces.area_count), present)
    cover = np.minimum(pieces.cell_sums(pieces.fraction * pieces.spread(is_present)), 1)
    shared = np.maximum(cover[pieces.cell] + pieces.fraction - 1, 0)
    return pieces.area_sums(shared) / pieces.area_sums(pieces.fraction)


def _borrow(zoning: Zoning, other: Zoning, areas: Array) -> Zoning:
    own, new = zoning.table, _table_of(other.table, areas)
    unseen = new.observations.without(np.ones(len(areas), bool))
    columns = zip(vars(own.observations).values(), vars(unseen).values())
    table = Table(
        type(unseen)(*(np.append(*pair) for pair in columns)),
        None if own.population is None else np.append(own.population, np.array(new.population)),
        np.append(own.has_cases, np.zeros(len(areas), bool)),
    )
    return Zoning(
        np.append(zoning.rows, other.row[areas]),
        np.append(zoning.feature, len(zoning.rows) + np.arange(len(areas))),
        np.append(zoning.polygon, other.polygon[areas]),
        table,
        zoning.pools,
        zoning.borrowed + len(areas),
    )
