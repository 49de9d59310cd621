"""Features that report jointly: each pool of them is one area, with one count."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from shapely.ops import unary_union

from ...account import Account
from ...arrays import Array
from ...errors import InputError
from ...grid.grid import Grid
from ...grid.outlines import Outlines
from ...grid.pieces import Pieces, cut_into_pieces
from ...wording import counted
from ..fields.cells import is_missing, text_of
from ..sources import Features
from .observations import Observations, Table
from .shapes import Shapes, repaired


@dataclass(frozen=True)
class Members:
    """The features that have a surface, and the areas that they are, or are part of."""

    feature: Array
    area: Array
    share: Array  # of the area's people

    @classmethod
    def alone(cls, feature: Array) -> Members:
        return cls(feature, np.arange(len(feature)), np.ones(len(feature)))

    def mean(self, by_feature: Array) -> Array:
        """For each area, over its members that have a value."""
        values = by_feature[self.feature]
        weights = np.where(np.isnan(values), 0, np.maximum(self.share, 1e-12))
        totals = np.bincount(self.area, weights)
        sums = np.bincount(self.area, weights * np.nan_to_num(values))
        return np.divide(sums, totals, out=np.full(len(totals), np.nan), where=totals > 0)

    def largest(self) -> Array:
        """Each area's most populous feature."""
        order = np.lexsort((-self.share, self.area))
        return self.feature[order[np.flatnonzero(np.diff(self.area[order], prepend=-1))]]


@dataclass(frozen=True)
class Pooled:
    table: Table  # a pool's numbers are with its first feature that has a surface
    shapes: Shapes
    area: Array  # of each of the original shapes
    own_population: Array | None  # of each original shape, where the field gives each its own


def pool_features(
    areas: Features, field: str, table: Table, shapes: Shapes, averages: bool, account: Account
) -> Pooled:
    by_value = defaultdict(list)
    for index, value in enumerate(areas.column(field)):
        if not is_missing(value):
            by_value[text_of(value).strip()].append(index)
    # Zero is how a numeric field says 'in no pool', unless the pools are just numbered from it.
    zeros = by_value.pop("0", [])
    if len(zeros) <= max(map(len, by_value.values()), default=len(areas.ids) / 2):
        by_value["0"] = zeros
    else:
        account.notes.append(f"The {len(zeros):,} features with 0 in '{field}' are in no pool.")
    drawn = set(shapes.feature.tolist())
    pools = [
        np.array(sorted(rows, key=lambda row: row not in drawn))
        for rows in by_value.values()
        if len(rows) > 1
    ]
    account.notes.append(
        f"Pooled by '{field}': {counted(sum(map(len, pools)), 'feature')} into "
        f"{counted(len(pools), 'area')}, each with one count."
    )
    lead = np.arange(len(areas.ids))
    for pool in pools:
        lead[pool] = pool[0]
    feature, area = np.unique(lead[shapes.feature], return_inverse=True)
    parts = defaultdict(list)
    for index, geometry in zip(area, shapes.outlines.geometries()):
        parts[index].append(geometry)
    merged = [
        own[0] if len(own) == 1 else unary_union([repaired(geometry) for geometry in own])
        for _, own in sorted(parts.items())
    ]

    seen = table.observations
    low, high = _pool_counts(areas, field, pools, seen, averages, account)
    population = own = None
    if table.population is not None:
        population, each_its_own = _pool_sizes(table.population, pools, "population", account)
        own = table.population[shapes.feature] if each_its_own else None
    tested, _ = _pool_sizes(seen.size, pools, "number tested", account)
    errors = seen.standard_error.copy()
    for pool in pools:
        errors[pool[0]] = np.fmax.reduce(errors[pool])
    pooled = Table(
        Observations(low, high, tested, errors),
        population,
        np.isfinite(low) if averages else low > 0,
    )
    return Pooled(pooled, Shapes(Outlines.of(merged), feature), area, own)


def share_among_members(
    pooled: Pooled, feature: Array, outlines: Outlines, grid: Grid, pieces: Pieces, people: Array
) -> tuple[Members, Array]:
    """The members, and each piece's people once every member has its own population."""
    cut = cut_into_pieces(outlines, grid)
    within = pieces.holding(cut, pooled.area, grid)
    amounts = people[within] * np.minimum(cut.fraction / pieces.fraction[within], 1)
    if pooled.own_population is not None:
        amounts = cut.shares(amounts) * cut.spread(np.nan_to_num(pooled.own_population))
        by_piece = np.bincount(within, amounts, len(people))
        people = pieces.shares(by_piece) * pieces.spread(pieces.area_sums(people))
    sizes = np.maximum(cut.area_sums(amounts), 1e-100)
    share = sizes / np.bincount(pooled.area, sizes)[pooled.area]
    return Members(feature, pooled.area, share), people


def _pool_counts(
    areas: Features,
    field: str,
    pools: list[Array],
    seen: Observations,
    averages: bool,
    account: Account,
) -> tuple[Array, Array]:
    """The pool's count stands in one of its rows or in all; or else each row has its own."""
    filled = [pool[seen.used[pool] & (averages | (seen.high[pool] > 0))] for pool in pools]
    several = [rows for rows in filled if len(rows) > 1]
    differing = [rows for rows in several if np.ptp(seen.low[rows]) or np.ptp(seen.high[rows])]
    if differing and (averages or 2 * len(differing) <= len(several)):
        raise InputError(
            f"The {areas.listing(differing[0])} are one pool by '{field}', but their "
            "values differ, so it is not clear what the pool reported. Give its value in one of "
            "its rows, or the same in all."
        )
    if several:
        account.notes.append(
            "The counts of a pool's rows differ, so they are added up."
            if differing
            else "A value that is repeated in a pool's rows is taken once."
        )
    ends = np.column_stack([seen.low, seen.high])
    for pool, rows in zip(pools, filled):
        if differing:
            total = ends[pool].sum(axis=0) if len(rows) != 1 else ends[rows[0]]
        else:
            total = ends[rows[0]] if len(rows) else np.fmax.reduce(ends[pool])
        ends[pool[0]], ends[pool[1:]] = total, np.nan
    return ends[:, 0], ends[:, 1]


def _pool_sizes(
    values: Array, pools: list[Array], what: str, account: Account
) -> tuple[Array, bool]:
    """Each pool's total, and whether it is the sum of its members' own."""
    filled = [values[pool][values[pool] > 0] for pool in pools]
    several = [own for own in filled if len(own) > 1]
    # Where all the layer's features are alike, being alike in a pool says nothing.
    varied = len(np.unique(values[values > 0])) > 1
    repeated = bool(several) and varied and not any(np.ptp(own) for own in several)
    if several:
        account.notes.append(
            f"The {what} is the same in all of a pool's rows, so it is taken once."
            if repeated
            else f"The {what} of a pool is the sum of its rows'."
        )
    totals = values.copy()
    for pool, own in zip(pools, filled):
        totals[pool[0]] = own.sum() if len(own) and not repeated else np.fmax.reduce(values[pool])
    complete = all(np.isfinite(values[pool]).all() for pool in pools)
    return totals, bool(several) and complete and not repeated


def pooled_names(areas: Features, members: Members) -> tuple[str, ...]:
    names: dict[int, dict[str, None]] = defaultdict(dict)
    for feature, area in zip(members.feature, members.area):
        names[area][areas.name_of(feature)] = None
    return tuple(" + ".join(own) for _, own in sorted(names.items()))
