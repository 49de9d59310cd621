"""The words and the table of the printed map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import shorten

from ..about import VERSION
from ..arrays import Array
from ..results.hotspots import Hotspots
from ..results.maps import Maps
from ..results.trends import Departures
from ..wording import amount, counted, percent
from .common import probability, with_bounds
from .palettes import MOST_NUMBERED
from .places_report import ranking, reading_of

_MOST_WARNINGS = 3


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


def printed_page(
    places: Hotspots, title: str | None, source: str | None, subject: str, warnings: Sequence[str]
) -> PrintedPage:
    maps = places.maps.readable()
    data, words = maps.fit.data, maps.words
    when = f"In {data.period.label}, the" if data.period else "The"
    method = _method(maps, source or subject, warnings)
    unit = maps.unit("risk")
    return PrintedPage(
        title or f"{words.mapped.capitalize()} map: {subject}",
        f"{when} overall {words.value} is {amount(maps.overall)}{maps.per}.\n{_found(places)}",
        f"Estimated {words.value}{maps.per}" + f" ({unit})" * ("/ expected" in unit),
        f"{places.noun.capitalize()}s",
        f"Chance of being above {maps.threshold_text} (small map)",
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
        "Against the region's",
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
    how = "rose more than the region, or fell less"
    how = how if found.is_high else "fell more than the region, or rose less"
    places = "No area clearly " + how + "."
    if count:
        places = f"{counted(count, 'area')} probably {how}: {_how_sure(columns['doubtful'])}"
    reading = (
        f"A change is the {words.value} at the end "
        + ("less that at the start" if words.no_effect == 0 else "over that at the start")
        + ", as odds" * (words.change == "odds ratio")
        + f", so {words.no_effect:g} is none."
    )
    if count:
        reading += (
            " Areas are ranked by their change against the region's. The chance is that of really "
            f"being {side} it. A doubtful area may also have changed just as the region did."
        )
    return PrintedPage(
        title or f"Change over time: {subject}",
        f"{change.summary()}\n{places}",
        f"Estimated change ({words.change})",
        found.title,
        "Chance of a change above the region's (small map)",
        header,
        rows,
        f"{reading}\n{_method(maps, source or subject, warnings)}",
    )


def _method(maps: Maps, source: str, warnings: Sequence[str]) -> str:
    areas = counted(len(maps.fit.data.names), "area")
    method = (
        f"Source: {source.rstrip('.')}. Method: estimated by Spatial Disaggregation {VERSION} from "
        f"the data of {areas}. The detail inside an area is modelled. The small map judges single "
        "cells, which are less sure than whole places."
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


def _how_sure(doubtful: Array) -> str:
    count, some = len(doubtful), int(doubtful.sum())
    first = f" The first {MOST_NUMBERED} are numbered." * (count > MOST_NUMBERED)
    return f"{count - some:,} sure and {some:,} doubtful.{first}"


def _found(places: Hotspots) -> str:
    if not len(places):
        return f"No place is surely enough {places.beyond}, which does not show that none is."
    count = len(places)
    return (
        f"{counted(count, 'place')}, with {percent(places.population_share)} of the "
        f"{places.maps.words.population}, {'is' if count == 1 else 'are'} probably "
        f"{places.beyond}: {_how_sure(places.columns['doubtful'])}"
    )
