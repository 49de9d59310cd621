"""Which band of a what-if's rasters each period takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..account import Account
from ..inputs.rasters.bands import band_items
from ..inputs.sources import Raster
from ..inputs.time.bands import by_period
from ..prediction.scenario import Replacements
from .model import Series


def replacements_by_period(
    given: Replacements, series: Series, account: Account
) -> list[Replacements]:
    """Forecasts take the last observed period's band, unless there are bands for them too."""
    if len(series.periods) == 1:  # Its fit read the rasters as for no period.
        return [given]

    def bands(raster: Raster) -> list[Raster]:
        count = len(series.periods) if raster.bands == len(series.periods) else series.observed
        found = by_period(raster, [period.label for period in series.periods[:count]], account)
        return found + found[-1:] * (len(series.periods) - len(found))

    covariates = [(kind, bands(raster)) for kind, raster in given.covariates]
    people: Sequence[Raster | None] = [given.population] * len(series.periods)
    if given.population is not None and not band_items(given.population_bands):
        people = bands(given.population)
    return [
        replace(given, covariates=[(kind, own[k]) for kind, own in covariates], population=raster)
        for k, raster in enumerate(people)
    ]
