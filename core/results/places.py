"""Whole areas or zones of high or low risk: the hotspots' rule, applied to each as a whole.

An area's count measures its level, and not the cells in it. So an area can be surely high while no
cell of it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from shapely.geometry import MultiPolygon

from ..arrays import Array
from ..grid.outlines import polygons_of
from ..inputs.areas.shapes import repaired
from ..inputs.sources import Features
from ..inputs.supports import Supports
from .areas import estimate_areas
from .columns import Columns
from .hotspots import Hotspots, HotspotSettings, describe, no_rows, ranked, surest
from .maps import Maps
from .zones import estimate_supports


@dataclass(frozen=True)
class Places(Hotspots):
    NOUNS: ClassVar = {"high": "high place", "low": "low place"}
    AS_A_WHOLE: ClassVar = " as a whole"

    # Of all that were judged, flagged or not: the chance of being beyond the threshold,
    chances: Array = field(default_factory=lambda: np.empty(0))
    zones: Sequence[Any] | None = None  # and their polygons, unless they are the areas

    def name(self, index: int) -> str:
        return str(self.columns["name"][index])


def find_among_areas(maps: Maps, settings: HotspotSettings) -> Places:
    """Their estimates are those of the table of areas."""
    data, estimates = maps.fit.data, estimate_areas(maps)
    chosen, best = _choose(settings, estimates["exceedance"], data.population)
    chances = 1 - settings.chance_of_error(estimates["exceedance"])
    if not len(chosen):
        return replace(_none(maps, settings, best), chances=chances)
    parts = Supports.of_areas(data, np.arange(len(chosen)), chosen)
    found = describe(maps, parts, estimate_supports(maps, parts) | _rows(estimates, chosen))
    named = zip((data.names[k] for k in chosen), data.outlines.subset(chosen).geometries())
    return replace(_places(maps, settings, best, found, list(named)), chances=chances)


def find_among_zones(
    maps: Maps, settings: HotspotSettings, zones: Features, parts: Supports
) -> Places:
    """`parts` are the zones' overlay on the areas."""
    feature, support = np.unique(parts.support, return_inverse=True)
    inside = replace(parts, support=support, coverage=parts.coverage[feature])
    found = describe(maps, inside, estimate_supports(maps, inside))
    chosen, best = _choose(settings, found["exceedance"], found["population"])
    named = [(zones.name_of(k), parts.shapes[k]) for k in feature[chosen]]
    return replace(
        _places(maps, settings, best, _rows(found, chosen), named),
        chances=1 - settings.chance_of_error(found["exceedance"]),
        zones=[parts.shapes[k] for k in feature],
    )


def _choose(settings: HotspotSettings, exceedance: Array, people: Array) -> tuple[Array, float]:
    """The places to flag, and the highest probability. One where nobody lives is none."""
    error = settings.chance_of_error(exceedance)
    flagged = surest(error, people, settings.false_share) & (people > 0)
    return np.flatnonzero(flagged), float(1 - error[people > 0].min(initial=1))


def _rows(columns: Columns, chosen: Array) -> Columns:
    return {name: values[chosen] for name, values in columns.items()}


def _none(maps: Maps, settings: HotspotSettings, best: float) -> Places:
    return Places(maps, settings, {"name": np.empty(0, object), **no_rows()}, [], best)


def _places(
    maps: Maps, settings: HotspotSettings, best: float, found: Columns, named: list[tuple[str, Any]]
) -> Places:
    error = settings.chance_of_error(found["exceedance"])
    order, columns = ranked(maps, settings, {**found, "false_share": error})
    names = np.array([named[k][0] for k in order], object)
    shapes = [MultiPolygon(polygons_of(repaired(named[k][1]))) for k in order]
    return Places(maps, settings, {"name": names, **columns}, shapes, best)
