"""All that can be asked of a fit. Where it has named periods, each has a band and rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..distributions import Marginals
from ..errors import InputError
from ..fitting.fit import Fit
from ..inputs.sources import Features, Projections
from ..inputs.supports import Supports, overlay
from ..inputs.time.periods import Period
from ..inputs.time.run_logs import merge_logs
from ..progress import advance, stage
from ..run_log import RunLog
from ..settings import MapSettings
from .areas import area_table
from .change import CHANGE_COLUMNS, CHANGE_RASTERS, ChangeMaps, ChangeTables
from .columns import Columns, stacked
from .hotspots import ByPeriod, Hotspots, HotspotSettings, find_hotspots
from .maps import EXTRA_RASTERS, MAIN_RASTERS, Maps
from .places import Places, find_among_areas, find_among_zones
from .scenario import Replacements, under_scenario
from .zones import log_coverage, warn_of_people, zone_table

# New columns for a layer, and the feature that each of their rows is about.
Joined = tuple[Columns, Array]
_Found = TypeVar("_Found")
_MOST_KEPT_PIECES = 5_000_000
_MOST_SAMPLED_CELLS = 200_000


@dataclass(frozen=True)
class RasterResult:
    image: Any  # an array; with `periods`, whatever gives that of each by its index
    metadata: dict[str, str]
    unit: str
    periods: tuple[Period, ...] = ()

    def array(self) -> Array:
        bands = [self.image[band] for band in range(len(self.periods))]
        return np.array(bands) if bands else self.image


@dataclass(frozen=True)
class Results:
    fit: Fit
    settings: MapSettings

    def __post_init__(self) -> None:
        self.fit.family.check_maps(self.settings)

    @property
    def periods(self) -> tuple[Period, ...]:
        return self.fit.study.periods

    @property
    def rasters(self) -> tuple[str, ...]:
        return MAIN_RASTERS + EXTRA_RASTERS + (self.change.rasters if self.change else ())

    @cached_property
    def latest(self) -> Maps:
        """Of the last observed period."""
        return Maps(self.fit.latest, self.settings)

    def at(self, period: int) -> Maps:
        if period == self.latest.fit.number:
            return self.latest
        maps = self._kept.get(period) or Maps(self.fit.period(period), self.settings)
        if (len(self._kept) + 1) * len(maps.fit.people) <= _MOST_KEPT_PIECES:
            self._kept[period] = maps
        return maps

    @cached_property
    def _kept(self) -> dict[int, Maps]:
        """As many periods as memory allows, since every raster asks for each."""
        return {}

    @cached_property
    def change(self) -> ChangeMaps | None:
        change = self.fit.change
        return ChangeMaps(change, self.latest) if change and not self.fit.scenario else None

    @cached_property
    def change_tables(self) -> ChangeTables | None:
        maps = self.change
        return ChangeTables(maps, maps.change.joint) if maps and maps.change.joint else None

    @cached_property
    def sampled_cells(self) -> Marginals:
        """Of all periods, for one colour scale."""
        count = len(self.fit.surfaces)
        step = max(1, len(self.latest.cells.median) * count // _MOST_SAMPLED_CELLS)
        every = (self.at(period).cells.of(np.s_[::step]) for period in range(count))
        return Marginals.joined(every)

    def shown_as(self, settings: MapSettings) -> Results:
        return replace(self, settings=settings)

    def what_if(self, given: Replacements, projections: Projections, run_log: RunLog) -> Results:
        if not (given.sources or given.population_name):
            return self
        return replace(self, fit=under_scenario(self.fit, given, projections, run_log))

    def check_rasters(self, names: Iterable[str]) -> None:
        """Refuses those that have no meaning for this fit."""
        self.fit.family.check_maps(self.settings, names := set(names))
        if names & set(CHANGE_RASTERS) and self.change is None:
            raise InputError(
                "Only a model of several periods has a change, and a what-if map has none. Skip "
                "the outputs of the change."
            )
        if lacking := sorted(names & set(CHANGE_RASTERS) - set(self.rasters)):
            raise InputError(_too_old(name.upper() for name in lacking) + " Or skip that output.")

    def raster(self, name: str) -> RasterResult:
        maps = self.latest
        if self.change and name in CHANGE_RASTERS:
            metadata = {**maps.metadata("risk"), "TITLE": self.change.title(name)}
            unit = "probability" if name.endswith("probability") else maps.words.change
            return RasterResult(self.change.image(name), metadata, unit)
        if not self.periods:
            return RasterResult(maps.image(name), maps.metadata(name), maps.unit(name))
        metadata = {
            **maps.metadata(name),
            "TITLE": _of_its_period(maps.title(name)) + ", by period",
        }
        return RasterResult(
            _Bands(self, name), metadata, _of_its_period(maps.unit(name)), self.periods
        )

    def areas(self) -> Joined:
        sections = self.fit.study.observed
        tables = [area_table(self.at(period)) for period in range(len(sections))]
        if change := self.change_tables:
            tables = [{**table, **change.of_rows(data)} for table, data in zip(tables, sections)]
        return stacked(tables, self.periods), np.concatenate([data.feature for data in sections])

    def zones(self, zones: Features, projections: Projections, run_log: RunLog) -> Joined:
        def estimate(maps: Maps, parts: Supports) -> tuple[Columns, Supports | None]:
            return zone_table(maps, parts), parts if maps is self.latest else None

        tables, parts = zip(*self._of_zones(estimate, zones, projections, run_log))
        if self.change_tables:
            change = self.change_tables.of_zones(tables, parts[self.latest.fit.number])
            tables = tuple({**table, **change} for table in tables)
        elif self.change:
            run_log.notes.append(_too_old(CHANGE_COLUMNS))
        return stacked(tables, self.periods), np.tile(np.arange(len(zones.ids)), len(tables))

    def _of_zones(
        self,
        estimate: Callable[[Maps, Supports], _Found],
        zones: Features,
        projections: Projections,
        run_log: RunLog,
    ) -> list[_Found]:
        """In each period."""
        found, run_logs = [], []
        # Periods with the same boundaries share their outlines, in a file too.
        overlaid: dict[int, tuple[Supports, RunLog]] = {}
        for period, data in enumerate(self.fit.study.sections):
            maps, key = self.at(period), id(data.outlines.points)
            with self._stage(period):
                if key not in overlaid:
                    with stage(0, 0.25, "Overlaying the zones"):
                        said = RunLog()
                        overlaid = {key: (overlay(data, zones, projections, said), said)}
                    log_coverage(zones, overlaid[key][0].coverage, said)
                supports, said = overlaid[key][0].peopled_as(data), deepcopy(overlaid[key][1])
                warn_of_people(zones, maps, supports, said)
                with stage(0.25, 1, "Estimating the zones" * (not self.periods)):
                    found.append(estimate(maps, supports))
            run_logs.append(said)
        run_log.facts.extend(run_logs[self.latest.fit.number].facts)
        merge_logs(run_log, run_logs, self.fit.study.labels)
        return found

    def hotspots(self, settings: HotspotSettings) -> ByPeriod:
        return self._by_period(lambda maps: find_hotspots(maps, settings))

    def places(self, settings: HotspotSettings) -> ByPeriod:
        return self._by_period(lambda maps: find_among_areas(maps, settings))

    def places_among(
        self, zones: Features, settings: HotspotSettings, projections: Projections, run_log: RunLog
    ) -> ByPeriod:
        def find(maps: Maps, parts: Supports) -> Hotspots:
            return self._lightened(find_among_zones(maps, settings, zones, parts))

        return ByPeriod(self._of_zones(find, zones, projections, run_log), self.periods)

    def latest_places(
        self,
        zones: Features | None,
        settings: HotspotSettings,
        projections: Projections,
        run_log: RunLog,
    ) -> Places:
        """Among the zones, or else the areas, with no work on the other periods."""
        if zones is None:
            return find_among_areas(self.latest, settings)
        parts = overlay(self.latest.fit.data, zones, projections, run_log)
        log_coverage(zones, parts.coverage, run_log)
        warn_of_people(zones, self.latest, parts, run_log)
        return find_among_zones(self.latest, settings, zones, parts)

    def _by_period(self, find: Callable[[Maps], Hotspots]) -> ByPeriod:
        found = []
        for period in range(len(self.fit.surfaces)):
            with self._stage(period):
                found.append(self._lightened(find(self.at(period))))
        return ByPeriod(found, self.periods)

    def _lightened(self, found: Hotspots) -> Hotspots:
        """Only the latest keeps its own maps, as all of them may not fit in memory."""
        return replace(found, maps=self.latest)

    def _stage(self, period: int) -> AbstractContextManager[None]:
        count = len(self.fit.surfaces)
        return stage(period / count, (period + 1) / count)

    def numbers(self) -> dict[str, float]:
        if self.fit.change is None:
            return self.latest.numbers()
        overall = ChangeMaps(self.fit.change, self.latest).overall()[0]
        return {**self.latest.numbers(), "OVERALL_CHANGE": overall}

    def summary(self) -> str:
        summary = self.latest.summary()
        if period := self.latest.fit.data.period:
            summary = f"In {period.label}: {summary}"
        if self.fit.change:
            summary = f"{ChangeMaps(self.fit.change, self.latest).summary()} {summary}"
        return summary


@dataclass(frozen=True)
class _Bands:
    """Made one at a time, as all of them may not fit in memory."""

    results: Results
    name: str

    def __getitem__(self, period: int) -> Array:
        advance(period / len(self.results.periods))
        return self.results.at(period).image(self.name)


def _of_its_period(text: str) -> str:
    return text.replace("the overall", "the period's overall")


def _too_old(lacking: Iterable[str]) -> str:
    return (
        f"This series was saved by an earlier release, so it gives no {', '.join(lacking)}. Fit "
        "it again with this one."
    )
