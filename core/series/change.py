"""The change from the first period to the last. What lasts cancels, u among it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..model.distributions import Normal
from ..model.fitted import FittedModel
from ..prediction.predictor import predictor_of
from .model import Change, overall_level
from .posterior import SeriesPosterior
from .selection import Selection
from .study import SeriesStudy
from .views import Views


@dataclass(frozen=True)
class Pairing:
    """The cells that both periods cover, and the polygon that holds most of each in both."""

    cells: Array  # this and the next have a row for each end, and index that period's
    pieces: Array
    pairs: Array  # (2, pairs), of polygons
    pair: Array  # of each cell

    @classmethod
    def of(cls, first: Selection, last: Selection) -> Pairing:
        cells = np.intersect1d(first.cell, last.cell, return_indices=True)[1:]
        pieces, polygons = [], []
        for end, own in zip((first, last), cells):
            # Ties go by the polygon, so that the order of a period's rows does not matter.
            polygon = end.polygon[end.pieces.area]
            order = np.lexsort((polygon, end.pieces.fraction, end.pieces.cell))
            pieces.append(order[np.diff(end.pieces.cell[order], append=len(end.cell)) > 0][own])
            polygons.append(polygon[pieces[-1]].astype(np.int64))
        count = int(last.polygon.max()) + 1
        keys, pair = np.unique(polygons[0] * count + polygons[1], return_inverse=True)
        return cls(np.array(cells), np.array(pieces), np.array(np.divmod(keys, count)), pair)


def find_change(
    series: SeriesStudy,
    posterior: SeriesPosterior,
    views: Views,
    pairing: Pairing,
    ends: tuple[FittedModel, FittedModel],
) -> Change:
    first, last = (predictor_of(end).cells.median[own] for end, own in zip(ends, pairing.cells))
    before, after = pairing.pairs
    field = views.field(posterior.field(-1) - posterior.field(0))
    within = views.variance_within(field, *posterior.change_variances())
    # Where two polygons' lasting levels disagree, the ratio of the maps holds more than a change.
    seam = views.seams[after] - views.seams[before]
    variance = posterior.change.variance + (within[before] + within[after]) / 2 + seam**2
    variance = variance[pairing.pair]
    if series.varying:
        columns = [
            views.departures(series.studies[k], series.selections[k])[1][pairing.pieces[k]]
            for k in (0, -1)
        ]
        variance = variance + views.slope_variance(columns[1] - columns[0])

    polygon, relative = series.polygons[-1], posterior.against_trend
    overall = overall_level(ends[1]).mean - overall_level(ends[0]).mean
    return Change(
        ends[0].study.pieces.cells[pairing.cells[0]],
        Normal((last - first).astype(np.float32), variance.astype(np.float32)),
        Normal(overall, posterior.overall_change.variance),
        Normal(relative.mean[polygon], relative.variance[polygon]),
        posterior.sds,
    )
