"""The areas whose change departs from the region's: the places' rule, applied to the change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from shapely.geometry import MultiPolygon

from ..arrays import Array
from ..grid.outlines import polygons_of
from ..inputs.areas.shapes import repaired
from .change import ChangeMaps, ChangeTables
from .columns import Columns
from .hotspots import HotspotSettings, surest


@dataclass(frozen=True)
class Departures:
    """Of the last observed period's areas, with the furthest first."""

    change: ChangeMaps
    settings: HotspotSettings
    columns: Columns
    shapes: list[MultiPolygon]
    changes: Array  # this and the next: of all the areas, flagged or not
    chances: Array

    @property
    def is_high(self) -> bool:
        return self.settings.side == "high"

    @property
    def how(self) -> str:
        own = self.columns["change"] if self.shapes else self.changes
        return how_changed(self.change, own, is_high=self.is_high)

    @property
    def title(self) -> str:
        return self.how.capitalize()


def how_changed(change: ChangeMaps, own: Array, *, is_high: bool) -> str:
    """Of areas with these changes, beyond the region's. One that lags a rise has not fallen."""
    signs = np.sign(np.append(own, change.overall()[0]) - change.latest.words.no_effect)
    rose, fell = ("rose more", "fell less") if is_high else ("rose less", "fell more")
    if (signs > 0).all() or (signs < 0).all():
        return f"{rose if signs[0] > 0 else fell} than the region"
    return f"{rose} than the region, or {fell}" if is_high else f"{fell} than the region, or {rose}"


def find_departures(tables: ChangeTables, settings: HotspotSettings) -> Departures:
    change, data = tables.maps, tables.maps.latest.fit.data
    relative, lower, upper, above = change.estimates(tables.against_trend())
    error, none = settings.chance_of_error(above), change.latest.words.no_effect
    people = np.nan_to_num(data.population)
    chosen = np.flatnonzero(surest(error, people, settings.false_share) & (people > 0))
    sign = -1 if settings.side == "high" else 1
    chosen = chosen[np.argsort(sign * relative[chosen], kind="stable")]
    columns = {
        "name": np.array(data.names, object),
        **tables.of_areas(data),
        "relative": relative,
        "chance": 1 - error,
        "doubtful": ((lower <= none) & (none <= upper)).astype(int),
    }
    everywhere = columns["change"], columns["chance"]
    columns = {name: values[chosen] for name, values in columns.items()}
    drawn = data.outlines.geometries()
    shapes = [MultiPolygon(polygons_of(repaired(drawn[area]))) for area in chosen]
    ranked = {"rank": np.arange(len(chosen)) + 1, **columns}
    return Departures(change, settings, ranked, shapes, *everywhere)
