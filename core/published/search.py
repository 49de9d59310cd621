"""The authors' search: at each range, the mode under the starting SDs, and then the best SDs
with that mode held.

It is not a full optimisation, and must not become one: under these flat priors the true optimum
gives useless intervals.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit

from ..arrays import Array
from ..distributions import Normal
from ..inference.aggregation import Aggregation
from ..inference.laplace import Laplace, LinearModel, Prior, State, find_mode
from ..inference.posterior import Estimates
from ..inference.variances import VarianceComponents
from ..model.component import Context
from ..model.components.area_effect import ERROR
from ..model.components.spatial_field import SPATIAL
from ..model.design import Design
from ..progress import advance
from ..run_log import RunLog
from ..settings import ModelSettings
from .hessian import with_observed_hessian
from .posterior import AtRange, PublishedPosterior

RANGES = 26
_FLAT = 1e-5
_NU, _A, _B = 3.0, 1e-5, 1e-5
_SEARCH_TOLERANCE = 1e-5


def log_prior(log_precisions: Array) -> tuple[float, Array]:
    """The robust gamma prior of Jullion and Lambert (2007) on log precisions, and its gradient."""
    scaled = log_precisions + np.log(_NU / 2)
    value = _NU * log_precisions / 2 - (_NU / 2 + _A) * np.logaddexp(np.log(_B), scaled)
    return float(value.sum()), _NU / 2 - (_NU / 2 + _A) * expit(scaled - np.log(_B))


@dataclass(frozen=True)
class _Candidate:
    value: float
    range: float
    log_sds: Array


def _published_priors(method: Aggregation, settings: ModelSettings) -> VarianceComponents:
    """Fixed effects are all but flat, and the error is each cell's: sigma^2 sum(v^2) in an area."""
    design = method.design
    variances = VarianceComponents.of(Context(design, settings, method.information, None, np.nan))
    variances.of_effects[variances.index(ERROR)] = design.pieces.area_sums(method.shares**2)
    return replace(variances, fixed=(variances.fixed > 0) / _FLAT)


def fit_published(
    method: Aggregation, settings: ModelSettings, run_log: RunLog
) -> PublishedPosterior:
    design = method.design
    variances = _published_priors(method, settings)
    fixed = variances.fixed_log_sds(1.0)
    free = np.isnan(fixed)
    reach = _farthest_knot(design)
    ranges = (
        [settings.fixed_range] if settings.fixed_range else reach * 2 ** (-np.arange(RANGES) / 4)
    )

    state = method.move_to(ranges[0], None)
    start = np.full(len(fixed), -2.5)
    start[variances.index(ERROR)] = -0.5
    start[variances.index(SPATIAL)] = np.log(_starting_variance(method, state)) / 2
    start = np.where(free, start, fixed)
    candidates, log_sds = [], start
    for done, range_ in enumerate(ranges):
        advance(done / (len(ranges) + 1))
        state = method.move_to(range_, state)
        laplace = method.refine(
            find_mode(method.model, variances.prior(start), state), _SEARCH_TOLERANCE
        )
        state = laplace.state
        try:
            value, log_sds = _maximise_given_mode(
                with_observed_hessian(method, laplace), variances, state, log_sds, free
            )
        except np.linalg.LinAlgError:
            value, log_sds = _maximise_given_mode(laplace.model, variances, state, log_sds, free)
        value += log_prior(np.log([reach / range_]))[0]
        candidates.append(_Candidate(value, range_, log_sds))

    best = max(candidates, key=lambda candidate: candidate.value)
    if len(ranges) > 1 and best.range in (ranges[0], ranges[-1]):
        end = "longest" if best.range == ranges[0] else "shortest"
        run_log.warnings.append(
            f"The range is at its bound, the {end} that the published search tries. "
            "The data do not settle it."
        )
    state = method.move_to(best.range, state)
    laplace = method.refine(find_mode(method.model, variances.prior(best.log_sds), state), 1e-9)
    try:
        laplace = Laplace(with_observed_hessian(method, laplace), laplace.prior, laplace.state)
    except np.linalg.LinAlgError:
        run_log.notes.append(
            "The paper's way to the intervals fails on these data, so a close one is used (the "
            "Fisher information)."
        )
    return _posterior(laplace, variances, best)


def _maximise_given_mode(
    model: LinearModel, variances: VarianceComponents, state: State, guess: Array, free: Array
) -> tuple[float, Array]:
    """Maximise the log posterior in the free log SDs, with the mode held at `state`."""
    # About one posterior SD of each, so that the optimiser's first step is a good one.
    at_guess = variances.prior(guess)
    penalties = variances.of_coefficients @ (at_guess.precision * state.coefficients**2)
    penalties[variances.index(ERROR)] = state.effects @ (state.effects / at_guess.effect_variance)
    units = 1 / np.sqrt(2 * penalties[free] + 0.01)

    def expand(point: Array) -> Array:
        log_sds = guess.copy()
        log_sds[free] += units * point
        return log_sds

    def loss(point: Array) -> tuple[float, Array]:
        log_sds = expand(point)
        laplace = Laplace(model, variances.prior(log_sds), state)
        prior, in_precision = log_prior(-2 * log_sds[free])
        gradient = variances.gradient(laplace, log_sds, moving_mode=False)[free] - 2 * in_precision
        return -laplace.log_marginal - prior, -gradient * units

    origin = np.zeros(free.sum())
    if not free.any():
        return -loss(origin)[0], guess
    bounds = np.column_stack([(-12 - guess[free]) / units, (6 - guess[free]) / units])
    found = minimize(
        loss,
        origin,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"gtol": 5e-3, "ftol": 1e-14},
    )
    return -float(found.fun), expand(found.x)


def _starting_variance(method: Aggregation, state: State) -> float:
    """The mean squared working residual of a Poisson GLM on the area-averaged covariates."""
    columns = np.delete(method.averaging.columns, method.design.place(method.design.trend), axis=1)
    model = replace(method.model, jacobian=columns)
    prior = Prior(np.full(columns.shape[1], _FLAT), np.full(len(columns), 1e-14))
    glm = find_mode(model, prior, State(state.coefficients[: columns.shape[1]], state.effects))
    residuals, means = method.likelihood.derivatives(glm.levels)
    return float(np.clip(np.mean((residuals[means > 0] / means[means > 0]) ** 2), 1e-8, 1))


def _farthest_knot(design: Design) -> float:
    """The largest distance from a cell to a knot, which a cell at the end of its row attains."""
    rows = design.pieces.cells // design.study.grid.columns
    ends = (np.diff(rows, prepend=-1) != 0) | (np.diff(rows, append=-1) != 0)
    return float(cdist(design.centres[ends], design.spatial_field.knots).max()) or design.diagonal


def _posterior(
    laplace: Laplace, variances: VarianceComponents, best: _Candidate
) -> PublishedPosterior:
    error, spatial = (float(np.exp(best.log_sds[variances.index(n)])) for n in (ERROR, SPATIAL))
    nothing = np.zeros(len(laplace.levels))
    at_range = AtRange(
        weight=1.0,
        range=float(best.range),
        mean=laplace.state.coefficients,
        covariance=laplace.covariance,
        effect=Normal(nothing, nothing),
        loading=np.zeros(laplace.model.jacobian.shape, dtype=np.float32),
        area=laplace.marginals,
        field_variance=0.0,
        local_variance=error**2,
        residual=nothing + error**2,
        per_field_residual=nothing,
        flattening=nothing + 1,
    )
    estimates = Estimates(float(best.range), spatial, error)
    return PublishedPosterior((at_range,), estimates, laplace.left_out)
