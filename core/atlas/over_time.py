"""The atlas of a fit over time: rasters get bands, and tables rows, for each period."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..files.model_file import read_model
from ..inputs.sources import Features, Projections
from ..inputs.time.periods import Period
from ..model.distributions import Marginals
from ..model.fitted import FittedModel
from ..prediction.hotspots import Hotspots, HotspotSettings, find_hotspots
from ..prediction.maps import Maps
from ..prediction.parts import Parts, overlay
from ..prediction.scenario import Replacements, Scenario, build_scenario
from ..prediction.tables import Columns, area_table
from ..prediction.zones import account_for_coverage, warn_of_people, zone_table
from ..progress import advance, stage
from ..report.palettes import Palette, change_palette, palette_for
from ..report.series_report import series_report
from ..series.accounts import merge_accounts
from ..series.maps import CHANGE_RASTERS, ChangeMaps, pooled_cells
from ..series.model import Series
from ..series.replacements import replacements_by_period
from ..settings import MapSettings
from .single import Atlas, Joined, Sheet

_MOST_KEPT_PIECES = 5_000_000


@dataclass(frozen=True)
class SeriesAtlas(Atlas):
    series: Series
    scenarios: Sequence[Scenario | None] = ()  # of each period

    @property
    def fit(self) -> Series:
        return self.series

    @property
    def periods(self) -> tuple[Period, ...]:
        return self.series.periods

    @property
    def rasters(self) -> tuple[str, ...]:
        has_change = self.series.change is not None and not self.scenarios
        return super().rasters + CHANGE_RASTERS * has_change

    def at(self, period: int) -> Maps:
        if period in self._kept:
            return self._kept[period]
        scenario = self.scenarios[period] if self.scenarios else None
        maps = Maps(self.series.model(period), self.maps.settings, scenario)
        if (len(self._kept) + 1) * len(maps.model.study.people) <= _MOST_KEPT_PIECES:
            self._kept[period] = maps
        return maps

    @cached_property
    def _kept(self) -> dict[int, Maps]:
        """As many periods as memory allows, since every raster asks for each."""
        return {}

    @cached_property
    def _change(self) -> ChangeMaps:
        return ChangeMaps(self.series, self.maps)

    @cached_property
    def _pooled(self) -> Marginals:
        return pooled_cells(map(self.at, range(len(self.periods))), len(self.periods))

    def what_if(
        self, replacements: Replacements, projections: Projections, account: Account
    ) -> Atlas:
        if not replacements.covariates and replacements.population is None:
            return self
        scenarios, accounts = [], [Account() for _ in self.periods]
        for period, own in enumerate(replacements_by_period(replacements, self.series, account)):
            with self._stage(period):
                model = self.series.model(period)
                scenarios.append(build_scenario(model, own, projections, accounts[period]))
        self._merge(account, accounts)
        latest = replace(self.maps, scenario=scenarios[self.series.observed - 1])
        return SeriesAtlas(latest, self.series, scenarios)

    def _stage(self, period: int) -> AbstractContextManager[None]:
        count = len(self.periods)
        return stage(period / count, (period + 1) / count, f"Period {self.periods[period].name}")

    def _merge(self, account: Account, by_period: Sequence[Account]) -> None:
        account.facts.extend(by_period[self.series.observed - 1].facts)
        merge_accounts(account, by_period, [period.label for period in self.periods])

    def sheet(self, name: str) -> Sheet:
        metadata = self.maps.metadata("risk" if name in CHANGE_RASTERS else name)
        if name in CHANGE_RASTERS:
            unit = "probability" if name == "change_probability" else self._change.unit
            metadata["TITLE"] = self._change.title(name)
            return Sheet(self._change.image(name), metadata, unit)
        metadata["TITLE"] = _of_its_period(metadata["TITLE"]) + ", by period"
        return Sheet(
            _Bands(self, name), metadata, _of_its_period(self.maps.unit(name)), self.periods
        )

    def palette(self, name: str, sheet: Sheet) -> Palette:
        if name in CHANGE_RASTERS:
            return change_palette(self._change, name)
        return palette_for(self.maps, name, self.maps.values(name), self._pooled)

    def areas(self) -> Joined:
        tables = [
            {name: values[: len(source)] for name, values in area_table(self.at(period)).items()}
            for period, source in enumerate(self.series.sources)
        ]
        return stacked(tables, self.periods), np.concatenate(self.series.sources)

    def zones(self, zones: Features, projections: Projections, account: Account) -> Joined:
        tables, accounts = [], []
        # Periods with the same boundaries share their outlines, in a file too.
        overlaid: dict[int, tuple[Parts, Account]] = {}
        for period in range(len(self.periods)):
            maps = self.at(period)
            study, key = maps.model.study, id(maps.model.study.outlines.points)
            with self._stage(period):
                if key not in overlaid:
                    with stage(0, 0.25, "Overlaying the zones"):
                        said = Account()
                        overlaid = {key: (overlay(study, zones, projections, said), said)}
                    account_for_coverage(zones, overlaid[key][0].coverage, said)
                parts, said = overlaid[key][0].peopled_as(study), deepcopy(overlaid[key][1])
                warn_of_people(zones, maps, parts, said)
                with stage(0.25, 1):
                    tables.append(zone_table(maps, parts))
            accounts.append(said)
        self._merge(account, accounts)
        return stacked(tables, self.periods), np.tile(np.arange(len(zones.ids)), len(tables))

    def hotspots(self, settings: HotspotSettings) -> Hotspots:
        tables, geometries, counts = [], [], []
        for index, period in enumerate(self.periods):
            with self._stage(index):
                found = find_hotspots(self.at(index), settings)
            tables.append(found.columns)
            geometries += found.geometries
            counts.append(f"{len(found):,} in {period.name}")
            if index == self.series.observed - 1:
                latest = found
        opening = f"Found {', '.join(counts)}.\nIn {self.periods[self.series.observed - 1].label}: "
        columns = stacked(tables, self.periods)
        return _Hotspots(
            self.maps, settings, columns, geometries, latest.cell_rank, latest, opening
        )

    def report(self) -> str:
        if self.series.change is None:
            return super().report()
        return series_report(self.series, self.at, self._pooled)

    def numbers(self) -> dict[str, float]:
        if self.series.change is None:
            return super().numbers()
        return {**super().numbers(), "OVERALL_CHANGE": self._change.overall()[0]}

    def summary(self) -> str:
        latest = f"In {self.periods[self.series.observed - 1].label}: {super().summary()}"
        return latest if self.series.change is None else f"{self._change.summary()} {latest}"


@dataclass(frozen=True)
class _Bands:
    """Made one at a time, as all of them may not fit in memory."""

    atlas: SeriesAtlas
    name: str

    def __getitem__(self, period: int) -> Array:
        advance(period / len(self.atlas.periods))
        return self.atlas.at(period).image(self.name)


@dataclass(frozen=True)
class _Hotspots(Hotspots):
    """Ranked within each period. The numbers are those of the last observed one."""

    latest: Hotspots
    opening: str

    @property
    def title(self) -> str:
        return _of_its_period(super().title)

    def numbers(self) -> dict[str, float]:
        return self.latest.numbers()

    def summary(self) -> str:
        return self.opening + self.latest.summary()


def _of_its_period(text: str) -> str:
    return text.replace("the overall", "the period's overall")


def stacked(tables: Sequence[Columns], periods: Sequence[Period]) -> Columns:
    """The tables of the first periods, end to end, each row with its period."""
    sizes, own = [len(next(iter(table.values()))) for table in tables], periods[: len(tables)]
    when = {"period": np.array([period.label for period in own], object)}
    if periods[0].start:
        when["date_from"] = np.array([period.start for period in own], object)
        when["date_to"] = np.array([period.end for period in own], object)
    if own[-1].is_forecast:
        when["forecast"] = np.array([period.is_forecast for period in own], np.int64)
    return {
        **{name: np.repeat(values, sizes) for name, values in when.items()},
        **{name: np.concatenate([table[name] for table in tables]) for name in tables[0]},
    }


def check_change(atlas: Atlas, wanted: Iterable[str]) -> None:
    if (set(wanted) & set(CHANGE_RASTERS)) - set(atlas.rasters):
        raise InputError(
            "Only a model of several periods has a change, and a what-if map has none. Skip the "
            "outputs of the change."
        )


def atlas_of(fit: FittedModel | Series, settings: MapSettings) -> Atlas:
    if isinstance(fit, Series):
        return SeriesAtlas(Maps(fit.latest, settings), fit)
    return Atlas(Maps(fit, settings))


def open_atlas(path: str | os.PathLike[str]) -> Atlas:
    return atlas_of(*read_model(path))
