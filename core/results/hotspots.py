"""Ranked patches of cells of high or low risk, with a bound on the people flagged wrongly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from shapely.geometry import MultiPolygon
from shapely.ops import unary_union

from ..arrays import Array
from ..errors import InputError
from ..grid.outlines import polygons_of
from ..grid.tracing import label_patches, trace
from ..inputs.areas.shapes import repaired
from ..inputs.study import CrossSection
from ..inputs.supports import Supports
from ..inputs.time.periods import Period
from ..progress import advance, stage
from ..settings import check_choice
from ..wording import amount, counted, percent
from .columns import Columns, stacked
from .maps import Maps
from .zones import estimate_supports, rest_on_even_spread

SIDES = ("high", "low")
_ESTIMATES = (
    "population",
    *(name + end for name in ("excess", "fitted", "risk") for end in ("", "_lo", "_hi")),
    "exceedance",
    "pred_lo",
    "pred_hi",
    "coverage",
    "false_share",
)
_NAMED_IN_SUMMARY = 3


@dataclass(frozen=True)
class HotspotSettings:
    false_share: float = 0.1
    side: str = "high"

    def __post_init__(self) -> None:
        check_choice("side", self.side, SIDES)
        if not 0 < self.false_share <= 0.5:
            raise InputError(
                f"The false share is {self.false_share:g}. Give a fraction above 0 and at most "
                "0.5, such as 0.1 for one person in ten."
            )

    def chance_of_error(self, exceedance: Array) -> Array:
        return 1 - exceedance if self.side == "high" else exceedance


@dataclass(frozen=True)
class Hotspots:
    """In order of rank. Where there are none, the columns are there and empty."""

    NOUNS: ClassVar = {"high": "hotspot", "low": "cold spot"}
    AS_A_WHOLE: ClassVar = ""

    maps: Maps
    settings: HotspotSettings
    columns: Columns
    geometries: list[Any]  # shapely multipolygons, in the grid's CRS
    best: float  # the highest probability of being beyond the threshold, flagged or not
    evenly_spread: int = 0  # how many of them cut areas in which no raster places the people

    def __len__(self) -> int:
        return len(self.geometries)

    @property
    def noun(self) -> str:
        return self.NOUNS[self.settings.side]

    @property
    def beyond(self) -> str:
        return f"{'above' if self.settings.side == 'high' else 'below'} {self.maps.threshold_text}"

    @property
    def title(self) -> str:
        return f"{self.noun.capitalize()}s ({self.beyond})"

    @property
    def population_share(self) -> float:
        return float(self.columns["population"].sum() / self.maps.cell_people.sum())

    @property
    def false_share(self) -> float:
        people = self.columns["population"]
        return float(people @ self.columns["false_share"] / people.sum()) if len(self) else 0

    def name(self, index: int) -> str:
        return f"In {first_of(self.columns['areas'][index].split('; '))}"

    def finding(self) -> str:
        words = self.maps.words
        value = words.value + self.AS_A_WHOLE
        if not len(self):
            return (
                f"No {self.noun} was found: nowhere is the {value} surely enough {self.beyond}. "
                f"The highest probability is {np.floor(self.best * 1000) / 1000:g}, and "
                f"{1 - self.settings.false_share:g} is needed. This is a normal result, and does "
                "not show that there is none."
            )
        doubtful = int(self.columns["doubtful"].sum())
        return (
            f"Found {counted(len(self), self.noun)} where the {value} is or may be {self.beyond}: "
            f"{len(self) - doubtful:,} sure and {doubtful:,} doubtful, with {self.held}. Some may "
            f"not really be so: expect that for {percent(self.false_share)} of their "
            f"{words.members}."
        )

    @property
    def held(self) -> str:
        """Their share of the region. That of expected cases would tell a reader nothing."""
        maps, words = self.maps, self.maps.words
        shares = [f"{percent(self.population_share)} of the {words.population}"]
        if maps.fit.family.is_extensive:
            cases = maps.summaries.piece_means @ maps.fit.data.people
            inside = self.columns["risk"] @ self.columns["population"] / maps.settings.rate_per
            shares.append(f"{percent(float(inside / cases))} of the {words.observation}")
        return shares[-1] if maps.is_over_expected else " and ".join(shares)

    def summary(self) -> str:
        named = range(min(len(self), _NAMED_IN_SUMMARY))
        return "\n".join([self.finding(), *map(self._line, named)])

    def _line(self, index: int) -> str:
        maps = self.maps.readable()
        factor = maps.settings.rate_per / self.maps.settings.rate_per
        risk, low, high = (
            amount(factor * self.columns[f"risk{end}"][index]) for end in ("", "_lo", "_hi")
        )
        return (
            f"{index + 1}. {self.name(index)}: a {maps.words.value} of {risk} ({low} to {high})"
            f"{maps.per}{', which is doubtful' * int(self.columns['doubtful'][index])}."
        )


@dataclass(frozen=True)
class ByPeriod:
    """Ranked within each period. One period, named or not, is a series of length one."""

    each: Sequence[Hotspots]
    periods: Sequence[Period]

    @property
    def latest(self) -> Hotspots:
        """Of the last observed period."""
        return self.each[self.each[0].maps.fit.number if self.periods else 0]

    @property
    def title(self) -> str:
        title = self.latest.title + ": none found" * (not any(map(len, self.each)))
        return title.replace("the overall", "the period's overall") if self.periods else title

    @property
    def columns(self) -> Columns:
        return stacked([own.columns for own in self.each], self.periods)

    @property
    def geometries(self) -> list[Any]:
        return [shape for own in self.each for shape in own.geometries]

    def summary(self) -> str:
        latest = self.latest
        if not self.periods:
            return latest.summary()
        least, most = (f"{end(map(len, self.each)):,}" for end in (min, max))
        return (
            f"{latest.noun.capitalize()}s: {least + f' to {most}' * (least != most)} in each of "
            f"{counted(len(self.periods), 'period')}.\n"
            f"In {self.periods[latest.maps.fit.number].label}: {latest.summary()}"
        )

    def warnings(self) -> list[str]:
        count = sum(own.evenly_spread for own in self.each)
        return [
            "People were spread evenly over each area for which no population raster says where "
            "they live, so outlines, population and counts may be far off in "
            f"{counted(count, self.latest.noun)}. Use the whole places, or fit again with a "
            "population raster, or small areas with their people (SMALL_AREAS)."
        ] * bool(count)


def first_of(names: list[str]) -> str:
    more = len(names) - _NAMED_IN_SUMMARY
    return "; ".join(names[:_NAMED_IN_SUMMARY]) + f" and {more:,} more" * (more > 0)


def find_hotspots(maps: Maps, settings: HotspotSettings | None = None) -> Hotspots:
    settings, data, people = settings or HotspotSettings(), maps.fit.data, maps.cell_people
    if maps.scenario is not None:
        raise InputError("A what-if map has no hotspots. Find them in the fitted model's own map.")
    error = settings.chance_of_error(maps.values("exceedance"))
    patch = _patches(data, surest(error, people, settings.false_share), people)
    best = float(1 - error[people > 0].min())
    if patch.max() < 0:
        return Hotspots(maps, settings, no_rows(), [], best)

    parts = Supports.of_pieces(data, patch[data.pieces.cell])
    with stage(0, 0.7, "Estimating the hotspots"):
        found = describe(maps, parts, estimate_supports(maps, parts))
    found["false_share"] = np.bincount(patch + 1, error * people)[1:] / found["population"]
    with stage(0.7, 1, "Outlining"):
        geometries = _outline(data, parts)
    order, columns = ranked(maps, settings, found)
    guessed = len(rest_on_even_spread(data, parts))
    return Hotspots(maps, settings, columns, [geometries[k] for k in order], best, guessed)


def surest(error: Array, people: Array, false_share: float) -> Array:
    """The surest cells or places, for as long as their people's mean chance of error is in bounds.

    With p the people and e the posterior probability of not being beyond the threshold, that mean
    is sum(p e) / sum(p) over those flagged. It is the posterior expectation of the false share,
    however they depend on each other: a Bayesian false discovery rate (Newton et al. 2004), by
    people. Sure ones would leave room for unlikely ones, so none under even odds is taken.
    """
    candidates = np.flatnonzero((error < 0.5) & (people > 0))
    # Those that are equally sure go in or out together.
    levels, level = np.unique(error[candidates], return_inverse=True)
    at_level = np.bincount(level, people[candidates], len(levels))
    allowed = np.cumsum(levels * at_level) <= false_share * np.cumsum(at_level)
    return error <= levels[allowed].max(initial=-1)


def describe(maps: Maps, parts: Supports, estimates: Columns) -> Columns:
    """The estimates, with the areas touched and the excess over what the overall rate gives."""
    fit, data = maps.fit, maps.fit.data
    size = np.bincount(parts.support, parts.share_of_area(data) * data.outcomes.size[parts.area])
    usual = fit.family.exposure(size) * fit.overall
    excess = {f"excess{end}": estimates[f"fitted{end}"] - usual for end in ("", "_lo", "_hi")}
    return estimates | excess | {"areas": _area_names(data, parts), "coverage": parts.coverage}


def ranked(maps: Maps, settings: HotspotSettings, found: Columns) -> tuple[Array, Columns]:
    """The order of the rows, and their table. One is doubtful if its interval has the threshold."""
    # An average's excess is a difference, which matters as far as people live with it.
    burden = found["excess"] * (1 if maps.fit.family.is_extensive else found["population"])
    is_high, threshold = settings.side == "high", maps.threshold * maps.settings.rate_per
    order = np.argsort(-burden if is_high else burden, kind="stable")
    doubtful = found["risk_lo"] <= threshold if is_high else found["risk_hi"] >= threshold
    return order, {
        "rank": np.arange(1, len(order) + 1, dtype=np.int64),
        **{name: found[name][order] for name in ("areas", *_ESTIMATES)},
        "doubtful": doubtful[order].astype(np.int64),
    }


def no_rows() -> Columns:
    whole, estimates = np.empty(0, np.int64), dict.fromkeys(_ESTIMATES, np.empty(0))
    return {"rank": whole, "areas": np.empty(0, object), **estimates, "doubtful": whole}


def _patches(data: CrossSection, flagged: Array, people: Array) -> Array:
    """For each cell its patch, or -1. A patch where nobody lives is none."""
    patch = np.full(len(flagged), -1, np.int32)
    labels = label_patches(data.pieces.cells[flagged], data.grid)
    peopled = np.bincount(labels, people[flagged]) > 0
    patch[flagged] = np.where(peopled, np.cumsum(peopled) - 1, -1)[labels]
    return patch


def _by_zone(values: Array, zone: Array) -> list[Array]:
    return np.split(values, np.flatnonzero(np.diff(zone)) + 1)


def _area_names(data: CrossSection, parts: Supports) -> Array:
    """The area with most of a hotspot's people comes first."""
    order = np.lexsort((-parts.pieces.area_sums(parts.people), parts.support))
    touched = _by_zone(parts.area[order], parts.support)
    return np.array(["; ".join(data.names[area] for area in areas) for areas in touched], object)


def _outline(data: CrossSection, parts: Supports) -> list[Any]:
    """Each patch's cells, cut off at the edge of the areas."""
    pieces = data.pieces
    is_cut = pieces.grid_sums(pieces.cell_sums(pieces.fraction)) < 1 - 1e-6

    @cache
    def land(*areas: int) -> Any:
        return unary_union(list(map(repaired, data.outlines.subset(np.array(areas)).geometries())))

    outlines: list[Any] = []
    by_patch = _by_zone(parts.pieces.cell, parts.pieces.spread(parts.support))
    for cells, areas in zip(by_patch, _by_zone(parts.area, parts.support)):
        advance(len(outlines) / len(by_patch))
        shape = trace(np.unique(pieces.cells[cells]), data.grid)
        if is_cut[cells].any():
            shape = shape.intersection(land(*areas))
        outlines.append(MultiPolygon(polygons_of(shape)))
    return outlines
