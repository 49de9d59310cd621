"""The boundaries, with one feature for each code."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from shapely.geometry import MultiPolygon
from shapely.ops import unary_union

from ...arrays import Array
from ...grid.outlines import polygons_of
from ...inputs.areas.shapes import read_shapes
from ...inputs.sources import Features
from ...run_log import RunLog
from ...wording import counted
from ..codes import exact, folded


@dataclass(frozen=True)
class Boundaries:
    areas: Features
    codes: list[str]
    feature: Array  # of the layer: each area's first
    merged: list[int]  # the areas that were several features

    def listing(self, areas: Array, most: int = 30) -> str:
        """By their codes, as the table has them, and their names."""
        names = ((self.codes[area], self.areas.name_of(area)) for area in areas[:most])
        shown = [code if code == name else f"{code} ({name})" for code, name in names]
        return ", ".join(shown) + f" and {len(areas) - most:,} more" * (len(areas) > most)


def read_boundaries(
    layer: Features, id_field: str, parent_field: str | None, run_log: RunLog
) -> Boundaries:
    own = list(map(exact, layer.column(id_field)))
    parents = layer.column(parent_field) if parent_field else [""] * len(own)
    by_code: dict[tuple[str, str] | int, list[int]] = defaultdict(list)
    for index, (code, parent) in enumerate(zip(own, parents)):
        by_code[(code, folded(parent)) if code else index].append(index)
    groups = list(by_code.values())
    areas = layer.subset([group[0] for group in groups])
    merged = [area for area, group in enumerate(groups) if len(group) > 1]
    geometries = list(areas.geometries)
    for area in merged:
        if any(layer.geometries[index] for index in groups[area]):
            parts = read_shapes(layer.subset(groups[area]), run_log).outlines.geometries()
            geometries[area] = MultiPolygon(polygons_of(unary_union(parts))).wkb
    if merged:
        run_log.notes.append(
            f"Features that share a code are merged, so that its count is taken once: "
            f"{counted(len(merged), 'area')}, at {areas.listing(merged)}."
        )
    codes = [own[group[0]] for group in groups]
    first = np.array([group[0] for group in groups], dtype=int)
    return Boundaries(replace(areas, geometries=geometries), codes, first, merged)
