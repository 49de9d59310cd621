"""Features that report jointly: each pool of them is one area, with one count."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from shapely.ops import unary_union

from ...arrays import Array
from ...grid.outlines import Outlines
from ..small.overlay import SplitAreas, cut_parts
from ..sources import Features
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

    @classmethod
    def joined(cls, parts: Sequence[Members]) -> Members:
        """With their areas end to end."""
        firsts = np.cumsum([0, *(part.area.max() + 1 for part in parts)])
        return cls(
            np.concatenate([part.feature for part in parts]),
            np.concatenate([first + part.area for first, part in zip(firsts, parts)]),
            np.concatenate([part.share for part in parts]),
        )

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
    shapes: Shapes  # one for each pool, as its leading feature's
    area: Array  # this and the next, of each of the original shapes
    own_population: Array  # NaN where the field does not give it its own


def pool_shapes(shapes: Shapes, lead: Array, own_population: Array) -> Pooled:
    """`lead` and `own_population` are of each feature, as `pool_rows` gives them."""
    feature, area = np.unique(lead[shapes.feature], return_inverse=True)
    parts = defaultdict(list)
    for index, geometry in zip(area, shapes.outlines.geometries()):
        parts[index].append(geometry)
    merged = [
        own[0] if len(own) == 1 else unary_union([repaired(geometry) for geometry in own])
        for _, own in sorted(parts.items())
    ]
    return Pooled(Shapes(Outlines.of(merged), feature), area, own_population[shapes.feature])


def share_among_members(
    pooled: Pooled, feature: Array, outlines: Outlines, areas: SplitAreas, people: Array
) -> tuple[Members, Array]:
    """The members, and each piece's people once every member has its own population."""
    pieces, (cut, within) = areas.pieces, cut_parts(areas, outlines, pooled.area)
    amounts = people[within] * (cut.fraction / pieces.fraction[within])
    if np.isfinite(pooled.own_population).any():
        own = cut.spread(pooled.own_population)
        amounts = np.where(np.isnan(own), amounts, cut.shares(amounts) * own)
        by_piece = np.bincount(within, amounts, len(people))
        people = pieces.shares(by_piece) * pieces.spread(pieces.area_sums(people))
    sizes = np.maximum(cut.area_sums(amounts), 1e-100)
    share = sizes / np.bincount(pooled.area, sizes)[pooled.area]
    return Members(feature, pooled.area, share), people


def pooled_names(areas: Features, members: Members) -> tuple[str, ...]:
    names: dict[int, dict[str, None]] = defaultdict(dict)
    for feature, area in zip(members.feature, members.area):
        names[area][areas.name_of(feature)] = None
    return tuple(" + ".join(own) for _, own in sorted(names.items()))
