"""The default variant between areas: its priors, integrated over."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from ..account import Account
from ..arrays import Array
from ..model import correlations, priors
from ..model.samples import sample_points
from ..model.sketch import AreaMeans, Sketch
from ..progress import advance
from ..settings import ModelSettings
from . import hyperpriors
from .aggregation import Aggregation
from .conditional import Conditional, Point
from .laplace import Laplace, State
from .levels import Levels, Mixture
from .scales import Scales, fixed_log_sds

RANGE_POINTS = 3
_SCAN_STEP = np.log(2)
_NEGLIGIBLE = 7.0  # a fall in log posterior beyond which the scan stops


@dataclass(frozen=True)
class _Scanned:
    log_mass: float
    log_sds: Array


class Search:
    """Visits ranges, starting each from the one before."""

    def __init__(self, method: Aggregation, settings: ModelSettings) -> None:
        self.method, design = method, method.design
        self.prior = hyperpriors.SdPrior.of(design, method.information)
        fixed = fixed_log_sds(design, settings, method.link.unit)
        self.free = np.isnan(fixed)
        self.start = np.where(self.free, self.prior.start(), fixed)
        self.state: State | None = None
        samples = sample_points(design.pieces, method.shares, design.study.ground)
        correlation = correlations.BY_NAME[design.structure.correlation]
        precision = correlations.PRECISION.get(correlation, float)
        self._sketch = Sketch(samples, design.structure.knots, design.knot_spacing, precision)

    def _given(self, log_range: float) -> tuple[Conditional, AreaMeans]:
        design = self.method.design
        means = self._sketch.at(design.field(float(np.exp(log_range))))
        scales = Scales.of(design, priors.PRECISIONS, np.ones(len(means.missed)), means.missed)
        return Conditional(scales, self.prior, self.free), means

    def visit(self, log_range: float, guess: Array, precision: float) -> tuple[Point, float]:
        """With the method's own aggregation. Also gives the field's variance within areas."""
        given, means = self._given(log_range)
        state = self.method.move_to(float(np.exp(log_range)), self.state)
        point = given.settle(self.method, guess, state, precision)
        self.state = point.laplace.state
        self._tilt = point.laplace.model.jacobian[:, self.method.design.by_knot] - means.white
        self._tilt = self._tilt @ self.state.coefficients[self.method.design.by_knot]
        return point, float(means.within.mean())

    def glance(self, log_range: float, guess: Array, before: Laplace) -> Point:
        """With the sketch's means, and what the last visit found that they leave out."""
        given, means = self._given(log_range)
        visited = self.method.model
        jacobian = np.hstack([self.method.averaging.columns, means.white])
        model = replace(
            visited, jacobian=jacobian, offset=visited.offset + visited.slope * self._tilt
        )
        coefficients = before.state.coefficients
        effects = (before.values - model.offset) / model.slope - jacobian @ coefficients
        return given.optimise(given.at(model, guess, State(coefficients, effects)), 0.1)


def likely_ranges(
    search: Search, settings: ModelSettings, account: Account
) -> tuple[Array, Array, Array]:
    """Log ranges that integrate over the range, their weights, and the log SDs to start from."""
    if settings.fixed_range:
        return np.log([settings.fixed_range]), np.ones(1), search.start[None]
    scan = _scan(search)
    log_ranges, weights = _range_rule(scan, account)
    visited = sorted(scan)
    guess = make_interp_spline(visited, [scan[at].log_sds for at in visited], k=1)
    return log_ranges, weights, guess(log_ranges)


def fit_levels(method: Aggregation, settings: ModelSettings, account: Account) -> Levels:
    search = Search(method, settings)
    log_ranges, weights, guesses = likely_ranges(search, settings, account)
    mixture = Mixture(method.design, float(np.exp(weights @ log_ranges)))
    lengths = np.full((search.free.sum(), 2), np.nan)
    for done, (log_range, weight, guess) in enumerate(zip(log_ranges, weights, guesses)):
        advance(0.55 + 0.45 * done / len(weights))
        centre, within = search.visit(log_range, guess, 2e-3)
        points = list(centre.given.integration_points(centre, lengths))
        mixture.add(float(weight), points, method.basis.field, within)
        del centre, points
    del search
    return mixture.levels(method.link.unit)


def _scan(search: Search) -> dict[float, _Scanned]:
    """The log posterior at ranges a factor of 2 apart, outwards until it is negligible."""
    design = search.method.design
    prior = hyperpriors.RangePrior.of(design)
    middle = np.log(2 * prior.short)
    ends = np.log(prior.short / 20), np.log(max(4 * design.diagonal, 10 * prior.short))
    scan: dict[float, _Scanned] = {}
    first = search.visit(middle, search.start, 0.1)[0]
    for direction in (-1, 1):
        last = first.laplace
        log_range = middle + (direction > 0) * _SCAN_STEP
        guess = scan[middle].log_sds if scan else first.log_sds
        before = guess if scan else None
        while ends[0] <= log_range <= ends[1]:
            advance(0.55 * len(scan) / (len(scan) + 3))
            point = search.glance(log_range, guess, last)
            last = point.laplace
            mass = point.log_mass + prior.log_density(log_range)
            scan[log_range] = _Scanned(float(mass), point.log_sds)
            # The SDs change steadily with the range, so the next guess carries on in step.
            drift = 0 if before is None else np.clip(point.log_sds - before, -0.5, 0.5)
            guess, before = point.log_sds + drift, point.log_sds
            del point
            if mass < max(scanned.log_mass for scanned in scan.values()) - _NEGLIGIBLE:
                break
            log_range += direction * _SCAN_STEP
    return scan


def _range_rule(scan: dict[float, _Scanned], account: Account) -> tuple[Array, Array]:
    """Gaussian quadrature for the interpolated posterior of the log range."""
    visited = np.array(sorted(scan))
    masses = np.array([scan[log_range].log_mass for log_range in visited])
    if masses.argmax() in (0, len(masses) - 1):
        end = "longest" if masses.argmax() else "shortest"
        account.warnings.append(
            f"The range is at its bound, the {end} that is tried. "
            + (
                "A broad trend dominates."
                if masses.argmax()
                else "More knots may show more detail."
            )
        )
    fine = np.linspace(visited[0], visited[-1], 2000)
    log_density = CubicSpline(visited, masses)(fine)
    density = np.exp(log_density - log_density.max())
    return gauss_rule(fine, density / density.sum(), RANGE_POINTS)


def gauss_rule(values: Array, chances: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights that share the first 2 count - 1 moments of a discrete distribution."""
    powers = np.vander(values - values @ chances, count, increasing=True)
    polynomials = np.linalg.qr(np.sqrt(chances)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh(polynomials.T @ (values[:, None] * polynomials))
    return nodes, vectors[0] ** 2
