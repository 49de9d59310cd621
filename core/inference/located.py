"""Located cases, added to the posterior that the areas' totals give.

Given its area's total, a case falls in a piece by the contrasts alone, so no case counts twice.
Each area's u is eliminated by a Schur complement, as its effect is between areas.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg
from scipy.special import logsumexp, softmax

from ..account import Account
from ..arrays import Array, applied, blocks, combined, row_dots, turned
from ..model.design import Design
from ..model.detail_posterior import DetailPosterior, Evidence, Unresolved
from ..model.distributions import Joint, Normal
from ..model.interior import Interior, Interiors, narrowed, root
from ..model.links import Log
from ..model.priors import Within
from ..model.samples import thin_each
from ..progress import advance, stage
from ..threads import in_threads

PIECES_PER_NODE = 12  # in the sample that stands for an area's other pieces
_LONGEST_STEP = 1.5
_TOLERANCE = 0.01
_MOST_STEPS = 40
_LEARNING_STEPS = (1, 3, 5, 7)
_LOG_FACTORS = np.arange(-9, 9.1, 0.5)


class _Sites:
    """The cases of a stack of areas, with their log likelihood taken as quadratic around `at`."""

    def __init__(
        self, interior: Interior, cases: Array, nodes: int, candidates: list[Unresolved]
    ) -> None:
        peopled, sizes = interior.shares > 0, np.ptp(interior.own, axis=1, keepdims=True) + 1
        cases, wanted = cases[interior.own] * peopled, (interior.shares + 1 / sizes) / 2
        chances = np.where(cases > 0, 1, PIECES_PER_NODE * nodes * wanted * peopled)
        chosen, stands_for = thin_each(chances, interior.dithered)
        taken = np.arange(len(chosen))[:, None], chosen
        rows, shares = interior.rows[taken].astype(float), interior.shares[taken] * stands_for
        self._log_shares = np.log(shares + 1e-300)
        self._rows = rows - combined(softmax(self._log_shares, axis=1), rows)[:, None]
        self._total = cases.sum(axis=1, keepdims=True)
        self._sums = combined(cases[taken] * (stands_for > 0), self._rows)
        self.areas, self.nodes = interior.area, interior.at_nodes
        self.at = self._mean = interior.mean
        self.loading, of_field = (
            interior.loading.astype(np.float32),
            interior.loading[:, self.nodes],
        )
        self._of_field = root(of_field @ turned(of_field))
        self._roots = {each.reaches: root(interior.covariance(each)) for each in candidates}
        self._linearise()

    def _linearise(self) -> None:
        self._shares = shares = softmax(self._log_shares + applied(self._rows, self.at), axis=1)
        mean = combined(shares, self._rows)
        scaled = (self._rows - mean[:, None]) * np.sqrt(self._total * shares)[..., None]
        self.information = turned(scaled) @ scaled
        self.pull = self._sums - self._total * mean + applied(self.information, self.at)

    def of_normals(self, unresolved: Unresolved) -> tuple[Array, Array]:
        """The information and the pull on the joint normals, with u integrated out."""
        nodes, factor = self.nodes, unresolved.factor[self.areas, None, None]
        prior = np.sqrt(factor) * self._roots[unresolved.reaches]
        self._narrowed = narrowed(prior, self.information[:, nodes, nodes])
        taken = self.information[..., nodes] @ self._narrowed
        pull = self.pull - applied(self.information, self._mean)
        pull -= applied(taken, combined(pull[:, nodes], self._narrowed))
        loading = self.loading.astype(float)
        weighted = (self.information - taken @ turned(taken)) @ loading
        loading, weighted = (part.reshape(pull.size, -1) for part in (loading, weighted))
        return loading.T @ weighted, pull.ravel() @ loading

    def step(self, normals: Array) -> float:
        """Towards the mode. Returns how far that is, in the log rate."""
        mode = self._mean + self.loading @ normals.astype(np.float32)
        pull = (self.pull - applied(self.information, mode))[:, self.nodes]
        mode[:, self.nodes] += applied(self._narrowed, combined(pull, self._narrowed))
        distance = np.abs(applied(self._rows, mode - self.at)).max(axis=1, keepdims=True)
        self.at = self.at + (mode - self.at) * _LONGEST_STEP / np.maximum(distance, _LONGEST_STEP)
        self._linearise()
        return float(distance.max())

    def log_likelihoods(self) -> Array:
        """Given the slopes, and with f integrated out. Of shape (areas, candidates, factors)."""
        nodes, first = self.nodes, self.nodes.start
        whole, with_slopes = self.information[:, nodes, nodes], self.information[:, nodes, :first]
        pull = self.pull[:, nodes] - applied(with_slopes, self.at[:, :first])
        of_field = narrowed(self._of_field, whole)
        of_field = of_field @ turned(of_field)
        information, field = whole - whole @ of_field @ whole, applied(of_field, pull)
        pull = pull - applied(whole, field)
        found = []
        for prior in self._roots.values():
            sizes, directions = np.linalg.eigh(turned(prior) @ information @ prior)
            axes = prior @ directions
            pulls, sizes = combined(pull, axes), np.maximum(sizes, 0)
            u = axes @ (pulls[..., None] / (np.exp(-_LOG_FACTORS) + sizes[..., None]))
            moves = u - of_field @ whole @ u + (field - self.at[:, nodes])[..., None]
            found.append(_log_evidence(_LOG_FACTORS, sizes, pulls) + self._beyond_quadratic(moves))
        return np.stack(found, axis=1)

    def _beyond_quadratic(self, moves: Array) -> Array:
        """What the true log likelihood adds, at these moves of the nodes.

        A case among few people pulls hard and curves little, so the quadratic alone would promise
        a boundless gain from a spike.
        """
        changes = self._rows[..., self.nodes].astype(np.float32) @ moves.astype(np.float32)
        changes -= combined(self._shares, changes)[:, None]
        quadratic = row_dots(
            turned(moves), turned(self.information[:, self.nodes, self.nodes] @ moves)
        )
        return quadratic / 2 - self._total * Log().pooled(changes.astype(float), self._shares)


def _log_evidence(log_factors: Array, sizes: Array, pulls: Array) -> Array:
    """Of independent quadratic log likelihoods, under normal priors of each of these variances."""
    factors = np.exp(log_factors)[:, None]
    gain = 1 + factors * np.maximum(sizes, 0)[..., None, :]
    return (factors * pulls[..., None, :] ** 2 / gain - np.log(gain)).sum(axis=-1) / 2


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
    own_slopes = slice(design.width, len(posterior.joint.mean) - 1)
    unresolved = posterior.unresolved
    candidates = [replace(unresolved, reaches=reaches) for reaches in prior.reaches]
    with stage(0, 0.2):
        interiors = Interiors(design, posterior, pattern, areas)
        sites = in_threads(
            lambda stack: _Sites(interiors.build(stack), cases, posterior.nodes, candidates),
            interiors.stacks(),
            reports=True,
        )
    for step in range(_MOST_STEPS):
        advance(0.2 + 0.8 * step / (step + 4))
        if step in _LEARNING_STEPS:
            unresolved = _learn_unresolved(sites, posterior.unresolved, prior)
        normals = _solve(sites, unresolved, own_slopes, prior)[0]
        distance = max(in_threads(partial(_Sites.step, normals=normals), sites))
        if distance < _TOLERANCE and step >= _LEARNING_STEPS[1]:
            break
    else:
        account.warnings.append(
            "The fit to the located cases did not converge, so do not rely on this map. Check the "
            "points, or fit without them."
        )
    joint = _updated(posterior.joint, *_solve(sites, unresolved, own_slopes, prior))
    evidence = _evidence(sites, sites[0].nodes.start + posterior.nodes, float(cases.sum()))
    return replace(posterior, joint=joint, unresolved=unresolved, evidence=evidence)


def _solve(
    sites: list[_Sites], unresolved: Unresolved, own_slopes: slice, prior: Within
) -> tuple[Array, Array]:
    """The mean of the joint normals, and a root of their covariance."""
    count = sites[0].loading.shape[-1]
    precision, pull = np.eye(count), np.zeros(count)
    for some in blocks(len(sites), count**2, 1 << 23):
        for added, pulled in in_threads(lambda site: site.of_normals(unresolved), sites[some]):
            precision += added
            pull += pulled

    # The slopes' own variance has a heavy tail, so that enough cases can overrule the totals.
    picked = np.eye(count)[:, own_slopes]
    if picked.size:
        solved = linalg.cho_solve(linalg.cho_factor(precision, lower=True), picked)
        marginal = np.linalg.inv(solved[own_slopes])
        sizes, directions = np.linalg.eigh(marginal - np.eye(len(marginal)))
        log_factors = np.arange(-9, 15, 0.25)
        evidence = _log_evidence(log_factors, sizes, pull @ solved @ marginal @ directions)
        chances = softmax(evidence + _log_lognormal(log_factors, prior.own_slope_doubt**2))
        precision += picked @ picked.T * (1 / (chances @ np.exp(log_factors)) - 1)
    factor = linalg.lapack.dtrtri(linalg.cholesky(precision, lower=True), lower=1)[0].T
    return factor @ (pull @ factor), factor


def _learn_unresolved(sites: list[_Sites], before: Unresolved, prior: Within) -> Unresolved:
    """The likeliest reaches, and the posterior of each area's factor with the shared one's."""
    found = np.concatenate(in_threads(_Sites.log_likelihoods, sites))
    peaks = np.max(found, axis=(1, 2), keepdims=True)
    likelihoods = np.exp(np.maximum(found - peaks, -300)).swapaxes(0, 1)  # reaches, sites, factors
    given_shared = np.exp(_log_lognormal(_LOG_FACTORS - _LOG_FACTORS[:, None], prior.unevenness**2))
    by_site = likelihoods @ given_shared.T
    shared_variance = max(before.doubt[0] ** 2 - prior.unevenness**2, 1e-3)
    shared = np.log(by_site).sum(axis=1) + _log_lognormal(_LOG_FACTORS, shared_variance)
    best = (logsumexp(shared, axis=1) - prior.roughness_cost * np.arange(len(shared))).argmax()

    of_shared = softmax(shared[best])
    chances = np.tile(of_shared @ given_shared, (len(before.factor), 1))
    areas = np.concatenate([site.areas for site in sites])
    chances[areas] = likelihoods[best] * ((of_shared / by_site[best]) @ given_shared)
    variance = chances @ _LOG_FACTORS**2 - (chances @ _LOG_FACTORS) ** 2
    factor, doubt = chances @ np.exp(_LOG_FACTORS), np.sqrt(np.maximum(variance, 0))
    return replace(before, reaches=prior.reaches[best], factor=factor, doubt=doubt)


def _updated(joint: Joint, normals: Array, factor: Array) -> Joint:
    before = joint.loading.astype(float)
    loading = before @ factor
    noise = np.maximum(joint.area.variance - row_dots(before, before), 0)
    area = Normal(joint.area.mean + before @ normals, noise + row_dots(loading, loading))
    mean = joint.mean + joint.factor @ normals
    return Joint(mean, joint.factor @ factor, area, loading.astype(np.float32))


def _evidence(sites: list[_Sites], size: int, cases: float) -> Evidence:
    areas = np.sort(np.concatenate([site.areas for site in sites]))
    information, pull = np.zeros((len(areas), size, size)), np.zeros((len(areas), size))
    for site in sites:
        places, own = np.searchsorted(areas, site.areas), site.pull.shape[1]
        information[places, :own, :own], pull[places, :own] = site.information, site.pull
    return Evidence(areas, information, pull, cases)
