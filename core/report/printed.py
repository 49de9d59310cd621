"""The words and the table of the printed map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import shorten

import numpy as np

from ..about import VERSION
from ..arrays import Array
from ..results.effects import importances
from ..results.hotspots import Hotspots
from ..results.maps import Maps
from ..results.trends import Departures
from ..wording import amount, counted, quoted
from .common import base_of_risk, probability, with_bounds
from .located import SMOOTHING_ALONE, has_detail
from .palettes import MOST_NUMBERED
from .places_report import ranking, reading_of, sure_or_doubtful

_MOST_WARNINGS = 3
# The first that a fit has gives the totals, and the others say where in an area they are.
_POPULATIONS = {
    "POPULATION_FIELD": "the field",
    "SMALL_POPULATION_FIELD": "the small areas' field",
    "POPULATION_RASTER": "the raster",
}


@dataclass(frozen=True)
class PrintedPage:
    title: str
    finding: str
    risk_title: str  # this and the next two, in the legend
    places_title: str
    chance_title: str
    header: list[str]
    rows: list[list[str]]
    foot: str


def is_painted_by_area(maps: Maps) -> bool:
    """Smoothing alone peaks at the anchor points, and a reader would take those for clusters."""
    return not has_detail(maps) and maps.fit.data.small is None


def printed_page(
    places: Hotspots, title: str | None, source: str | None, subject: str, warnings: Sequence[str]
) -> PrintedPage:
    maps = places.maps.readable()
    data, words = maps.fit.data, maps.words
    when = f"In {data.period.label}, the" if data.period else "The"
    method = _method(maps, source, warnings)
    unit = maps.unit("risk")
    return PrintedPage(
        title or f"{words.mapped.capitalize()} map: {subject}",
        f"{when} overall {words.value} is {amount(maps.overall)}{maps.per}.{base_of_risk(maps)}\n"
        f"{_found(places)}{_caution(maps)}",
        f"Estimated {words.value}{maps.per}" + f" ({unit})" * ("/ expected" in unit),
        f"{places.noun.capitalize()}s",
        f"Chance that a place is {places.beyond} (small map)",
        *ranking(places, MOST_NUMBERED),
        f"{reading_of(places)}\n{method}".strip(),
    )


def change_page(
    found: Departures, title: str | None, source: str | None, subject: str, warnings: Sequence[str]
) -> PrintedPage:
    change, maps, columns = found.change, found.change.latest, found.columns
    words, count, side = maps.words, len(found.shapes), "above" if found.is_high else "below"
    header = [
        "No.",
        "Place",
        f"Change ({maps.level} interval)",
        "Relative to the region",
        f"Chance {side}",
    ]
    rows = [
        [
            str(k + 1),
            columns["name"][k],
            with_bounds(*(columns[f"change{end}"][k] for end in ("", "_lo", "_hi"))),
            amount(columns["relative"][k]),
            probability(columns["chance"][k]) + ", doubtful" * int(columns["doubtful"][k]),
        ]
        for k in range(min(count, MOST_NUMBERED))
    ]
    places = f"No area clearly {found.how}."
    if count:
        risen = found.how.replace("rose", "risen").replace("fell", "fallen")
        places = _how_sure(columns["doubtful"], "area", f"seem{'s' * (count == 1)} to have {risen}")
        places += _numbered(count, "that difference")
    reading = (
        f"A change is the {words.value} at the end "
        + ("less that at the start" if words.no_effect == 0 else "over that at the start")
        + ", as odds" * (words.change == "odds ratio")
        + f", so {words.no_effect:g} is none."
    )
    if count:
        reading += (
            " Areas are ranked by their change relative to the region's. The chance is that it is "
            f"really {side} the region's. {sure_or_doubtful(maps)}"
        )
    return PrintedPage(
        title or f"Change over time: {subject}",
        f"{change.summary()}\n{places}{_caution(maps)}",
        f"Estimated change ({words.change})",
        found.title,
        f"Chance that an area {found.how} (small map)",
        header,
        rows,
        f"{reading}\n{_method(maps, source, warnings)}",
    )


def _caution(maps: Maps) -> str:
    is_smoothed = not has_detail(maps) and not is_painted_by_area(maps)
    return f" {SMOOTHING_ALONE}" * is_smoothed


def _population(maps: Maps) -> str:
    given = maps.fit.whole.provenance
    named = [f"{kind} {quoted([given[key]])}" for key, kind in _POPULATIONS.items() if key in given]
    if not named or "PER_AREA" in given:
        return ""
    spread = f", spread by {' and '.join(named[1:])}" * (len(named) > 1)
    if maps.is_over_expected:
        return (
            f" Expected cases, from {named[0]}{spread}, are what the people would have at the "
            "usual rates. Age and the like are allowed for only if they went into those."
        )
    return f" Population: {named[0]}{spread}."


def _covariates(maps: Maps) -> str:
    names = [term.name for term in maps.fit.whole.design.terms]
    if len(names) < 2:
        return f" Covariate: {quoted(names)}." if names else ""
    order = np.argsort(-importances(maps), kind="stable")
    return f" Covariates, by their weight in the map: {quoted(names[k] for k in order)}."


def _method(maps: Maps, source: str | None, warnings: Sequence[str]) -> str:
    given, areas = maps.fit.whole.provenance, counted(len(maps.fit.data.names), "area")
    detail = (
        "Each area has one colour, as no data show the pattern inside it."
        if is_painted_by_area(maps)
        else "The detail inside an area is modelled."
    )
    method = (f"Source: {source.rstrip('.')}. " if source else "") + (
        f"Estimated by Spatial Disaggregation {VERSION} from the {areas} of "
        f"{quoted([given.get('INPUT', 'the layer')])}.{_population(maps)}{_covariates(maps)} "
        f"{detail}"
    )
    if warnings:
        firsts = [
            shorten(each.split(". ")[0], 160, placeholder="…") for each in warnings[:_MOST_WARNINGS]
        ]
        said = ". ".join(first.rstrip(".") for first in firsts)
        method += (
            f"\nThe analysis gave {counted(len(warnings), 'warning')}, in full in its log. {said}."
        )
    return method


def _how_sure(doubtful: Array, noun: str, claim: str) -> str:
    count, some = len(doubtful), int(doubtful.sum())
    return f"{counted(count, noun)} {claim}: {count - some:,} sure and {some:,} doubtful."


def _numbered(count: int, by: str) -> str:
    return f" The first {MOST_NUMBERED} by {by} are numbered." * (count > MOST_NUMBERED)


def _found(places: Hotspots) -> str:
    if not len(places):
        return f"No place is surely enough {places.beyond}, which does not show that none is."
    count, maps = len(places), places.maps
    claim = f"{'is' if count == 1 else 'are'} or may be {places.beyond}"
    if maps.fit.data.period and maps.settings.threshold_type == "relative":
        claim += f" of {maps.fit.data.period.label}"
    more = "extra" if places.settings.side == "high" else "fewer"
    by = f"{more} {maps.words.observation}" if maps.fit.family.is_extensive else "excess"
    return (
        f"{_how_sure(places.columns['doubtful'], 'place', claim)} "
        f"{'It has' if count == 1 else 'They have'} {places.held}.{_numbered(count, by)}"
    )
