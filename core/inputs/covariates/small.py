"""Fields of the small areas as covariates. They have a value in each cell, as rasters do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...run_log import RunLog
from ...wording import counted
from ..fields.fill_codes import without_fill_codes
from ..fields.marks import Marks
from ..fields.numbers import cells_of, read_cells
from ..small.areas import SmallAreas
from ..sources import Features
from .categories import holds_categories, read_categories
from .values import NEIGHBOURS, Covariate, inverse_distance, log_holes


def small_covariate(
    layer: Features, field: str, small: SmallAreas, people: Array, marks: Marks, run_log: RunLog
) -> Covariate:
    """`people` are those of each small area."""
    values, categories = read_small_field(layer, field, small.feature, people, marks, run_log)
    holes = np.isnan(values)
    if holes.any():
        named = (
            f"{counted(holes.sum(), 'small area')}, {layer.listing(np.sort(small.feature[holes]))}"
        )
        log_holes(layer.where(field), named, people[holes].sum() / people.sum(), run_log)
        centres = small.outlines.boxes().reshape(-1, 2, 2).mean(axis=1)
        values[holes] = inverse_distance(
            centres[~holes], values[~holes], centres[holes], 1 if categories else NEIGHBOURS
        )
    return Covariate(field, "small", small.in_cells(values), categories=tuple(categories))


def read_small_field(
    layer: Features, field: str, feature: Array, people: Array, marks: Marks, run_log: RunLog
) -> tuple[Array, Sequence[str]]:
    """The values of some features, with NaN for none; and the categories that they index."""
    if holds_categories(layer, field, marks):
        values, categories = read_categories(layer, field, feature, people, marks)
        run_log.notes.append(
            f"Field '{field}' is text, and is taken as categories: {', '.join(categories)}."
        )
        return values, categories
    values = read_cells(replace(cells_of(layer, field), amounts=None), marks, run_log).low
    return without_fill_codes(values, layer.where(field), run_log)[feature], ()
