"""The atlas of one fit. `over_time` answers the same for a series."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..account import Account
from ..arrays import Array
from ..inputs.sources import Features, Projections
from ..inputs.time.periods import Period
from ..model.fitted import FittedModel
from ..prediction.hotspots import Hotspots, HotspotSettings, find_hotspots
from ..prediction.maps import EXTRA_RASTERS, MAIN_RASTERS, Maps
from ..prediction.scenario import Replacements, build_scenario
from ..prediction.tables import Columns, area_table
from ..prediction.zones import aggregate_zones
from ..report.fit_report import fit_report
from ..report.palettes import Palette, palette_for
from ..series.model import Series
from ..settings import MapSettings

# New columns for a layer, and the feature that each of their rows is about.
Joined = tuple[Columns, Array]


@dataclass(frozen=True)
class Sheet:
    """One raster output."""

    image: Any  # an array; with `periods`, whatever gives that of each by its index
    metadata: dict[str, str]
    unit: str
    periods: tuple[Period, ...] = ()

    @property
    def names(self) -> list[str]:
        """Of the bands."""
        return [period.name for period in self.periods]

    def array(self) -> Array:
        bands = [self.image[band] for band in range(len(self.periods))]
        return np.array(bands) if bands else self.image


@dataclass(frozen=True)
class Atlas:
    maps: Maps  # of the last observed period, where there are several

    @property
    def fit(self) -> FittedModel | Series:
        """What a file saves."""
        return self.maps.model

    @property
    def periods(self) -> tuple[Period, ...]:
        return ()

    @property
    def rasters(self) -> tuple[str, ...]:
        return MAIN_RASTERS + EXTRA_RASTERS

    def shown_as(self, settings: MapSettings) -> Atlas:
        return replace(self, maps=replace(self.maps, settings=settings))

    def what_if(
        self, replacements: Replacements, projections: Projections, account: Account
    ) -> Atlas:
        scenario = build_scenario(self.maps.model, replacements, projections, account)
        return Atlas(replace(self.maps, scenario=scenario)) if scenario else self

    def sheet(self, name: str) -> Sheet:
        return Sheet(self.maps.image(name), self.maps.metadata(name), self.maps.unit(name))

    def palette(self, name: str, sheet: Sheet) -> Palette:
        return palette_for(self.maps, name, sheet.image)

    def areas(self) -> Joined:
        return area_table(self.maps), np.arange(self.maps.model.study.feature_count)

    def zones(self, zones: Features, projections: Projections, account: Account) -> Joined:
        return aggregate_zones(self.maps, zones, projections, account), np.arange(len(zones.ids))

    def hotspots(self, settings: HotspotSettings) -> Hotspots:
        return find_hotspots(self.maps, settings)

    def report(self) -> str:
        return fit_report(self.maps)

    def numbers(self) -> dict[str, float]:
        return self.maps.numbers()

    def summary(self) -> str:
        return self.maps.summary()
