"""The report of a fit over time: the trend, where it differs, and then each period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..fitting.fit import Change
from ..results.change import ChangeMaps
from ..results.maps import Maps
from ..results.results import Results
from ..wording import amount, percent
from . import figures
from .charts import DASHED, Axis, Chart
from .common import data_section, probability, readable, repeat_section, warnings_box, with_bounds
from .effects import effects_section
from .html import Html, Picture, figure, key, page, paragraph, section, table, tag
from .palettes import change_palette, palette_for

_MOST_MAPS = 16
_MOST_NAMED = 5
_SURE = 0.95


def series_report(results: Results, found: Change) -> str:
    rasters, given = results.latest, results.fit.provenance
    maps = readable(rasters)
    change = ChangeMaps(found, maps)
    subject = f"{given.get('COUNT_FIELD', 'counts')} in {given.get('INPUT', '')}"
    return page(
        f"{maps.words.mapped.capitalize()} over time: {subject}",
        _finding(change, rescaled=maps is not rasters),
        warnings_box(maps.fit.whole.study.run_log),
        _change_section(change),
        _trend_section(results, maps),
        _areas_section(change),
        _periods_section(results, maps),
        effects_section(maps),
        _variation_section(change),
        data_section(maps.fit.whole.study.run_log),
        repeat_section("ssd:spacetime", rasters.run_settings(), maps.fit.settings.variant),
    )


def _finding(change: ChangeMaps, *, rescaled: bool) -> Html:
    maps, people, rising = change.latest, change.people, change.values("change_probability")
    *overall, chance = change.overall()
    verb = "rose" if chance > _SURE else "fell" if chance < 1 - _SURE else "did not clearly change"
    up, down = (
        people[where].sum() / people.sum() for where in (rising > _SURE, rising < 1 - _SURE)
    )
    return tag(
        "div",
        paragraph(
            tag("b", f"The overall {maps.words.value} {verb} {change.span}"),
            f". The {maps.words.change} is {with_bounds(*overall)}, with its {maps.level} "
            "interval, and "
            f"the latest {maps.words.value} is {amount(maps.overall)}{maps.per}.",
            f" This page gives figures{maps.per}; the rasters hold them per person." * rescaled,
        ),
        paragraph(
            f"{(percent(up) if up else 'none').capitalize()} of the population lives where it very "
            f"likely rose (a probability over {_SURE}), and {percent(down) if down else 'none'} "
            "where it very likely fell."
        ),
        css="finding",
    )


def _change_section(change: ChangeMaps) -> Html:
    captions = {
        "change": f"The {change.latest.words.change}. Red is a rise, and striped blue a fall.",
        "change_probability": "Dark red very likely rose, striped dark blue very likely fell, and "
        "grey is undecided.",
    }
    study = change.latest.fit.data
    pictures = (
        figure(
            figures.map_picture(change.image(n), change_palette(change, n), study),
            change.title(n),
            text,
        )
        for n, text in captions.items()
    )
    return tag("div", *pictures, css="together")


def _trend_section(results: Results, latest: Maps) -> Html:
    numbers, rows = [], []
    for index, period in enumerate(results.periods):
        fit = results.fit.period(index)
        level, seen, observed = fit.overall_level, fit.data.outcomes, fit.observed_overall
        ends = fit.link.inverse(np.concatenate([level.mean, *latest.bounds(level.marginals)]))
        numbers.append(np.append(ends, observed) * latest.settings.rate_per)
        counted = "" if period.is_forecast else f"{seen.used.sum():,} of {len(seen.low):,}"
        shown = amount(numbers[-1][3]) if seen.used.any() else ""
        rows.append((period.name, counted, shown, with_bounds(*numbers[-1][:3])))
    value = f"{latest.words.value}{latest.per}"
    header = "Period", "Areas with data", "Observed", f"Estimate ({latest.level} interval)"
    caption = (
        f"The line and its {latest.level} band are for all areas, with or without data, and "
        "discount what chance explains. Dots are what was observed."
    )
    if results.periods[-1].is_forecast:
        caption += " The dashed forecast extends a steady overall trend, and knows no seasons."
    chart = _trend_picture(results, np.array(numbers), value.capitalize())
    return section(
        "The overall trend",
        figure(chart, f"The overall {value}", caption),
        table(header, rows),
    )


@figures.picture
def _trend_picture(results: Results, numbers: Array, title: str) -> Picture:
    """`numbers` has each period's estimate, bounds and observed value."""
    times, last = (
        np.array([period.time for period in results.periods]),
        len(results.fit.study.observed) - 1,
    )
    labels = [period.label for period in results.periods]
    x = replace(Axis.linear("Period", times), ticks=times, labels=labels)
    chart, (estimate, lower, upper, observed) = Chart(x, Axis.linear(title, numbers)), numbers.T
    chart.band(times, lower, upper)
    chart.line(times[: last + 1], estimate[: last + 1])
    chart.line(times[last:], estimate[last:], dashes=DASHED)
    chart.points(times, observed, 3, 0.8)
    return chart.svg()


def _areas_section(change: ChangeMaps) -> Html:
    maps, relative = change.latest, change.change.against_trend
    *estimates, chance = change.estimates(relative)
    names, order = maps.fit.data.names, np.argsort(relative.mean, kind="stable")

    def listing(areas: Array, heading: str, chances: Array) -> Html:
        rows = [
            (names[k], with_bounds(*(each[k] for each in estimates)), probability(chances[k]))
            for k in areas[chances[areas] > 0.5][:_MOST_NAMED]
        ]
        header = (
            heading,
            f"{change.latest.words.change.capitalize()} ({maps.level} interval)",
            "Probability",
        )
        return tag("figure", table(header, rows))

    sure = np.count_nonzero((chance > _SURE) | (chance < 1 - _SURE))
    verdict = (
        f"{sure:,} of {len(chance):,} areas very likely changed"
        if sure
        else "No area clearly changed"
    )
    return section(
        "Areas that rise or fall most against the trend",
        paragraph(
            f"{verdict} otherwise than the whole region {change.span}. Each figure is the area's "
            "change beyond the region's, so an area can be listed as rising while its "
            f"{maps.words.value} falls more slowly than elsewhere. The areas are those of the last "
            "period."
        ),
        listing(order[::-1], "Rising", chance),
        listing(order, "Falling", 1 - chance),
    )


def _periods_section(results: Results, latest: Maps) -> Html:
    count, palette = (
        len(results.periods),
        palette_for(latest, "risk", np.empty(0), results.sampled_cells),
    )
    ahead = list(range(len(results.fit.study.observed), count))
    spread = (
        np.linspace(0, len(results.fit.study.observed) - 1, _MOST_MAPS - len(ahead[:1]))
        .round()
        .astype(int)
    )
    shown, pictures = [*np.unique(spread), *ahead[:1]], []
    for period in shown:
        maps = results.at(period)
        image = maps.image("risk") * (latest.settings.rate_per / maps.settings.rate_per)
        png = figures.map_picture(image, palette, maps.fit.data, keyed=False)
        pictures.append(figure(png, results.periods[period].name))
    return section(
        "Each period",
        paragraph(
            f"The estimated {latest.words.value}{latest.per} on one scale, with each period's "
            "own boundaries. Nothing was observed inside an area, so read these with the rasters "
            "of the bounds.",
            f" These are {len(shown)} of the {count} periods." * (len(shown) < count),
        ),
        key(palette.colours, palette.labels),
        tag("div", *pictures, css="small"),
    )


def _variation_section(change: ChangeMaps) -> Html:
    found = change.change.sds
    sds = np.array(
        [[found[f"{part} walk"], found[f"{part} iid"]] for part in ("common", "field", "own")]
    )
    sds[0, 0] = np.hypot(found["common line"], sds[0, 0])
    kinds = "Common to all areas", "Shared by neighbours", "An area's own"
    header = "Kind of change", f"Lasting, {change.span}", "Passing, in one period"
    return section(
        "What kind of change there is",
        paragraph(f"As standard deviations of the {change.latest.words.predictor}."),
        table(header, ((kind, *(amount(sd, 2) for sd in row)) for kind, row in zip(kinds, sds))),
    )
