"""A layer that gives a fitted model's small areas other values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array
from ...errors import InputError
from ...grid.grid import Grid
from ...run_log import RunLog
from ...wording import counted
from ..areas.attributes import read_amounts
from ..covariates.small import read_small_field
from ..covariates.values import Covariate
from ..fields.cells import tidy
from ..fields.marks import Marks
from ..place.placing import place_on_model
from ..sources import Features, Projections
from ..study import CrossSection, Study
from .areas import SmallAreas
from .layer import read_small_shapes

_SAME = 0.02  # of a small area's width: what another file format or CRS may move it by


@dataclass(frozen=True)
class OtherValues:
    """A small area keeps its own where the layer lacks it, or the field is empty."""

    layer: Features
    feature: Array  # as `matching_features` gives it
    small: SmallAreas
    marks: Marks
    run_log: RunLog

    def people(self, field: str, data: CrossSection) -> Array:
        """In each piece. They are placed, and scaled to a field of the areas, as in the fit."""
        small, pieces = self.small, data.pieces
        old = np.nan_to_num(np.asarray(small.population))
        new = self._matched(field, read_amounts(self.layer, field, self.marks, self.run_log))
        new, old = (small.in_pieces(pieces, v) for v in (np.where(np.isnan(new), old, new), old))
        placed = data.raster_population
        scale = np.divide(data.population, placed, out=np.ones(len(placed)), where=placed > 0)
        anew = np.where(new > 0, new * small.share * pieces.spread(scale), data.people)
        return np.divide(data.people * new, old, out=anew, where=old > 0)

    def covariate(self, field: str, fitted: Covariate) -> Array:
        """In each cell, with NaN where the fitted value stays."""
        rows = np.arange(len(self.layer.ids))
        values, categories = read_small_field(
            self.layer, field, rows, np.ones(len(rows)), self.marks, self.run_log
        )
        where = self.layer.where(field)
        if bool(categories) != bool(fitted.categories):
            wanted = "text" if fitted.categories else "numbers"
            raise InputError(f"{where} must hold {wanted}, as '{fitted.name}' did in the fit.")
        values = self._matched(field, values)
        if categories:
            known = {tidy(name): code for code, name in enumerate(fitted.categories)}
            codes = np.array([*(known.get(tidy(name), -1) for name in categories), np.nan])
            own = np.nan_to_num(values, nan=-1).astype(int)
            if (unseen := (values := codes[own]) == -1).any():
                raise InputError(
                    f"{where} has the category '{categories[own[unseen][0]]}', which the model "
                    f"never saw. Use one of: {', '.join(fitted.categories)}."
                )
        return self.small.in_cells(values)

    def _matched(self, field: str, by_feature: Array) -> Array:
        values = np.append(by_feature, np.nan)[self.feature]
        if len(empty := np.sort(self.feature[np.isnan(values) & (self.feature >= 0)])):
            self.run_log.notes.append(
                f"{self.layer.where(field)} is empty in {self.layer.listing(empty)}. The fitted "
                "values stay there."
            )
        return values


def matching_features(
    layer: Features, study: Study, projections: Projections, run_log: RunLog
) -> Array:
    """For each fitted small area, the feature of the same shape, or -1."""
    small = study.small
    if small is None:
        raise InputError(
            "The model was fitted without small areas, so it has none to replace. Clear them, or "
            "fit again with them."
        )
    shapes = read_small_shapes(
        layer,
        study.grid,
        lambda own: place_on_model(own, study, projections, run_log),
        projections,
        run_log,
    )
    old, new = small.outlines.boxes(), shapes.outlines.boxes()
    leeway = _leeway(small, study.grid)
    apart, nearest = cKDTree(new).query(old, p=np.inf)
    # Flats at one address are told apart by their rows.
    in_row = np.minimum(np.searchsorted(shapes.feature, small.feature), len(new) - 1)
    nearest = np.where(np.abs(new[in_row] - old).max(axis=1) <= apart, in_row, nearest)
    feature = np.where(apart <= leeway, shapes.feature[nearest], -1)
    if (feature < 0).all():
        raise InputError(
            f"No feature of '{layer.name}' has the shape of one of the model's small areas. Give "
            "the layer that was fitted, or a copy with other values."
        )
    if (feature < 0).any():
        others = np.setdiff1d(shapes.feature, feature)
        (run_log.warnings if len(others) else run_log.notes).append(
            f"'{layer.name}' lacks {counted((feature < 0).sum(), 'small area')} of the model, "
            "whose values stay as they were."
            + f" These match none, and are not used: {layer.listing(others)}."
            * bool(len(others))
        )
    elif len(layer.ids) > small.feature_count:
        others = np.setdiff1d(np.arange(len(layer.ids)), feature)
        run_log.warnings.append(
            f"Not among the model's small areas, and not used: {layer.listing(others)} of "
            f"'{layer.name}'. To add small areas, fit again."
        )
    return feature


def _leeway(small: SmallAreas, grid: Grid) -> Array:
    boxes = small.outlines.boxes()
    return _SAME * np.maximum(
        (boxes[:, 2:] - boxes[:, :2]).max(axis=1), abs(grid.transform[1]) / 10
    )
