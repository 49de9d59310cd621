"""Ranked places of high or of low risk, with a bound on the share of people flagged wrongly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from shapely.geometry import MultiPolygon
from shapely.ops import unary_union

from ..arrays import Array
from ..errors import InputError
from ..grid.outlines import polygons_of
from ..grid.tracing import label_patches, trace
from ..inputs.areas.shapes import repaired
from ..inputs.study import Study
from ..model.distributions import Marginals
from ..progress import advance, stage
from ..settings import check_choice
from ..wording import amount, counted, percent
from .cell_zones import parts_of_cells
from .maps import Maps
from .parts import Parts
from .tables import Columns
from .zones import estimate_zones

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
        if maps.model.family.counts:
            cases = maps.predictor.piece_means @ maps.model.study.people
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
        model, pieces = self.maps.model, self.maps.model.study.pieces
        untouched = pieces.area_sums(1.0 * (self.cell_rank[pieces.cell] > 0)) == 0
        error = _chance_of_error(self.maps, self.settings.side, model.posterior.area.marginals)
        sure = np.flatnonzero((error < _SURE) & untouched & model.study.observations.used)
        names = [model.study.names[area] for area in sure[np.argsort(error[sure], kind="stable")]]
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


def _first_of(names: list[str]) -> str:
    more = len(names) - _NAMED_IN_SUMMARY
    return "; ".join(names[:_NAMED_IN_SUMMARY]) + f" and {more:,} more" * (more > 0)


def find_hotspots(maps: Maps, settings: HotspotSettings | None = None) -> Hotspots:
    settings, study = settings or HotspotSettings(), maps.model.study
    if maps.scenario is not None:
        raise InputError("A what-if map has no hotspots. Find them in the fitted model's own map.")
    error = _chance_of_error(maps, settings.side)
    patch = _patches(study, flag_cells(maps, settings), maps.cell_people)
    if patch.max() < 0:
        none = {"rank": np.empty(0, np.int64), "areas": np.empty(0, object)}
        return Hotspots(
            maps, settings, none | dict.fromkeys(_ESTIMATES, np.empty(0)), [], patch + 1
        )

    parts = parts_of_cells(study, patch)
    with stage(0, 0.7, "Drawing from the posterior"):
        found = _with_excess(maps, parts, estimate_zones(maps, parts))
    found["coverage"] = parts.coverage
    found["false_share"] = (
        np.bincount(patch + 1, error * maps.cell_people)[1:] / found["population"]
    )
    with stage(0.7, 1, "Outlining"):
        geometries = _outline(study, parts)

    # An average's excess is a difference, which matters as far as people live with it.
    burden = found["excess"] * (1 if maps.model.family.counts else found["population"])
    order = np.argsort(-burden if settings.side == "high" else burden, kind="stable")
    columns = {
        "rank": np.arange(1, len(order) + 1, dtype=np.int64),
        "areas": _area_names(study, parts)[order],
        **{name: found[name][order] for name in _ESTIMATES},
    }
    ranks = np.append(np.argsort(order) + 1, 0)
    return Hotspots(maps, settings, columns, [geometries[k] for k in order], ranks[patch])


def flag_cells(maps: Maps, settings: HotspotSettings) -> Array:
    """The surest cells, for as long as their people's mean chance of error is within the bound.

    That mean is the posterior expectation of the false share, however the cells depend on each
    other. Sure cells would leave room for unlikely ones, so none under even odds is taken.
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


def _patches(study: Study, flagged: Array, people: Array) -> Array:
    """For each cell its patch, or -1. A patch where nobody lives is none."""
    patch = np.full(len(flagged), -1, np.int32)
    labels = label_patches(study.pieces.cells[flagged], study.grid)
    peopled = np.bincount(labels, people[flagged]) > 0
    patch[flagged] = np.where(peopled, np.cumsum(peopled) - 1, -1)[labels]
    return patch


def _with_excess(maps: Maps, parts: Parts, estimates: Columns) -> Columns:
    """Over what the overall rate would give."""
    model, study = maps.model, maps.model.study
    size = np.bincount(parts.zone, parts.share_of_area(study) * study.observations.size[parts.area])
    usual = model.family.exposure(size) * model.overall
    return estimates | {f"excess{e}": estimates[f"fitted{e}"] - usual for e in ("", "_lo", "_hi")}


def _by_zone(values: Array, zone: Array) -> list[Array]:
    return np.split(values, np.flatnonzero(np.diff(zone)) + 1)


def _area_names(study: Study, parts: Parts) -> Array:
    """The area with most of a hotspot's people comes first."""
    order = np.lexsort((-parts.pieces.area_sums(parts.people), parts.zone))
    touched = _by_zone(parts.area[order], parts.zone)
    return np.array(["; ".join(study.names[area] for area in areas) for areas in touched], object)


def _outline(study: Study, parts: Parts) -> list[Any]:
    """Each patch's cells, cut off at the edge of the areas."""
    pieces, shapes = study.pieces, study.outlines.geometries()
    is_cut = pieces.cell_sums(pieces.fraction) < 1 - 1e-6

    @cache
    def land(*areas: int) -> Any:
        return unary_union([repaired(shapes[area]) for area in areas])

    outlines: list[Any] = []
    by_patch = _by_zone(parts.pieces.cell, parts.pieces.spread(parts.zone))
    for cells, areas in zip(by_patch, _by_zone(parts.area, parts.zone)):
        advance(len(outlines) / len(by_patch))
        shape = trace(pieces.cells[np.unique(cells)], study.grid)
        if is_cut[cells].any():
            shape = shape.intersection(land(*areas))
        outlines.append(MultiPolygon(polygons_of(shape)))
    return outlines
