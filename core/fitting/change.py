"""The posterior of the change over a series. What is time-invariant cancels."""

from __future__ import annotations

from functools import reduce

import numpy as np

from ..arrays import Array, row_dots
from ..distributions import Normal
from ..inference.posterior import AreaChange
from ..inputs.time.axis import TimeAxis
from ..model.design import Design
from ..within.carry import transient_variance
from ..within.posterior import Posterior
from ..within.prior import WithinHyperprior
from .fit import Change, Fit, JointChange, difference_of_means


def find_change(
    fit: Fit, design: Design, posterior: Posterior, change: AreaChange, hyperprior: WithinHyperprior
) -> Change:
    """A cell's change is the difference of its medians, each a mean over the periods at one end.

    Its variance is that of the change in its area's level, in its covariates' contrast, and in the
    transient part of u. Where the area is redrawn, the medians are of two areas. The square of
    their difference from the last area's own change then joins, as in a mean squared error: our
    heuristic. The relative change has the area's level less the overall one in place of the first.
    """
    ends, last, sections = TimeAxis.of(fit.study.periods).compared, fit.latest, fit.study.sections
    data, pieces, levels = last.data, last.data.pieces, change.levels.of(last.data.area)
    cells, shares = design.pieces.cell[design.study.pieces_of(data)], pieces.shares(data.people)
    compared = np.concatenate(ends)
    columns = sum(change.weights[k] * design.raster_columns(cells, k) for k in compared)
    rows = np.column_stack([columns, change.temporal.field[cells]])
    rows -= pieces.spread(pieces.area_sums(shares[:, None] * rows))
    slopes = posterior.coefficients.factor[posterior.slopes]
    transient = transient_variance(design, change.temporal, hyperprior, posterior.attenuation)
    within = pieces.spread(transient[data.area])
    within += row_dots(rows[:, :-1] @ (slopes @ slopes.T), rows[:, :-1])
    mean = pieces.spread(levels.marginal.mean) + rows @ posterior.coefficients.mean[design.width :]

    zonings = {id(sections[k].pieces.cells): sections[k].pieces.cells for k in compared}
    both = reduce(np.intersect1d, zonings.values())

    def in_cells(by_piece: Array) -> Array:
        return pieces.cell_means(by_piece)[np.searchsorted(pieces.cells, both)]

    def medians(period: int) -> Array:
        place = np.searchsorted(sections[period].pieces.cells, both)
        return last.link.inverse(fit.period(period).summaries.cells.median[place])

    def overall_value(period: int) -> Array:
        return last.link.inverse(fit.period(period).overall_level.mean)

    difference = difference_of_means(last.link, medians, ends)
    overall = difference_of_means(last.link, overall_value, ends)
    redrawn = in_cells(pieces.spread(1.0 * ~np.isin(data.area, sections[0].area)))
    beyond_level = in_cells(within) + redrawn * (difference - in_cells(mean)) ** 2

    def of_cells(centre: Array, of_levels: Normal) -> Normal:
        variance = in_cells(pieces.spread(of_levels.variance)) + beyond_level
        return Normal(centre.astype(np.float32), variance.astype(np.float32))

    against_trend = levels.less_mean(last.overall_weights)
    return Change(
        both,
        of_cells(difference, levels.marginal),
        Normal(overall, np.array([levels.mean_variance(last.overall_weights)])),
        against_trend,
        change.sds,
        JointChange(
            *ends,
            change.levels,
            pieces.area_sums(shares * within),
            of_cells(difference - overall, against_trend),
            change.season,
        ),
    )
