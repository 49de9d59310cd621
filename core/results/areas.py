"""Estimates for the fitted areas themselves."""

from __future__ import annotations

import numpy as np

from ..inputs.supports import Supports
from .columns import Columns, by_row, estimate_columns
from .maps import Maps
from .zones import estimate_supports


def estimate_areas(maps: Maps) -> Columns:
    """With a row for each area."""
    fit, levels = maps.fit, maps.fit.levels.marginals
    values = [fit.area_values, *map(fit.link.inverse, maps.bounds(levels))]
    size = fit.data.outcomes.size
    exposure = fit.family.exposure(np.where(fit.data.people_unknown & (size == 0), np.nan, size))
    return estimate_columns(maps, values, exposure, maps.exceedance(levels))


def area_table(maps: Maps) -> Columns:
    """With a row for each of the period's features."""
    data, is_extensive = maps.fit.data, maps.fit.family.is_extensive
    table = by_row(estimate_areas(maps), data, lambda name: is_extensive and "fitted" in name)
    if data.totals is not None:
        rows, region = np.unique(data.totals.row, return_inverse=True)
        of_regions = estimate_supports(maps, Supports.of_areas(data, region, data.totals.area))
        for name, column in table.items():
            column[rows] = of_regions[name]
    return table
