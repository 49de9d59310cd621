"""The calibrated variant: proper priors, integrated over, with the variance that knots miss."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from ..arrays import Array
from ..inputs.account import Account
from ..model.field import Missed
from ..model.posterior import Hyperparameters, Normal, Posterior
from ..model.samples import sample_points
from ..progress import advance
from ..settings import ModelSettings
from . import hyperpriors
from .aggregation import Aggregation
from .components import merge, recentre
from .conditional import Conditional, Point
from .laplace import State
from .scales import ERROR, FIELD, Scales, fixed_log_sds
from .skew import TypicalCell, cell_shape

RANGE_POINTS = 3
_SCAN_STEP = np.log(2)
_NEGLIGIBLE = 7.0  # a fall in log posterior beyond which the scan stops


@dataclass(frozen=True)
class _Scanned:
    log_mass: float
    log_sds: Array


class _Search:
    """Visits ranges, starting each from the one before."""

    missed: Missed  # at the last range

    def __init__(self, method: Aggregation, settings: ModelSettings) -> None:
        self.method, design = method, method.design
        self.samples = sample_points(design.pieces, method.shares, design.study.ground)
        self.prior = hyperpriors.SdPrior.of(design, method.information)
        fixed = fixed_log_sds(design, settings, method.link.unit)
        self.free = np.isnan(fixed)
        self.start = np.where(self.free, self.prior.start(), fixed)
        self.state: State | None = None

    def visit(self, log_range: float, guess: Array, precision: float) -> Point:
        method, design = self.method, self.method.design
        state = method.move_to(float(np.exp(log_range)), self.state)
        self.missed = method.basis.field.missed(self.samples, design.knot_spacing)
        scales = Scales.of(
            design, method.link, hyperpriors.PRECISIONS, np.ones(len(self.samples)), self.missed
        )
        point = Conditional(scales, self.prior, self.free).settle(method, guess, state, precision)
        self.state = point.laplace.state
        return point


def fit_calibrated(method: Aggregation, settings: ModelSettings, account: Account) -> Posterior:
    search = _Search(method, settings)
    if settings.fixed_range:
        log_ranges, weights, guesses = np.log([settings.fixed_range]), np.ones(1), [search.start]
    else:
        scan = _scan(search)
        log_ranges, weights = _range_rule(scan, account)
        visited = sorted(scan)
        guesses = list(
            make_interp_spline(visited, [scan[at].log_sds for at in visited], k=1)(log_ranges)
        )

    components, cells, left_out, log_sds = [], [], [], np.zeros(len(search.start))
    for done, (log_range, weight, guess) in enumerate(zip(log_ranges, weights, guesses)):
        advance(0.55 + 0.45 * done / len(weights))
        centre = search.visit(log_range, guess, 2e-3)
        points = centre.given.integration_points(centre)
        shares = [share for share, _ in points]
        component = merge(float(weight), method.basis.field.range, points, search.missed)
        left_out.append(Normal.mix(shares, [point.laplace.left_out for _, point in points]))
        at_points = np.array([point.log_sds for _, point in points])
        log_sds += weight * (shares @ at_points)
        del points
        component, within = recentre(component, centre, method)
        components.append(component)
        area = Normal(component.area.mean, component.area.variance / method.model.slope**2)
        doubt = np.cov(2 * at_points[:, FIELD], aweights=shares, bias=True)
        cells.append(TypicalCell(area, within, float(doubt)))
        del centre
    sds = np.exp(log_sds) * method.link.unit
    estimates = Hyperparameters(
        float(np.exp(weights @ log_ranges)), float(sds[FIELD]), float(sds[ERROR])
    )
    return Posterior(
        tuple(components),
        estimates,
        Normal.mix(list(weights), left_out),
        cell_shape(method.link, list(weights), cells),
    )


def _scan(search: _Search) -> dict[float, _Scanned]:
    """The log posterior at ranges a factor of 2 apart, outwards until it is negligible."""
    design = search.method.design
    prior = hyperpriors.RangePrior.of(design)
    middle = np.log(2 * prior.short)
    ends = np.log(prior.short / 20), np.log(max(4 * design.diagonal, 10 * prior.short))
    scan: dict[float, _Scanned] = {}
    for direction in (-1, 1):
        log_range = middle + (direction > 0) * _SCAN_STEP
        guess = scan[middle].log_sds if scan else search.start
        before = guess if scan else None
        while ends[0] <= log_range <= ends[1]:
            advance(0.55 * len(scan) / (len(scan) + 3))
            point = search.visit(log_range, guess, 0.1)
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
