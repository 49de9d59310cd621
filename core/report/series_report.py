"""The report of a fit over time: the trend, where it differs, and then each period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..distributions import Normal
from ..fitting.fit import Change
from ..inputs.time.axis import TimeAxis
from ..results.change import ChangeMaps
from ..results.maps import Maps
from ..results.results import Results
from ..results.trends import how_changed
from ..run_log import RunLog
from ..wording import amount, percent
from . import figures
from .charts import DASHED, Axis, Chart
from .common import (
    base_of_risk,
    compared,
    data_section,
    probability,
    readable,
    repeat_section,
    unit_note,
    warnings_box,
    with_bounds,
)
from .effects import effects_section
from .html import Html, Picture, figure, key, page, paragraph, section, table, tag
from .located import SMOOTHING_ALONE, has_detail
from .palettes import change_palette, palette_for

_MOST_MAPS = 16
_MOST_NAMED = 5
_MOST_ROWS = 36
_SURE = 0.95
_HARMONICS = 2  # as many as an area's own season has
_FEW_YEARS = 3
_CLEAR = 2.5  # SDs from no season, at both the peak and the trough
# Not the locale's, as the page is in English.
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def series_report(results: Results, found: Change, run_log: RunLog | None = None) -> str:
    rasters, given = results.latest, results.fit.provenance
    run_log = run_log or results.fit.study.run_log
    maps = readable(rasters)
    change = ChangeMaps(found, maps)
    subject = f"{given.get('COUNT_FIELD', 'counts')} in {given.get('INPUT', '')}"
    trend, in_figures = _trend_sections(results, maps)
    return page(
        f"{maps.words.mapped.capitalize()} over time: {subject}",
        _finding(results, change, rasters),
        warnings_box(run_log),
        _change_section(change),
        trend,
        _season_section(results, change),
        _areas_section(results, change),
        _periods_section(results, maps),
        in_figures,
        effects_section(maps),
        _variation_section(change),
        data_section(run_log),
        repeat_section("ssd:spacetime", rasters.run_settings(), maps.fit.settings.variant),
    )


def _finding(results: Results, change: ChangeMaps, rasters: Maps) -> Html:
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
            f". At the end it is {compared(maps, overall[0])} what it was at the start "
            f"({maps.level} interval {amount(overall[1])} to {amount(overall[2])}).",
            " That compares only the two ends: the chart of the trend shows what lies between."
            * (len(results.fit.study.observed) > 2),
            f" In {maps.fit.data.period.label} it is {amount(maps.overall)}{maps.per}."
            if maps.fit.data.period
            else "",
            base_of_risk(maps),
            unit_note(maps, rasters),
        ),
        paragraph(
            f"It very likely rose {_where(maps, up)}, and very likely fell {_where(maps, down)}. "
            f"Very likely is a probability over {_SURE}."
        ),
        paragraph(_season_verdict(results, maps)) if _season_of(results) else Html(),
        css="finding",
    )


def _where(maps: Maps, share: float) -> str:
    if not 0 < share < 1 - 1e-9:
        return "everywhere" if share else "nowhere"
    return f"in {percent(share)} of the region, by its {maps.words.population}"


def _change_section(change: ChangeMaps) -> Html:
    own = change.values("change")
    more, less = (how_changed(change, own, is_high=is_high) for is_high in (True, False))
    captions = {
        "relative_change": f"Red {more}, and striped blue {less}.",
        "relative_change_probability": f"Dark red very likely {more}, striped dark blue very "
        f"likely {less}, and grey is undecided.",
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
        if n in change.rasters
    )
    return tag("div", *pictures, css="together")


def _trend_sections(results: Results, latest: Maps) -> tuple[Html, Html]:
    """The chart, and its table."""
    numbers, rows, season = [], [], _season_of(results)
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
        caption += " The forecast is dashed." + " It knows no season." * (season is None)
    chart = _trend_picture(results, np.array(numbers), value.capitalize())
    return section("The overall trend", figure(chart, f"The overall {value}", caption)), section(
        f"The overall {value} in each period",
        paragraph(f"The table has the last {_MOST_ROWS} of the {len(rows):,} periods.")
        if len(rows) > _MOST_ROWS
        else Html(""),
        table(header, rows[-_MOST_ROWS:]),
    )


def _season_of(results: Results) -> Normal | None:
    change = results.fit.change
    return change.joint.season if change and change.joint else None


def _season_verdict(results: Results, maps: Maps) -> str:
    if (season := _season_of(results)) is None:
        return ""
    month = 12 * (TimeAxis.of(results.periods).years % 1)
    top, bottom = season.mean.argmax(), season.mean.argmin()
    if min(season.mean[top] / season.sd[top], -season.mean[bottom] / season.sd[bottom]) <= _CLEAR:
        return "There is no clear season."
    swing = compared(maps, float(maps.fit.link.effect(np.ptp(season.mean))))
    return (
        f"In a typical area, the {maps.words.value} peaks in {_MONTHS[int(month[top])]}, and is "
        f"lowest in {_MONTHS[int(month[bottom])]}. The peak is {swing} the lowest."
    )


def _cycle_left(levels: Array, time: TimeAxis) -> Array:
    """The areas with the most cases may have a season of their own, and so then has the total."""
    orders = np.arange(1, min(np.ceil(time.per_year / 2), _HARMONICS + 1))
    angles = 2 * np.pi * np.outer(time.years, orders)
    waves, seen = np.hstack([np.cos(angles), np.sin(angles)]), slice(time.observed)
    columns = np.column_stack([np.ones(len(levels)), time.years - time.years[0], waves])
    return waves @ np.linalg.lstsq(columns[seen], levels[seen], rcond=None)[0][2:]


def _season_section(results: Results, change: ChangeMaps) -> Html:
    if (season := _season_of(results)) is None:
        return Html("")
    maps, seen = change.latest, len(results.fit.study.observed)
    link, value = maps.fit.link, f"{maps.words.value}{maps.per}"
    month = 12 * (TimeAxis.of(results.periods).years % 1)
    cycle = np.array(change.estimates(season)[:3])[:, np.argsort(month)]
    levels = np.array([results.fit.period(k).overall_level.mean[0] for k in range(len(month))])
    even = np.full(len(levels), 1 / len(levels))
    # The same mean as with the season, whose peaks outweigh its troughs.
    adjusted = levels - season.mean
    adjusted -= _cycle_left(adjusted, TimeAxis.of(results.periods))
    adjusted = link.benchmark(adjusted, even, link.aggregate(levels, even))
    adjusted = link.inverse(adjusted) * maps.settings.rate_per
    return section(
        "The season",
        paragraph(_season_verdict(results, maps)),
        tag(
            "div",
            figure(
                _season_picture(np.sort(month), cycle, maps.words.change.capitalize()),
                "The season",
                f"Against a typical time of year, with its {maps.level} band. It is what all areas "
                "share: their own size and timing may differ.",
            ),
            figure(
                _adjusted_picture(results, adjusted, seen, value.capitalize()),
                "The trend without the season",
                f"The overall {value}, with its season taken out.",
            ),
            css="together",
        ),
    )


@figures.picture
def _season_picture(month: Array, cycle: Array, title: str) -> Picture:
    x = Axis("Month", (0, 12), np.arange(12) + 0.5, [name[:3] for name in _MONTHS])
    chart = Chart(x, Axis.linear(title, cycle))
    chart.band(month, *cycle[1:])
    chart.line(month, cycle[0])
    return chart.svg()


@figures.picture
def _adjusted_picture(results: Results, values: Array, observed: int, title: str) -> Picture:
    x, times = _time_axis(results)
    chart = Chart(x, Axis.linear(title, values))
    chart.line(times[:observed], values[:observed])
    chart.line(times[observed - 1 :], values[observed - 1 :], dashes=DASHED)
    return chart.svg()


def _time_axis(results: Results) -> tuple[Axis, Array]:
    """And each period's place on it. A long series of weeks or months is labelled by its years."""
    time = TimeAxis.of(results.periods)
    if time.divides_the_year and time.length > _FEW_YEARS:
        years = time.years + 1  # They count from the start of the year 1.
        firsts = np.arange(np.ceil(years[0] - 1 / time.per_year), years[-1])
        labels = [f"{year:.0f}" for year in firsts]
        return replace(Axis.linear("Year", years), ticks=firsts, labels=labels), years
    times = np.array([period.time for period in results.periods])
    labels = [period.label for period in results.periods]
    return replace(Axis.linear("Period", times), ticks=times, labels=labels), times


@figures.picture
def _trend_picture(results: Results, numbers: Array, title: str) -> Picture:
    """`numbers` has each period's estimate, bounds and observed value."""
    (x, times), last = _time_axis(results), len(results.fit.study.observed) - 1
    chart, (estimate, lower, upper, observed) = Chart(x, Axis.linear(title, numbers)), numbers.T
    chart.band(times, lower, upper)
    chart.line(times[: last + 1], estimate[: last + 1])
    chart.line(times[last:], estimate[last:], dashes=DASHED)
    chart.points(times, observed, 3 if len(times) <= _MOST_ROWS else 1.2, 0.8)
    return chart.svg()


def _areas_section(results: Results, change: ChangeMaps) -> Html:
    maps, tables = change.latest, results.change_tables
    relative = tables.against_trend() if tables else change.change.against_trend
    *estimates, chance = change.estimates(relative)
    names, order = maps.fit.data.names, np.argsort(relative.mean, kind="stable")

    # A series of format 3 does not hold the areas' own changes.
    own = tables.of_areas(maps.fit.data)["change"] if tables else None

    def listing(areas: Array, chances: Array, *, is_high: bool) -> Html:
        listed = areas[chances[areas] > 0.5][:_MOST_NAMED]
        rows = [
            (
                names[k],
                *([] if own is None else [amount(own[k])]),
                with_bounds(*(each[k] for each in estimates)),
                probability(chances[k]),
            )
            for k in listed
        ]
        changes = change.values("change") if own is None else own[listed]
        header = (
            how_changed(change, changes, is_high=is_high).capitalize(),
            *[f"Its own change ({maps.words.change})"] * (own is not None),
            f"Relative to the region ({maps.level} interval)",
            "Chance",
        )
        return tag("figure", table(header, rows))

    sure = np.count_nonzero((chance > maps.sure) | (chance < 1 - maps.sure))
    verdict = (
        f"{sure:,} of {len(chance):,} areas surely changed" if sure else "No area clearly changed"
    )
    return section(
        "Areas whose change differs most from the region's",
        paragraph(
            f"{verdict} otherwise than the whole region {change.span}. The chance is that an area "
            f"really differs in that direction, and sure is over {maps.sure:g}. The areas are "
            "those of the last period."
        ),
        listing(order[::-1], chance, is_high=True),
        listing(order, 1 - chance, is_high=False),
    )


def _periods_section(results: Results, latest: Maps) -> Html:
    count, palette = (
        len(results.periods),
        palette_for(latest, "risk", np.empty(0), results.sampled_cells),
    )
    ahead = list(range(len(results.fit.study.observed), count))
    time, last = TimeAxis.of(results.periods), len(results.fit.study.observed) - 1
    # Periods that are picked from several years would mix the season with the trend.
    first = max(last + 1 - time.per_year, 0) if time.shows_season and count > _MOST_MAPS else 0
    spread = np.linspace(first, last, _MOST_MAPS - len(ahead[:1])).round().astype(int)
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
            f" {SMOOTHING_ALONE}" * (not has_detail(latest)),
            f" These are {len(shown)} of the {count} periods." * (len(shown) < count),
        ),
        key(palette.colours, palette.labels),
        tag("div", *pictures, css="small"),
    )


def _variation_section(change: ChangeMaps) -> Html:
    sds = change.change.sds
    # Format 3 had a straight line, and its lasting changes are over the whole series.
    lasting = "in ten years" if change.change.joint else change.span
    kinds = {
        f"Lasting, {lasting}": ("walk", "trend", "line"),
        "Fading": ("anomaly",),
        "Passing, in one period": ("iid",),
        "Seasonal": ("season",),
    }
    parts = {
        "common": "Common to all areas",
        "field": "Shared by neighbours",
        "own": "An area's own",
    }

    def shown(part: str, names: tuple[str, ...]) -> str:
        found = [sds[f"{part} {name}"] for name in names if f"{part} {name}" in sds]
        return amount(float(np.linalg.norm(found)), 2) if found else ""

    kinds = {kind: names for kind, names in kinds.items() if shown("common", names)}
    rows = ((name, *(shown(part, n) for n in kinds.values())) for part, name in parts.items())
    return section(
        "What kind of change there is",
        paragraph(f"As standard deviations of the {change.latest.words.predictor}."),
        table(("Kind of change", *kinds), rows),
    )
