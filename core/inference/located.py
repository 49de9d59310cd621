"""Located cases, added to the posterior that the areas' totals give.

Given its area's total, a case falls in a piece by the contrasts alone, so no case counts twice.
Each area's u is eliminated by a Schur complement, as its effect is between areas.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.special import logsumexp, softmax

from ..account import Account
from ..arrays import Array, row_dots
from ..model.design import Design
from ..model.detail_posterior import DetailPosterior, Evidence, Unresolved
from ..model.distributions import Joint, Normal
from ..model.interior import Interior, Interiors, narrowed, root
from ..model.priors import Within
from ..model.samples import thin
from ..progress import advance, checkpoint, stage

PIECES_PER_NODE = 12  # in the sample that stands for an area's other pieces
_LONGEST_STEP = 1.5
_TOLERANCE = 0.01
_MOST_STEPS = 40
_LEARNING_STEPS = (1, 3, 5, 7)
_LOG_FACTORS = np.arange(-9, 9.1, 0.5)


class _Site:
    """One area's cases, with their log likelihood taken as quadratic around `at`."""

    def __init__(self, interior: Interior, cases: Array, nodes: int) -> None:
        wanted = PIECES_PER_NODE * nodes * (interior.shares + 1 / len(cases)) / 2
        chances = np.where(cases > 0, 1, np.minimum(wanted, 1) * (interior.shares > 0))
        chosen = thin(chances, interior.dithered)
        rows = interior.rows[chosen].astype(float)
        self._log_shares = np.log(interior.shares[chosen] / chances[chosen])
        self._rows = rows - softmax(self._log_shares) @ rows
        self._total, self._sums = cases.sum(), cases[chosen] @ self._rows
        self.interior = replace(
            interior, rows=rows[:0], loading=interior.loading.astype(np.float32)
        )
        self.at, self.nodes = interior.mean, interior.at_nodes
        self._of_field = root(interior.loading[self.nodes] @ interior.loading[self.nodes].T)
        self._linearise()

    def _linearise(self) -> None:
        shares = softmax(self._log_shares + self._rows @ self.at)
        mean = shares @ self._rows
        scaled = (self._rows - mean) * np.sqrt(self._total * shares)[:, None]
        self.information = scaled.T @ scaled
        self.pull = self._sums - self._total * mean + self.information @ self.at

    def expect(self, unresolved: Unresolved) -> None:
        self._prior_root = root(self.interior.covariance(unresolved))

    def without_u(self) -> tuple[Array, Array]:
        """The information and the pull on the departure from the prior mean, with u integrated."""
        self._narrowed = narrowed(self._prior_root, self.information[self.nodes, self.nodes])
        taken = self.information[:, self.nodes] @ self._narrowed
        pull = self.pull - self.information @ self.interior.mean
        return self.information - taken @ taken.T, pull - taken @ (
            pull[self.nodes] @ self._narrowed
        )

    def step(self, normals: Array) -> float:
        """Towards the mode. Returns how far that is, in the log rate."""
        mode = self.interior.mean + self.interior.loading @ normals.astype(np.float32)
        pull = (self.pull - self.information @ mode)[self.nodes]
        mode[self.nodes] += self._narrowed @ (pull @ self._narrowed)
        distance = float(np.abs(self._rows @ (mode - self.at)).max())
        self.at = self.at + (mode - self.at) * _LONGEST_STEP / max(distance, _LONGEST_STEP)
        self._linearise()
        return distance

    def log_likelihoods(self, candidates: list[Unresolved]) -> Array:
        """Of each factor on each candidate's variances, given the slopes, and with f integrated."""
        first, information = self.nodes.start, self.information[self.nodes, self.nodes]
        pull = self.pull[self.nodes] - self.information[self.nodes, :first] @ self.at[:first]
        of_field = narrowed(self._of_field, information)
        taken = information @ of_field
        information, pull = information - taken @ taken.T, pull - taken @ (pull @ of_field)
        found, factors = [], np.exp(_LOG_FACTORS)[:, None]
        for candidate in candidates:
            prior = root(self.interior.covariance(candidate))
            sizes, directions = np.linalg.eigh(prior.T @ information @ prior)
            found.append(_log_evidence(factors, sizes, pull @ prior @ directions))
        return np.array(found)


def _log_evidence(factors: Array, sizes: Array, pulls: Array) -> Array:
    """Of independent quadratic log likelihoods, under normal priors of each of these variances."""
    gain = 1 + factors * np.maximum(sizes, 0)
    return (factors * pulls**2 / gain - np.log(gain)).sum(axis=1) / 2


def _log_lognormal(log_factors: Array, variance: float) -> Array:
    """Of mean 1, as chances along the last axis."""
    density = -((log_factors + variance / 2) ** 2) / (2 * variance)
    return density - logsumexp(density, axis=-1, keepdims=True)


def add_located(
    design: Design,
    posterior: DetailPosterior,
    pattern: Array,
    cases: Array,
    prior: Within,
    account: Account,
) -> DetailPosterior:
    """`cases` are the located ones in each piece."""
    areas = np.flatnonzero(design.pieces.area_sums(cases) > 0)
    if not len(areas):
        return posterior
    with stage(0, 0.2):
        interiors = Interiors(design, posterior, pattern, areas).each()
        sites = [_Site(interior, cases[interior.own], posterior.nodes) for interior in interiors]
    sites.sort(key=lambda site: int(site.interior.area))
    own_slopes = slice(design.width, len(posterior.joint.mean) - 1)
    unresolved = posterior.unresolved
    for step in range(_MOST_STEPS):
        advance(0.2 + 0.8 * step / (step + 4))
        if step in _LEARNING_STEPS:
            unresolved = _learn_unresolved(sites, posterior.unresolved, prior)
        if step == 0 or step in _LEARNING_STEPS:
            for site in sites:
                site.expect(unresolved)
        normals = _solve(sites, own_slopes, prior)[0]
        distance = max(site.step(normals) for site in sites)
        if distance < _TOLERANCE and step >= _LEARNING_STEPS[1]:
            break
    else:
        account.warnings.append(
            "The fit to the located cases did not converge, so do not rely on this map. Check the "
            "points, or fit without them."
        )
    joint = _updated(posterior.joint, *_solve(sites, own_slopes, prior))
    evidence = _evidence(sites, sites[0].nodes.start + posterior.nodes, float(cases.sum()))
    return replace(posterior, joint=joint, unresolved=unresolved, evidence=evidence)


def _solve(sites: list[_Site], own_slopes: slice, prior: Within) -> tuple[Array, Array]:
    """The mean of the joint normals, and a root of their covariance."""
    count = sites[0].interior.loading.shape[1]
    precision, pull = np.eye(count), np.zeros(count)
    for start in range(0, len(sites), 64):
        checkpoint()
        loadings, weighted = [], []
        for site in sites[start : start + 64]:
            information, own_pull = site.without_u()
            loadings.append(site.interior.loading.astype(float))
            weighted.append(information @ loadings[-1])
            pull += own_pull @ loadings[-1]
        precision += np.vstack(loadings).T @ np.vstack(weighted)

    # The slopes' own variance has a heavy tail, so that enough cases can overrule the totals.
    picked = np.eye(count)[:, own_slopes]
    if picked.size:
        solved = linalg.cho_solve(linalg.cho_factor(precision, lower=True), picked)
        marginal = np.linalg.inv(solved[own_slopes])
        sizes, directions = np.linalg.eigh(marginal - np.eye(len(marginal)))
        log_factors = np.arange(-9, 15, 0.25)
        evidence = _log_evidence(
            np.exp(log_factors)[:, None], sizes, pull @ solved @ marginal @ directions
        )
        chances = softmax(evidence + _log_lognormal(log_factors, prior.own_slope_doubt**2))
        precision += picked @ picked.T * (1 / (chances @ np.exp(log_factors)) - 1)
    factor = linalg.lapack.dtrtri(linalg.cholesky(precision, lower=True), lower=1)[0].T
    return factor @ (pull @ factor), factor


def _learn_unresolved(sites: list[_Site], before: Unresolved, prior: Within) -> Unresolved:
    """The likeliest reaches, and the posterior of each area's factor with the shared one's."""
    candidates = [replace(before, reaches=reaches) for reaches in prior.reaches]
    found = []
    for site in sites:
        checkpoint()
        found.append(site.log_likelihoods(candidates))
    peaks = np.max(found, axis=(1, 2), keepdims=True)
    likelihoods = np.exp(np.maximum(found - peaks, -300)).swapaxes(0, 1)  # reaches, sites, factors
    given_shared = np.exp(_log_lognormal(_LOG_FACTORS - _LOG_FACTORS[:, None], prior.unevenness**2))
    by_site = likelihoods @ given_shared.T
    shared_variance = max(before.doubt[0] ** 2 - prior.unevenness**2, 1e-3)
    shared = np.log(by_site).sum(axis=1) + _log_lognormal(_LOG_FACTORS, shared_variance)
    best = (logsumexp(shared, axis=1) - prior.roughness_cost * np.arange(len(shared))).argmax()

    of_shared = softmax(shared[best])
    chances = np.tile(of_shared @ given_shared, (len(before.factor), 1))
    areas = [site.interior.area for site in sites]
    chances[areas] = likelihoods[best] * ((of_shared / by_site[best]) @ given_shared)
    variance = chances @ _LOG_FACTORS**2 - (chances @ _LOG_FACTORS) ** 2
    factor, doubt = chances @ np.exp(_LOG_FACTORS), np.sqrt(np.maximum(variance, 0))
    return replace(candidates[best], factor=factor, doubt=doubt)


def _updated(joint: Joint, normals: Array, factor: Array) -> Joint:
    before = joint.loading.astype(float)
    loading = before @ factor
    noise = np.maximum(joint.area.variance - row_dots(before, before), 0)
    area = Normal(joint.area.mean + before @ normals, noise + row_dots(loading, loading))
    mean = joint.mean + joint.factor @ normals
    return Joint(mean, joint.factor @ factor, area, loading.astype(np.float32))


def _evidence(sites: list[_Site], size: int, cases: float) -> Evidence:
    information, pull = np.zeros((len(sites), size, size)), np.zeros((len(sites), size))
    for k, site in enumerate(sites):
        own = len(site.pull)
        information[k, :own, :own], pull[k, :own] = site.information, site.pull
    return Evidence(np.array([site.interior.area for site in sites]), information, pull, cases)
