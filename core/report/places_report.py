"""The report of the places and hotspots. The printed map has the same table."""

from __future__ import annotations

from ..results.hotspots import ByPeriod, Hotspots
from ..results.maps import Maps
from ..run_log import RunLog
from ..wording import amount
from . import figures
from .common import probability, warnings_box, with_bounds
from .html import Html, figure, page, paragraph, section, table, tag
from .located import cell_caption
from .palettes import palette_for

_MOST_LISTED = 200


def places_report(places: ByPeriod, hotspots: ByPeriod, subject: str, run_log: RunLog) -> str:
    latest, maps = places.latest, places.latest.maps.readable()
    period = maps.fit.data.period
    return page(
        f"{latest.noun.capitalize()}s: {subject}" + (f", {period.label}" if period else ""),
        tag("div", paragraph(latest.finding()), css="finding"),
        warnings_box(run_log),
        _maps(latest, maps),
        _listing(latest),
        paragraph(reading_of(latest)),
        section(
            f"{hotspots.latest.noun.capitalize()}s, which ignore boundaries",
            paragraph(
                "These are patches of cells. Less is known of a cell than of a whole area, so "
                "there may be none even in a place that is sure. ",
                hotspots.latest.finding(),
            ),
            _listing(hotspots.latest),
        ),
        _periods_section(places, hotspots),
    )


def ranking(found: Hotspots, most: int) -> tuple[list[str], list[list[str]]]:
    """The header and the first rows of a table for people, in readable units."""
    maps, columns = found.maps.readable(), found.columns
    factor, words = maps.settings.rate_per / found.maps.settings.rate_per, maps.words
    is_high, counts = found.settings.side == "high", maps.fit.family.is_extensive
    header = [
        "No.",
        "Place",
        f"{words.value.capitalize()}{maps.per} ({maps.level} interval)",
        *[f"{'Extra' if is_high else 'Fewer'} {words.observation}"] * counts,
        f"Chance {'above' if is_high else 'below'}",
    ]
    chances = 1 - found.settings.chance_of_error(columns["exceedance"])
    rows = [
        [
            str(k + 1),
            found.name(k),
            with_bounds(*(factor * columns[f"risk{end}"][k] for end in ("", "_lo", "_hi"))),
            *[amount(columns["excess"][k] * (1 if is_high else -1), 2)] * counts,
            probability(chances[k]) + ", doubtful" * int(columns["doubtful"][k]),
        ]
        for k in range(min(len(found), most))
    ]
    return header, rows


def reading_of(found: Hotspots) -> str:
    """What the table's columns mean."""
    words, is_high = found.maps.words, found.settings.side == "high"
    order = (
        f"Places are ranked by how many {'more' if is_high else 'fewer'} {words.observation} they "
        f"have than the overall {words.value} would give."
        if found.maps.fit.family.is_extensive
        else f"Places are ranked by their difference from the overall {words.value}, times their "
        f"{words.members}."
    )
    return (
        f"{order} The chance is that of being {found.beyond}. {sure_or_doubtful(found.maps)}"
    ) * bool(len(found))


def sure_or_doubtful(maps: Maps) -> str:
    return f"A listed place is sure if that is over {maps.sure:g}, and doubtful if only over 0.5."


def _maps(places: Hotspots, maps: Maps) -> Html:
    data, image = maps.fit.data, maps.image("risk")
    kinds = (f"{places.noun.capitalize()}", "Doubtful", "Not flagged")
    return tag(
        "div",
        figure(
            figures.places_picture(places, kinds),
            places.title,
            "The numbers are those of the table. What is not flagged is not shown to be usual.",
        ),
        figure(
            figures.map_picture(image, palette_for(maps, "risk", image), data),
            maps.title("risk"),
            cell_caption(maps),
        ),
        css="together",
    )


def _listing(found: Hotspots) -> Html:
    if not len(found):
        return Html()
    more = len(found) - _MOST_LISTED
    rest = [paragraph(f"The layer has {more:,} more.")] * (more > 0)
    return tag("div", table(*ranking(found, _MOST_LISTED)), *rest)


def _periods_section(places: ByPeriod, hotspots: ByPeriod) -> Html:
    if len(places.periods) < 2:
        return Html()
    rows = (
        (period.name, f"{len(own):,}", own.name(0) if len(own) else "", f"{len(patches):,}")
        for period, own, patches in zip(places.periods, places.each, hotspots.each)
    )
    nouns = [f"{found.latest.noun.capitalize()}s" for found in (places, hotspots)]
    return section("In each period", table(("Period", nouns[0], "The first", nouns[1]), rows))
