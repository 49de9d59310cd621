"""Ranked places of high or of low risk, with a bound on the share of people flagged wrongly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from shapely.geometry import MultiPolygon
from shapely.ops import unary_union

from ..arrays import Array
from ..distributions import Marginals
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
from .zones import estimate_supports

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
_SURE = 0.05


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


@dataclass(frozen=True)
class Hotspots:
    """In order of rank. Where there are none, the columns are there and empty."""

    maps: Maps
    settings: HotspotSettings
    columns: Columns
    geometries: list[Any]  # shapely multipolygons, in the grid's CRS
    cell_rank: Array  # for each cell of the areas, its hotspot's rank, or 0

    def without_cells(self, maps: Maps) -> Hotspots:
        """With other maps in place of its own, and so with nothing that is as large as a map."""
        return replace(self, maps=maps, cell_rank=np.empty(0, int))

    def __len__(self) -> int:
        return len(self.geometries)

    @property
    def _beyond(self) -> str:
        return f"{'above' if self.settings.side == 'high' else 'below'} {self.maps.threshold_text}"

    @property
    def title(self) -> str:
        return f"{'Hotspots' if self.settings.side == 'high' else 'Cold spots'} ({self._beyond})"

    def numbers(self) -> dict[str, float]:
        people = self.columns["population"]
        wrong = people @ self.columns["false_share"] / people.sum() if len(self) else 0
        return {
            "HOTSPOT_COUNT": len(self),
            "POPULATION_SHARE": float(people.sum() / self.maps.cell_people.sum()),
            "EXPECTED_FALSE_SHARE": float(wrong),
        }

    def summary(self) -> str:
        maps, numbers, words = self.maps, self.numbers(), self.maps.words
        noun = "hotspot" if self.settings.side == "high" else "cold spot"
        if not len(self):
            best = 1 - _chance_of_error(maps, self.settings.side)[maps.cell_people > 0].min()
            return (
                f"No {noun} was found: nowhere is the {words.value} surely enough {self._beyond}. "
                f"The highest probability is {np.floor(best * 1000) / 1000:g}, and a false share "
                f"of {self.settings.false_share:g} needs {1 - self.settings.false_share:g}. This "
                "is a normal result, and does not show that there is none."
            ) + self._sure_as_a_whole()
        held = f"{percent(numbers['POPULATION_SHARE'])} of the population"
        if maps.fit.family.is_extensive:
            cases = maps.summaries.piece_means @ maps.fit.data.people
            inside = self.columns["risk"] @ self.columns["population"] / maps.settings.rate_per
            held += f" and {percent(float(inside / cases))} of the expected {words.observation}"
        lines = [
            f"Found {counted(len(self), noun)} where the {words.value} is {self._beyond}, with "
            f"{held}. The share of these people who are flagged wrongly is expected to be "
            f"{percent(numbers['EXPECTED_FALSE_SHARE'])}.{self._sure_as_a_whole()}"
        ]
        return "\n".join(lines + [self._line(k) for k in range(min(len(self), _NAMED_IN_SUMMARY))])

    def _sure_as_a_whole(self) -> str:
        """An area can be surely high while no place in it is. Unsaid, it would pass for usual."""
        fit, pieces = self.maps.fit, self.maps.fit.data.pieces
        untouched = pieces.area_sums(1.0 * (self.cell_rank[pieces.cell] > 0)) == 0
        error = _chance_of_error(self.maps, self.settings.side, fit.levels.marginals)
        sure = np.flatnonzero((error < _SURE) & untouched & fit.data.outcomes.used)
        names = [fit.data.names[area] for area in sure[np.argsort(error[sure], kind="stable")]]
        noun = "other area" if len(self) else "area"
        return (
            f" Taken whole, {counted(len(sure), noun)} ({_first_of(names)}) "
            f"{'is' if len(sure) == 1 else 'are'} very likely {self._beyond}, but the data do not "
            "say in which part."
        ) * bool(names)

    def _line(self, index: int) -> str:
        names, maps = self.columns["areas"][index].split("; "), self.maps
        risk, low, high = (amount(self.columns[f"risk{end}"][index]) for end in ("", "_lo", "_hi"))
        return (
            f"{index + 1}. In {_first_of(names)}: a {maps.words.value} of {risk} "
            f"({low} to {high}){maps.per}, with a false share of "
            f"{percent(self.columns['false_share'][index])}."
        )


@dataclass(frozen=True)
class _OverPeriods(Hotspots):
    """Ranked within each period. The numbers are those of the last observed one."""

    latest: Hotspots
    opening: str

    @property
    def title(self) -> str:
        return super().title.replace("the overall", "the period's overall")

    def numbers(self) -> dict[str, float]:
        return self.latest.numbers()

    def summary(self) -> str:
        return self.opening + self.latest.summary()


def over_periods(found: Sequence[Hotspots], periods: Sequence[Period]) -> Hotspots:
    last = found[0].maps.fit.number
    counts = ", ".join(f"{len(own):,} in {period.name}" for own, period in zip(found, periods))
    return _OverPeriods(
        found[last].maps,
        found[last].settings,
        stacked([own.columns for own in found], periods),
        [shape for own in found for shape in own.geometries],
        found[last].cell_rank,
        found[last],
        f"Found {counts}.\nIn {periods[last].label}: ",
    )


def _first_of(names: list[str]) -> str:
    more = len(names) - _NAMED_IN_SUMMARY
    return "; ".join(names[:_NAMED_IN_SUMMARY]) + f" and {more:,} more" * (more > 0)


def find_hotspots(maps: Maps, settings: HotspotSettings | None = None) -> Hotspots:
    settings, data = settings or HotspotSettings(), maps.fit.data
    if maps.scenario is not None:
        raise InputError("A what-if map has no hotspots. Find them in the fitted model's own map.")
    error = _chance_of_error(maps, settings.side)
    patch = _patches(data, flag_cells(maps, settings), maps.cell_people)
    if patch.max() < 0:
        none = {"rank": np.empty(0, np.int64), "areas": np.empty(0, object)}
        return Hotspots(
            maps, settings, none | dict.fromkeys(_ESTIMATES, np.empty(0)), [], patch + 1
        )

    parts = Supports.of_pieces(data, patch[data.pieces.cell])
    with stage(0, 0.7, "Drawing from the posterior"):
        found = _with_excess(maps, parts, estimate_supports(maps, parts))
    found["coverage"] = parts.coverage
    found["false_share"] = (
        np.bincount(patch + 1, error * maps.cell_people)[1:] / found["population"]
    )
    with stage(0.7, 1, "Outlining"):
        geometries = _outline(data, parts)

    # An average's excess is a difference, which matters as far as people live with it.
    burden = found["excess"] * (1 if maps.fit.family.is_extensive else found["population"])
    order = np.argsort(-burden if settings.side == "high" else burden, kind="stable")
    columns = {
        "rank": np.arange(1, len(order) + 1, dtype=np.int64),
        "areas": _area_names(data, parts)[order],
        **{name: found[name][order] for name in _ESTIMATES},
    }
    ranks = np.append(np.argsort(order) + 1, 0)
    return Hotspots(maps, settings, columns, [geometries[k] for k in order], ranks[patch])


def flag_cells(maps: Maps, settings: HotspotSettings) -> Array:
    """The surest cells, for as long as their people's mean chance of error is within the bound.

    That mean is the posterior expectation of the false share, however the cells depend on each
    other: a Bayesian false discovery rate (Newton et al. 2004), by people. Sure
    cells would leave room for unlikely ones, so none under even odds is taken.
    """
    error, people = _chance_of_error(maps, settings.side), maps.cell_people
    candidates = np.flatnonzero((error < 0.5) & (people > 0))
    # Cells that are equally sure go in or out together.
    levels, level = np.unique(error[candidates], return_inverse=True)
    at_level = np.bincount(level, people[candidates], len(levels))
    allowed = np.cumsum(levels * at_level) <= settings.false_share * np.cumsum(at_level)
    return error <= levels[allowed].max(initial=-1)


def _chance_of_error(maps: Maps, side: str, marginals: Marginals | None = None) -> Array:
    above = maps.exceedance(marginals or maps.cells)
    return 1 - above if side == "high" else above


def _patches(data: CrossSection, flagged: Array, people: Array) -> Array:
    """For each cell its patch, or -1. A patch where nobody lives is none."""
    patch = np.full(len(flagged), -1, np.int32)
    labels = label_patches(data.pieces.cells[flagged], data.grid)
    peopled = np.bincount(labels, people[flagged]) > 0
    patch[flagged] = np.where(peopled, np.cumsum(peopled) - 1, -1)[labels]
    return patch


def _with_excess(maps: Maps, parts: Supports, estimates: Columns) -> Columns:
    """Over what the overall rate would give."""
    fit, data = maps.fit, maps.fit.data
    size = np.bincount(parts.support, parts.share_of_area(data) * data.outcomes.size[parts.area])
    usual = fit.family.exposure(size) * fit.overall
    return estimates | {f"excess{e}": estimates[f"fitted{e}"] - usual for e in ("", "_lo", "_hi")}


def _by_zone(values: Array, zone: Array) -> list[Array]:
    return np.split(values, np.flatnonzero(np.diff(zone)) + 1)


def _area_names(data: CrossSection, parts: Supports) -> Array:
    """The area with most of a hotspot's people comes first."""
    order = np.lexsort((-parts.pieces.area_sums(parts.people), parts.support))
    touched = _by_zone(parts.area[order], parts.support)
    return np.array(["; ".join(data.names[area] for area in areas) for areas in touched], object)


def _outline(data: CrossSection, parts: Supports) -> list[Any]:
    """Each patch's cells, cut off at the edge of the areas."""
    pieces, shapes = data.pieces, data.outlines.geometries()
    is_cut = pieces.cell_sums(pieces.fraction) < 1 - 1e-6

    @cache
    def land(*areas: int) -> Any:
        return unary_union([repaired(shapes[area]) for area in areas])

    outlines: list[Any] = []
    by_patch = _by_zone(parts.pieces.cell, parts.pieces.spread(parts.support))
    for cells, areas in zip(by_patch, _by_zone(parts.area, parts.support)):
        advance(len(outlines) / len(by_patch))
        shape = trace(pieces.cells[np.unique(cells)], data.grid)
        if is_cut[cells].any():
            shape = shape.intersection(land(*areas))
        outlines.append(MultiPolygon(polygons_of(shape)))
    return outlines
