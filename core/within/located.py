"""Located cases, added to the posterior that the areas' outcomes give.

Given its area's total, a case falls in a piece by the contrasts alone, so no case counts twice.
With n the located cases in each piece and N their sum, an area's log likelihood is multinomial:

    n' rows w - N log(sum v exp(rows w))

Where few people are mapped, both n and v are weighted by the map's reliability there. A few cases
then say little, and many still show the true rate.

Newton's method replaces it by a Gaussian site in each area. Each area's u is eliminated by a Schur
complement, as its effect is between areas. The prior of u is updated along the way, by empirical
Bayes on a grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg
from scipy.special import logsumexp, softmax

from ..arrays import Array, blocks, matvec, row_dots, transpose, vecmat
from ..distributions import MultivariateNormal, Normal, covariance_root
from ..inference.posterior import Levels
from ..inputs.points.reliability import reliability
from ..likelihoods.links import Log
from ..model.design import Design
from ..model.samples import thin_each
from ..progress import advance, stage
from ..run_log import RunLog
from ..threads import in_threads
from .basis import AreaBases, AreaBasis
from .posterior import GaussianSites, Posterior, ResidualField
from .predictor import posterior_root
from .prior import WithinHyperprior

PIECES_PER_NODE = 12  # in the sample that stands for an area's other pieces
_LONGEST_STEP = 1.5
_TOLERANCE = 0.01
_MOST_STEPS = 40
_MOST_ROUNDED = 1e6  # cases, up to which all steps but the last are in single precision
_LEARNING_STEPS = (1, 3, 5, 7)
_LOG_FACTORS = np.arange(-9, 9.1, 0.5)


class _Sites:
    """The cases of a stack of areas, with their log likelihood taken as quadratic around `at`."""

    def __init__(
        self,
        basis: AreaBasis,
        cases: Array,
        weights: Array,
        nodes: int,
        candidates: list[ResidualField],
    ) -> None:
        peopled, sizes = basis.shares > 0, np.ptp(basis.own, axis=1, keepdims=True) + 1
        cases, wanted = cases[basis.own] * peopled, (basis.shares + 1 / sizes) / 2
        probabilities = np.where(cases > 0, 1, PIECES_PER_NODE * nodes * wanted * peopled)
        chosen, stands_for = thin_each(probabilities, basis.dithered)
        taken = np.arange(len(chosen))[:, None], chosen
        weights = weights[basis.own][taken] * (stands_for > 0)
        cases, shares = cases[taken] * weights, basis.shares[taken] * stands_for * weights
        rows = basis.rows[taken].astype(float)
        self._log_shares = np.log(shares + 1e-300)
        self._rows = rows - vecmat(softmax(self._log_shares, axis=1), rows)[:, None]
        self._total = cases.sum(axis=1, keepdims=True)
        self._sums = vecmat(cases, self._rows)
        self.areas, self.nodes = basis.area, basis.at_nodes
        self.at = self._mean = basis.mean
        self.loading, of_field = (
            basis.loading.astype(np.float32),
            basis.loading[:, self.nodes],
        )
        self._of_field = covariance_root(of_field @ transpose(of_field))
        self._roots = {each.ranges: covariance_root(basis.covariance(each)) for each in candidates}
        self._linearise()

    def _linearise(self) -> None:
        self._shares = shares = softmax(self._log_shares + matvec(self._rows, self.at), axis=1)
        mean = vecmat(shares, self._rows)
        scaled = (self._rows - mean[:, None]) * np.sqrt(self._total * shares)[..., None]
        self.information = transpose(scaled) @ scaled
        self.linear = self._sums - self._total * mean + matvec(self.information, self.at)

    def of_normals(self, residual: ResidualField, precision: type) -> tuple[Array, Array]:
        """The information and the score on the shared normals, with u integrated out."""
        nodes, factor = self.nodes, residual.factor[self.areas, None, None]
        prior = np.sqrt(factor) * self._roots[residual.ranges]
        self._root = posterior_root(prior, self.information[:, nodes, nodes])
        taken = self.information[..., nodes] @ self._root
        score = self.linear - matvec(self.information, self._mean)
        score -= matvec(taken, vecmat(score[:, nodes], self._root))
        root = covariance_root(self.information - taken @ transpose(taken))
        loading: Array = self.loading.astype(precision, copy=False)
        half = (transpose(root).astype(precision) @ loading).reshape(score.size, -1)
        return half.T @ half, vecmat(score.ravel(), loading.reshape(score.size, -1))

    def step(self, normals: Array) -> float:
        """Towards the mode. Returns how far that is, in the log rate."""
        mode = self._mean + self.loading @ normals.astype(np.float32)
        score = (self.linear - matvec(self.information, mode))[:, self.nodes]
        mode[:, self.nodes] += matvec(self._root, vecmat(score, self._root))
        distance = np.abs(matvec(self._rows, mode - self.at)).max(axis=1, keepdims=True)
        self.at = self.at + (mode - self.at) * _LONGEST_STEP / np.maximum(distance, _LONGEST_STEP)
        self._linearise()
        return float(distance.max())

    def log_likelihoods(self, candidates: Sequence[tuple[float, ...]]) -> Array:
        """Given the slopes, and with f integrated out. Of shape (areas, candidates, factors)."""
        nodes, first = self.nodes, self.nodes.start
        whole, with_slopes = self.information[:, nodes, nodes], self.information[:, nodes, :first]
        score = self.linear[:, nodes] - matvec(with_slopes, self.at[:, :first])
        of_field = posterior_root(self._of_field, whole)
        of_field = of_field @ transpose(of_field)
        information, field = whole - whole @ of_field @ whole, matvec(of_field, score)
        score = score - matvec(whole, field)
        found = []
        for prior in map(self._roots.__getitem__, candidates):
            sizes, directions = np.linalg.eigh(transpose(prior) @ information @ prior)
            axes = prior @ directions
            scores, sizes = vecmat(score, axes), np.maximum(sizes, 0)
            u = axes @ (scores[..., None] / (np.exp(-_LOG_FACTORS) + sizes[..., None]))
            moves = u - of_field @ whole @ u + (field - self.at[:, nodes])[..., None]
            found.append(_log_marginal(_LOG_FACTORS, sizes, scores) + self._beyond_quadratic(moves))
        return np.stack(found, axis=1)

    def _beyond_quadratic(self, moves: Array) -> Array:
        """What the true log likelihood adds, at these moves of the nodes.

        A case among few people has a large score and little information, so the quadratic alone
        would predict a boundless gain from a spike.
        """
        changes = self._rows[..., self.nodes].astype(np.float32) @ moves.astype(np.float32)
        changes -= vecmat(self._shares, changes)[:, None]
        quadratic = row_dots(
            transpose(moves), transpose(self.information[:, self.nodes, self.nodes] @ moves)
        )
        return quadratic / 2 - self._total * Log().aggregate(changes, self._shares)


def _log_marginal(log_factors: Array, sizes: Array, scores: Array) -> Array:
    """Of independent quadratic log likelihoods, under normal priors of each of these variances."""
    factors = np.exp(log_factors)[:, None]
    gain = 1 + factors * np.maximum(sizes, 0)[..., None, :]
    return (factors * scores[..., None, :] ** 2 / gain - np.log(gain)).sum(axis=-1) / 2


def _log_lognormal(log_factors: Array, variance: float) -> Array:
    """Of mean 1, as probabilities along the last axis."""
    density = -((log_factors + variance / 2) ** 2) / (2 * variance)
    return density - logsumexp(density, axis=-1, keepdims=True)


def add_located(
    design: Design,
    posterior: Posterior,
    cases: Array,
    prior: WithinHyperprior,
    run_log: RunLog,
) -> Posterior:
    """`cases` are the located ones in each piece, and lie only where people live."""
    areas = np.flatnonzero(design.pieces.area_sums(cases) > 0)
    if not len(areas):
        return posterior
    own_slopes = posterior.slopes
    residual = posterior.residual
    candidates = [replace(residual, ranges=ranges) for ranges in prior.ranges]
    with stage(0, 0.2):
        bases, weights = AreaBases(design, posterior, areas), reliability(design.study)
        sites = in_threads(
            lambda stack: _Sites(bases.build(stack), cases, weights, posterior.nodes, candidates),
            bases.stacks(),
            reports=True,
        )
    tried, rough = prior.ranges, np.float32 if cases.sum() < _MOST_ROUNDED else float
    for step in range(_MOST_STEPS):
        advance(0.2 + 0.8 * step / (step + 4))
        if step in _LEARNING_STEPS:
            residual = _learn_residual(sites, posterior.residual, prior, tried)
            best = prior.ranges.index(residual.ranges)
            tried = prior.ranges[max(best - 1, 0) : best + 2]  # Later steps move it little.
        normals = _solve(sites, residual, own_slopes, prior, rough)[0]
        distance = max(in_threads(partial(_Sites.step, normals=normals), sites))
        if distance < _TOLERANCE and step >= _LEARNING_STEPS[1]:
            break
    else:
        run_log.warnings.append(
            "The fit to the located cases did not converge, so do not rely on this map. Check the "
            "points, or fit without them."
        )
    posterior = _updated(posterior, *_solve(sites, residual, own_slopes, prior, float))
    gathered = _gathered(sites, sites[0].nodes.start + posterior.nodes, float(cases.sum()))
    return replace(posterior, residual=residual, sites=gathered)


def _solve(
    sites: list[_Sites],
    residual: ResidualField,
    own_slopes: slice,
    prior: WithinHyperprior,
    products: type,
) -> tuple[Array, Array]:
    """The mean of the shared normals, and a root of their covariance."""
    count = sites[0].loading.shape[-1]
    precision, score = np.eye(count), np.zeros(count)
    for some in blocks(len(sites), count**2, 1 << 23):
        for added, scored in in_threads(
            lambda site: site.of_normals(residual, products), sites[some]
        ):
            precision += added
            score += scored

    # The slopes' own variance has a heavy tail, so that enough cases can overrule the totals.
    picked = np.eye(count)[:, own_slopes]
    if picked.size:
        solved = linalg.cho_solve(linalg.cho_factor(precision, lower=True), picked)
        marginal = np.linalg.inv(solved[own_slopes])
        sizes, directions = np.linalg.eigh(marginal - np.eye(len(marginal)))
        log_factors = np.arange(-9, 15, 0.25)
        log_marginal = _log_marginal(log_factors, sizes, score @ solved @ marginal @ directions)
        probabilities = softmax(
            log_marginal + _log_lognormal(log_factors, prior.own_slope_log_sd**2)
        )
        precision += picked @ picked.T * (1 / (probabilities @ np.exp(log_factors)) - 1)
    factor = linalg.lapack.dtrtri(linalg.cholesky(precision, lower=True), lower=1)[0].T
    return factor @ (score @ factor), factor


def _learn_residual(
    sites: list[_Sites],
    before: ResidualField,
    prior: WithinHyperprior,
    tried: Sequence[tuple[float, ...]],
) -> ResidualField:
    """The likeliest ranges, and the posterior of each area's factor with the shared one's."""
    found = np.concatenate(in_threads(lambda site: site.log_likelihoods(tried), sites))
    peaks = np.max(found, axis=(1, 2), keepdims=True)
    likelihoods = np.exp(np.maximum(found - peaks, -300)).swapaxes(0, 1)  # ranges, sites, factors
    given_shared = np.exp(
        _log_lognormal(_LOG_FACTORS - _LOG_FACTORS[:, None], prior.area_log_sd**2)
    )
    by_site = likelihoods @ given_shared.T
    shared_variance = max(before.log_sd[0] ** 2 - prior.area_log_sd**2, 1e-3)
    shared = np.log(by_site).sum(axis=1) + _log_lognormal(_LOG_FACTORS, shared_variance)
    best = (logsumexp(shared, axis=1) - prior.range_penalty * np.arange(len(shared))).argmax()

    of_shared = softmax(shared[best])
    probabilities = np.tile(of_shared @ given_shared, (len(before.factor), 1))
    areas = np.concatenate([site.areas for site in sites])
    probabilities[areas] = likelihoods[best] * ((of_shared / by_site[best]) @ given_shared)
    variance = probabilities @ _LOG_FACTORS**2 - (probabilities @ _LOG_FACTORS) ** 2
    factor, log_sd = probabilities @ np.exp(_LOG_FACTORS), np.sqrt(np.maximum(variance, 0))
    return replace(before, ranges=tried[best], factor=factor, log_sd=log_sd)


def _updated(posterior: Posterior, mean: Array, root: Array) -> Posterior:
    """Given that the shared normals are now `mean` plus `root` times new ones."""

    def levels_of(levels: Levels) -> Levels:
        before, temporal = np.hsplit(levels.loading.astype(float), [len(mean)])
        loading = np.hstack([before @ root, temporal])
        variance = levels.own_variance + row_dots(loading, loading)
        return Levels(Normal(levels.marginal.mean + before @ mean, variance), loading.astype("f4"))

    old = posterior.coefficients
    return replace(
        posterior,
        coefficients=MultivariateNormal(old.mean + old.factor @ mean, old.factor @ root),
        periods=tuple(replace(each, levels=levels_of(each.levels)) for each in posterior.periods),
    )


def _gathered(sites: list[_Sites], size: int, cases: float) -> GaussianSites:
    areas = np.sort(np.concatenate([site.areas for site in sites]))
    information, linear = np.zeros((len(areas), size, size)), np.zeros((len(areas), size))
    for site in sites:
        places, own = np.searchsorted(areas, site.areas), site.linear.shape[1]
        information[places, :own, :own], linear[places, :own] = site.information, site.linear
    return GaussianSites(areas, information, linear, cases)
