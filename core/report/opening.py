"""What a reader sees first: the data beside the result, and the highest areas by name."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..prediction.maps import Maps
from ..wording import amount
from . import figures
from .common import probability, with_bounds
from .html import Html, figure, key, paragraph, section, table, tag
from .palettes import palette_for

_MOST_NAMED = 10


def observed_values(maps: Maps) -> Array:
    """For each area, in the units of the maps. NaN where it is missing or suppressed."""
    seen = maps.model.study.observations
    exact = np.where(seen.censored, np.nan, seen.low)
    exposure = maps.model.family.exposure(seen.size)
    return exact / np.where(exposure > 0, exposure, np.nan) * maps.settings.rate_per


def before_and_after(maps: Maps) -> Html:
    study, image, observed = maps.model.study, maps.image("risk"), observed_values(maps)
    palette, value = palette_for(maps, "risk", image), f"{maps.words.value}{maps.per}"
    after = figures.map_picture(image, palette, study, keyed=False)
    pictures = [
        figure(
            figures.choropleth_picture(observed, palette, study),
            f"What went in: each area's observed {value}",
            "Small areas stand out by chance.",
        ),
        figure(
            after, f"What came out: the estimated {value}", "The posterior median of each cell."
        ),
    ]
    if isinstance(after, bytes):
        labels = palette.labels + ["missing or suppressed"] * bool(np.isnan(observed).any())
        pictures.insert(0, key((*palette.colours, figures.NO_VALUE), labels))
    return tag("div", *pictures, css="together")


def highest_areas(maps: Maps) -> Html:
    model, words, per = maps.model, maps.words, maps.settings.rate_per
    study, marginals = model.study, model.posterior.area.marginals
    seen, observed, exceedance = (
        study.observations,
        observed_values(maps),
        maps.exceedance(marginals),
    )
    lower, upper = (model.link.inverse(bound) * per for bound in maps.bounds(marginals))
    # An area without data can be among the highest only by the model's doubt about it.
    known = np.flatnonzero(seen.used)
    rows = []
    for area in known[np.argsort(-model.area_values[known], kind="stable")][:_MOST_NAMED]:
        given = amount(seen.low[area]) + f" to {amount(seen.high[area])}" * bool(
            seen.censored[area]
        )
        own = "" if seen.censored[area] else amount(observed[area])
        estimate = with_bounds(model.area_values[area] * per, lower[area], upper[area])
        data = (given, own) if model.family.counts else (given,)
        rows.append((study.names[area], *data, estimate, probability(exceedance[area])))
    header = [
        "Area",
        *[words.observation.capitalize()] * model.family.counts,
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
