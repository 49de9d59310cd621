"""From the integration points at one range to a component of the calibrated posterior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..arrays import Array, blocks, row_dots
from ..model import variants
from ..model.field import Missed
from ..model.likelihoods import Blurred
from ..model.posterior import Component, Normal
from ..model.variance import piece_variances
from .aggregation import Aggregation
from .conditional import Point
from .laplace import State, find_mode
from .scales import ERROR, FIELD

# An area holds only a few patches, so the shift that a given variance causes is partly chance.
SHIFT_UNCERTAINTY = 0.5


def merge(
    weight: float, range_: float, points: list[tuple[float, Point]], missed: Missed
) -> Component:
    """One Gaussian with the mean and covariance of the mixture over the SDs."""
    shares = np.array([share for share, _ in points])
    fits = [point.laplace for _, point in points]
    jacobian = fits[0].model.jacobian
    thetas = np.array([fit.state.coefficients for fit in fits])
    effects = np.array([fit.state.effects for fit in fits])
    mean, effect_mean = shares @ thetas, shares @ effects
    thetas, effects = thetas - mean, effects - effect_mean

    covariance = (thetas.T * shares) @ thetas
    cross = (effects.T * shares) @ thetas
    effect_variance = shares @ effects**2
    for share, fit in zip(shares, fits):
        taken = 1 - fit.passed
        covariance += share * fit.covariance
        for block in blocks(len(jacobian), len(mean), 1 << 22):
            cross[block] -= (share * taken[block])[:, None] * (jacobian[block] @ fit.covariance)
        effect_variance += share * (
            taken**2 * fit.leverage + fit.passed * fit.prior.effect_variance
        )
    loading = cho_solve(cho_factor(covariance), cross.T).T
    variances = shares @ np.exp(2 * np.array([point.log_sds for _, point in points]))
    scales = points[0][1].given.scales
    # The part of an area's effect that stands for its shift is noise to a single cell.
    unresolved = shares @ [scales.shift_variance(point.log_sds)[0] for _, point in points]
    unresolved += (variants.Calibrated.point_factor - 1) * variances[ERROR]
    in_effect = missed.of_mean / np.maximum(missed.at_point, 1e-12)
    per_missed = variances[FIELD] * np.maximum(1 - in_effect, 0)
    return Component(
        weight=weight,
        range=range_,
        mean=mean,
        covariance=covariance,
        effect=Normal(effect_mean, np.maximum(effect_variance - row_dots(loading, cross), 0)),
        loading=loading.astype(np.float32),
        area=Normal.mix(list(shares), [fit.area for fit in fits]),
        field_variance=float(variances[FIELD]),
        local_variance=float(variances[ERROR]),
        unresolved=unresolved,
        per_missed=per_missed,
        flattening=scales.link.flattening(unresolved + per_missed * missed.at_point),
    )


def recentre(component: Component, centre: Point, method: Aggregation) -> tuple[Component, Array]:
    """Move the centre from the mode to a variational mean. Also gives the variance within areas.

    At the mode, cells are taken as certain. Their variance raises an area's total, and so does
    the uncertainty of the total itself; uncorrected, the intercept absorbs both.
    """
    laplace, model = centre.laplace, centre.laplace.model
    variances = piece_variances(method.basis, component)
    in_pieces = method.design.pieces.area_sums(method.weights * variances)
    within = np.maximum(in_pieces - component.area.variance / model.slope**2, 0)
    total = method.aggregate(laplace.state).value
    shift = method.link.shift(total, within)
    offset = model.offset + total - laplace.values + shift
    blurred = replace(model, likelihood=Blurred(model.likelihood, component.area.sd), offset=offset)
    start = State(
        laplace.state.coefficients, laplace.state.effects + (model.offset - offset) / model.slope
    )
    corrected = find_mode(blurred, laplace.prior, start, 1e-5)
    move = corrected.state.moved(laplace.state, -1)
    moved = replace(
        component,
        mean=component.mean + move.coefficients,
        unresolved=component.unresolved + (SHIFT_UNCERTAINTY * shift) ** 2,
        effect=replace(component.effect, mean=component.effect.mean + move.effects),
        area=replace(component.area, mean=component.area.mean + corrected.values - laplace.values),
    )
    return moved, within
