"""The integration over the field's range, which is the one hyperparameter that changes columns.

For one period it is a Gaussian quadrature of an approximate marginal. For several, the range is a
plug-in estimate: its posterior geometric mean. The shrinkage is found anew at each node.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from ..arrays import Array
from ..model.block_averages import BlockAverager
from ..model.component import Context
from ..model.components.spatial_field import SPATIAL
from ..model.samples import sample_points
from ..model.shrinkage import ShrinkagePrior
from ..progress import advance, stage
from ..run_log import RunLog
from ..settings import ModelSettings
from .aggregation import Aggregation
from .hyperparameters import PRECISE, ROUGH, HyperparameterPosterior, IntegrationPoint
from .laplace import State
from .mixture import Mixture
from .posterior import AreaPosterior
from .shrinkage import Evidence, level_spread, matched_variances
from .temporal import TemporalDesign
from .variances import VarianceComponents

# With several periods a point costs much more.
RANGE_POINTS, RANGE_POINTS_OVER_TIME = 3, 1
# In a series of more areas times periods, the SDs are held at their mode too.
MOST_LEVELS_INTEGRATED = 100_000
_SCAN_STEP = np.log(2)
_NEGLIGIBLE = 7.0  # a fall in log posterior beyond which the scan stops
_SLOW_FALL = 1.5  # in one step
_WORTH_ROUNDING = 1e7  # multiplications in a Hessian
_MOST_SHRINKINGS = 8
_SETTLED = 0.002  # a divergence between the coefficients' posteriors that is not worth a refit


def integrate(
    method: Aggregation,
    settings: ModelSettings,
    run_log: RunLog,
    shrinkage: ShrinkagePrior | None = None,
) -> AreaPosterior:
    """The posterior between areas, with the range and the SDs integrated out."""
    search = Search(method, settings, shrinkage)
    with stage(0, 0.55):
        log_ranges, weights, guesses = range_quadrature(search, settings, run_log)
    mixture = Mixture(method, float(np.exp(weights @ log_ranges)), search.temporal)
    lengths = np.full((search.free.sum(), 2), np.nan)
    converged = True
    for done, (log_range, weight, guess) in enumerate(zip(log_ranges, weights, guesses)):
        with stage(0.55 + 0.45 * done / len(weights), 0.55 + 0.45 * (done + 1) / len(weights)):
            mode = search.optimise(log_range, guess, 2e-3)
            is_held = len(mode.laplace.levels) > MOST_LEVELS_INTEGRATED
            points = [(1.0, mode)] if is_held else mode.posterior.integration_points(mode, lengths)
            mixture.add(float(weight), mode, points)
        converged &= method.converged
        del mode, points
    method.converged = converged
    del search
    return mixture.reduced()


class Search:
    """Finds the SDs' mode at one range after another, starting each from the one before."""

    def __init__(
        self, method: Aggregation, settings: ModelSettings, shrinkage: ShrinkagePrior | None = None
    ) -> None:
        self.method, design = method, method.design
        field = design.spatial_field
        self.range_prior = field.range_prior(design)
        samples = sample_points(design.pieces, method.shares, design.study.ground)
        precision = field.at(np.nan).precision
        averager = BlockAverager(samples, field.knots, design.knot_spacing, precision)
        self._context = Context(design, settings, method.information, averager, np.nan)
        self.temporal = TemporalDesign.of(self._context, samples)
        if self.temporal:
            method.model = self.temporal.linear_model(method.likelihood)
        elif design.pieces.area_count * design.width**2 > _WORTH_ROUNDING:
            method.model = replace(method.model, precision=np.float32)
        variances = self._variances(replace(self._context, averager=None))
        fixed = variances.fixed_log_sds(method.link.unit)
        self.free = np.isnan(fixed)
        self.start = np.where(self.free, variances.start(method.overdispersion), fixed)
        self._state: State | None = None
        self._shrinkage, groups = shrinkage or ShrinkagePrior(), len(variances.shrunk)
        self.factors = np.full(groups, 0.05 / max(groups, 1))  # of the shrunk groups

    def _variances(self, context: Context) -> VarianceComponents:
        if self.temporal is None:
            return VarianceComponents.of(context)
        return VarianceComponents.of(context, self.temporal.variances, self.temporal.layout.size)

    def _at(self, log_range: float) -> tuple[HyperparameterPosterior, Array]:
        """The SDs' posterior, and the block averages of the field's basis."""
        context = replace(self._context, range=float(np.exp(log_range)))
        variances = self._variances(context).shrunk_by(self.factors)
        posterior = HyperparameterPosterior(variances, self.free)
        return posterior, context.block_averages.basis  # type: ignore[union-attr]

    def optimise(self, log_range: float, guess: Array, tolerance: float) -> IntegrationPoint:
        """With the method's own aggregation, and by turns with the shrunk groups' factors."""
        method, (posterior, averages) = self.method, self._at(log_range)
        state = method.move_to(float(np.exp(log_range)), self._state)
        # The linearisation at the last range is near enough to start from.
        mode = posterior.optimise_linear(posterior.evaluate(method.model, guess, state), ROUGH)
        for done in range(_MOST_SHRINKINGS):
            if self._shrink(mode) < _SETTLED and done:
                break
            posterior = replace(posterior, variances=posterior.variances.shrunk_by(self.factors))
            guess, state = mode.mode, mode.laplace.state
            del mode
            mode = posterior.optimise(method, guess, state, tolerance)
        self._state, by_knot = mode.laplace.state, method.design.by_knot
        self._discrepancy = (method.columns[:, by_knot] - averages) @ self._state.coefficients[
            by_knot
        ]
        return mode

    def _shrink(self, mode: IntegrationPoint) -> float:
        """Updates the factors. Returns half the squared Mahalanobis distance that means move."""
        laplace, shares = mode.laplace, mode.variances.shrunk
        if not len(shares):
            return 0.0
        group, columns = np.nonzero(shares)
        sds = np.sqrt(shares[group, columns])
        mean = laplace.state.coefficients[columns] / sds
        root = laplace.inverse_factor[:, columns] / sds
        evidence = Evidence.of(mean, root.T @ root, group, self.factors)
        study, levels = self.method.design.study, laplace.marginals
        spread = level_spread(study, lambda k: levels.of(slice(k, None, len(study.sections))))
        self.factors = matched_variances(evidence, self._shrinkage, spread, self.factors)
        precision = evidence.information + np.diag(1 / self.factors[group])
        step = np.linalg.solve(precision, evidence.linear) - mean
        return float(step @ precision @ step) / 2

    def approximate(self, log_range: float, guess: Array, before: _Scanned) -> IntegrationPoint:
        """With block averages, and an offset for what they missed at the last optimised range."""
        posterior, averages = self._at(log_range)
        model = self.method.model.with_columns(np.hstack([self.method.averaging.columns, averages]))
        offset = model.offset + model.to_levels(model.as_sums(self._discrepancy))
        model, coefficients = replace(model, offset=offset), before.state.coefficients
        effects = model.effects_for(before.levels - offset, before.state)
        start = posterior.evaluate(model, guess, State(coefficients, effects))
        return posterior.optimise_linear(start, ROUGH)


@dataclass(frozen=True)
class _Scanned:
    log_density: float  # of the log range, with the SDs integrated out
    log_sds: Array
    is_precise: bool  # whether the field's SD is
    levels: Array
    state: State

    @classmethod
    def of(cls, point: IntegrationPoint, log_prior: float) -> _Scanned:
        sd = np.linalg.norm(point.axes[point.variances.index(SPATIAL)])
        log_density, fit = point.log_integral + log_prior, point.laplace
        return cls(log_density, point.mode, bool(0 < sd < PRECISE), fit.levels, fit.state)


def range_quadrature(
    search: Search, settings: ModelSettings, run_log: RunLog
) -> tuple[Array, Array, Array]:
    """Log ranges that integrate over the range, their weights, and the log SDs to start from."""
    if settings.fixed_range:
        return np.log([settings.fixed_range]), np.ones(1), search.start[None]
    scan = _scan(search)
    scanned = np.array(sorted(scan))
    log_densities = np.array([scan[at].log_density for at in scanned])
    if log_densities.argmax() == 0:
        run_log.warnings.append(
            "The spatial pattern's reach is at its bound, the shortest that is tried. More anchor "
            "points (KNOTS) may show more detail."
        )
    elif log_densities.argmax() == len(scanned) - 1:
        run_log.warnings.append(
            "The spatial pattern's reach is at its bound, the longest that is tried. A broad trend "
            "dominates."
        )
    fine = np.linspace(scanned[0], scanned[-1], 2000)
    interpolated = CubicSpline(scanned, log_densities)(fine)
    density = np.exp(interpolated - interpolated.max())
    # Beyond the areas' width, a longer range with a larger SD predicts much the same. If the data
    # also fix that SD, little is left to integrate.
    best = scanned[log_densities.argmax()]
    barely_matters = scan[best].is_precise and best > np.log(search.method.design.area_width)
    count = RANGE_POINTS_OVER_TIME if search.temporal else RANGE_POINTS - int(barely_matters)
    log_ranges, weights = gauss_rule(fine, density / density.sum(), count)
    guess = make_interp_spline(scanned, [scan[at].log_sds for at in scanned], k=1)
    return log_ranges, weights, guess(log_ranges)


def _scan(search: Search) -> dict[float, _Scanned]:
    """The log posterior at ranges a factor of 2 apart, outwards until it is negligible.

    In the long tail, where it falls slowly, every other range is skipped.
    """
    prior, diagonal = search.range_prior, search.method.design.diagonal
    middle = np.log(2 * prior.short)
    ends = np.log([max(4 * diagonal, 10 * prior.short), prior.short / 20])

    def at(log_range: float, guess: Array, before: _Scanned) -> _Scanned:
        point = search.approximate(log_range, guess, before)
        return _Scanned.of(point, prior.log_density(log_range))

    # The scan has the middle anew, as all its points must share one approximation.
    first = _Scanned.of(search.optimise(middle, search.start, ROUGH), 0)
    scan = {middle: at(middle, first.log_sds, first)}
    for direction, steps in zip((1, -1), (np.abs(ends - middle) / _SCAN_STEP).astype(int)):
        here, done, stride = scan[middle], 0, 1
        # The SDs change steadily with the range, so each guess carries on in step.
        trend = _trend(scan.get(middle + _SCAN_STEP, here), here, 1)
        while done < steps and here.log_density > _highest(scan) - _NEGLIGIBLE:
            advance(len(scan) / (len(scan) + 3))
            stride = min(stride, steps - done)
            done += stride
            log_range, before = middle + direction * done * _SCAN_STEP, here
            here = scan[log_range] = at(log_range, before.log_sds + stride * trend, before)
            trend, fall = _trend(before, here, stride), before.log_density - here.log_density
            stride = 2 if direction > 0 and done > 1 and 0 < fall < _SLOW_FALL * stride else 1
    return scan


def _highest(scan: dict[float, _Scanned]) -> float:
    return max(each.log_density for each in scan.values())


def _trend(before: _Scanned, after: _Scanned, steps: int) -> Array:
    return np.clip((after.log_sds - before.log_sds) / steps, -0.5, 0.5)


def gauss_rule(values: Array, probabilities: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights that share the first 2 count - 1 moments of a discrete distribution.

    They come from the eigenvalues of its Jacobi matrix (Golub and Welsch 1969).
    """
    powers = np.vander(values - values @ probabilities, count, increasing=True)
    polynomials = np.linalg.qr(np.sqrt(probabilities)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh(polynomials.T @ (values[:, None] * polynomials))
    return nodes, vectors[0] ** 2
