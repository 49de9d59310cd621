"""What a reader sees first: the data beside the result, and the highest areas by name."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..inputs.sources import Features
from ..results.allocation import ALLOCATED
from ..results.columns import Columns
from ..results.maps import Maps
from ..wording import amount
from . import figures
from .common import probability, with_bounds
from .html import Html, figure, key, paragraph, section, table, tag
from .located import cell_caption
from .palettes import palette_for

_MOST_NAMED = 10


def observed_values(maps: Maps) -> Array:
    """For each area, in the units of the maps. NaN where it is missing or suppressed."""
    seen = maps.fit.data.outcomes
    exposure = maps.fit.family.exposure(seen.size)
    return seen.exact / np.where(exposure > 0, exposure, np.nan) * maps.settings.rate_per


def before_and_after(maps: Maps) -> Html:
    data, image, observed = maps.fit.data, maps.image("risk"), observed_values(maps)
    palette, value = palette_for(maps, "risk", image), f"{maps.words.value}{maps.per}"
    after = figures.map_picture(image, palette, data, keyed=False)
    pictures = [
        figure(
            figures.choropleth_picture(observed, palette, data),
            f"What went in: each area's observed {value}",
            f"An area with few {maps.words.observation} can stand out by chance."
            if maps.fit.family.is_extensive
            else "An area can stand out by chance.",
        ),
        figure(after, f"What came out: the estimated {value}", cell_caption(maps)),
    ]
    if isinstance(after, bytes):
        labels = palette.labels + ["missing or suppressed"] * bool(np.isnan(observed).any())
        pictures.insert(0, key((*palette.colours, figures.NO_VALUE), labels))
    return tag("div", *pictures, css="together")


def highest_areas(maps: Maps) -> Html:
    fit, words, per = maps.fit, maps.words, maps.settings.rate_per
    data, marginals = fit.data, fit.levels.marginals
    seen, observed, exceedance = (
        data.outcomes,
        observed_values(maps),
        maps.exceedance(marginals),
    )
    lower, upper = (fit.link.inverse(bound) * per for bound in maps.bounds(marginals))
    # An area without data can be among the highest only by the model's uncertainty about it.
    known = np.flatnonzero(seen.used)
    rows = []
    for area in known[np.argsort(-fit.area_values[known], kind="stable")][:_MOST_NAMED]:
        given = amount(seen.low[area]) + f" to {amount(seen.high[area])}" * bool(
            seen.censored[area]
        )
        own = "" if seen.censored[area] else amount(observed[area])
        estimate = with_bounds(fit.area_values[area] * per, lower[area], upper[area])
        shown = (given, own) if fit.family.is_extensive else (given,)
        rows.append((data.names[area], *shown, estimate, probability(exceedance[area])))
    header = [
        "Area",
        *[words.observation.capitalize()] * fit.family.is_extensive,
        f"Observed {words.value}",
        f"Estimate ({maps.level} interval)",
        "Chance above",
    ]
    return section(
        "The highest areas",
        paragraph(
            f"By their estimated {words.value}{maps.per}, which discounts what chance explains. "
            f"The last column is the probability of being above {maps.threshold_text}. Where "
            "intervals overlap, the order is uncertain."
        ),
        table(header, rows),
    )


def highest_small_areas(maps: Maps, rasters: Maps, layer: Features, columns: Columns) -> Html:
    """`columns` are those of the output, and in the units of `rasters`."""
    words, factor = maps.words, maps.settings.rate_per / rasters.settings.rate_per
    known, counts = np.flatnonzero(columns["population"] > 0), maps.fit.family.is_extensive
    rows = (
        (
            layer.name_of(k),
            with_bounds(*(factor * columns[f"risk{end}"][k] for end in ("", "_lo", "_hi"))),
            probability(columns["exceedance"][k]),
            *[with_bounds(*(columns[name][k] for name in ALLOCATED))] * counts,
        )
        for k in known[np.argsort(-columns["risk"][known], kind="stable")][:_MOST_NAMED]
    )
    header = [
        "Small area",
        f"Estimate ({maps.level} interval)",
        "Chance above",
        *[f"Its share of the {words.observation}"] * counts,
    ]
    return section(
        "The highest small areas",
        paragraph(
            f"Of the {len(layer.ids):,} in '{layer.name}', by their estimated {words.value}"
            f"{maps.per}. These are less sure than whole areas.",
            f" The last column shares out each area's published {words.observation}." * counts,
        ),
        table(header, rows),
    )
