"""The posterior of the change from the first period to the last. What is time-invariant cancels."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, row_dots
from ..distributions import Normal
from ..inference.posterior import AreaChange
from ..model.design import Design
from ..within.carry import transient_variance
from ..within.posterior import Posterior
from ..within.prior import WithinHyperprior
from .fit import Change, Fit


def find_change(
    fit: Fit, design: Design, posterior: Posterior, change: AreaChange, hyperprior: WithinHyperprior
) -> Change:
    """A cell's change is the difference of its two medians.

    Its variance is that of the change in its area's level, in its covariates' contrast, and in the
    transient part of u. Where the area is redrawn, the medians are of two areas. The square of
    their difference from the last area's own change then joins, as in a mean squared error.
    """
    first, last = fit.period(0), fit.latest
    data, pieces, levels = last.data, last.data.pieces, change.levels.of(last.data.area)
    cells, shares = design.pieces.cell[design.study.pieces_of(data)], pieces.shares(data.people)
    columns = design.raster_columns(cells, last.number) - design.raster_columns(cells, 0)
    rows = np.column_stack([columns, change.temporal.field[cells]])
    rows -= pieces.spread(pieces.area_sums(shares[:, None] * rows))
    slopes = posterior.coefficients.factor[posterior.slopes]
    transient = transient_variance(design, change.temporal, hyperprior, posterior.attenuation)
    variance = pieces.spread(levels.marginal.variance + transient[data.area])
    variance += row_dots(rows[:, :-1] @ (slopes @ slopes.T), rows[:, :-1])
    mean = pieces.spread(levels.marginal.mean) + rows @ posterior.coefficients.mean[design.width :]

    both, before, after = np.intersect1d(first.data.pieces.cells, pieces.cells, return_indices=True)
    difference = last.summaries.cells.median[after] - first.summaries.cells.median[before]
    redrawn = pieces.cell_means(pieces.spread(1.0 * ~np.isin(data.area, first.data.area)))[after]
    bias = difference - pieces.cell_means(mean)[after]
    variance = pieces.cell_means(variance)[after] + redrawn * bias**2

    weights = last.overall_weights
    apart: Array = levels.loading - weights @ levels.loading
    overall = last.overall_level.mean - first.overall_level.mean
    return Change(
        both,
        Normal(difference.astype(np.float32), variance.astype(np.float32)),
        Normal(overall, np.array([levels.mean_variance(weights)])),
        Normal(
            levels.marginal.mean - weights @ levels.marginal.mean,
            row_dots(apart, apart) + levels.own_variance,
        ),
        change.sds,
    )
