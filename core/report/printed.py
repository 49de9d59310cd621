"""The words and the table of the printed map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import shorten

from ..about import VERSION
from ..results.hotspots import Hotspots
from ..wording import amount, counted, percent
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
    method = (
        f"Source: {(source or subject).rstrip('.')}. Method: estimated by Spatial Disaggregation "
        f"{VERSION} from the data of {counted(len(data.names), 'area')}. The detail inside an area "
        "is modelled. The small map judges single cells, which are less sure than whole places."
    )
    if warnings:
        firsts = [
            shorten(each.split(". ")[0], 160, placeholder="…") for each in warnings[:_MOST_WARNINGS]
        ]
        said = ". ".join(first.rstrip(".") for first in firsts)
        method += (
            f"\nThe analysis gave {counted(len(warnings), 'warning')}, in full in its log. {said}."
        )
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


def _found(places: Hotspots) -> str:
    if not len(places):
        return f"No place is surely enough {places.beyond}, which does not show that none is."
    count, doubtful = len(places), int(places.columns["doubtful"].sum())
    return (
        f"{counted(count, 'place')}, with {percent(places.population_share)} of the "
        f"{places.maps.words.population}, {'is' if count == 1 else 'are'} probably "
        f"{places.beyond}: {count - doubtful:,} sure and {doubtful:,} doubtful."
    ) + f" The first {MOST_NUMBERED} are numbered." * (count > MOST_NUMBERED)
