"""The posterior of the predictor in the pieces of one area, or of a stack of areas.

In a period, eta = L + rows @ w + c. It is linearised at the posterior mean, where c falls by the
mean of `rows @ w` over the area's expected cases. `marginals` adds what that leaves out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, diagonal, matvec, row_dots, transpose, vecmat
from ..distributions import Normal, covariance_root
from ..inference.posterior import Levels
from ..likelihoods.links import Link
from ..model.design import Design
from .basis import AreaBasis
from .kriging import Kriging
from .posterior import GaussianSites, Posterior


class NodePosterior:
    """Of w, which is time-invariant: mean + loading z + root z', for the area's own normals z'."""

    def __init__(self, basis: AreaBasis, posterior: Posterior) -> None:
        self.basis, self.log_sd = basis, posterior.residual.log_sd[basis.area]
        self.prior = basis.covariance(posterior.residual)
        self.mean, self.loading, self.root = given_cases(
            basis, self.prior, self.log_sd, posterior.sites
        )
        self.shared = self.loading @ transpose(self.loading)
        is_series = posterior.periods[0].transient is not None
        self.correlation = basis.correlation(posterior.residual.ranges) if is_series else None


def given_cases(
    basis: AreaBasis, prior: Array, log_sd: Array, sites: GaussianSites | None
) -> tuple[Array, Array, Array]:
    """The mean of w, its loading, and a root of the covariance of u given the shared normals."""
    mean, loading, nodes, root = basis.mean, basis.loading, basis.at_nodes, covariance_root(prior)
    if sites is None:
        return mean, loading, root
    place = np.searchsorted(sites.areas, basis.area, "right") - 1
    has_cases, size = (sites.areas[place] == basis.area)[..., None], mean.shape[-1]
    if not has_cases.any():
        return mean, loading, root
    information = sites.information[place, :size, :size] * has_cases[..., None]
    root = posterior_root(root, information[..., nodes, nodes])
    gain = np.zeros(information.shape)
    gain[..., nodes, nodes] = root @ transpose(root)
    score = sites.linear[place, :size] * has_cases - matvec(information, mean)
    move, log_sd = matvec(gain, score), np.asarray(log_sd)[..., None]
    # Cases move u further where its variance factor is larger, and that is uncertain: a delta
    # method in its log. The centre takes the factor halfway from its mean to its median.
    # Our heuristic, with s the SD of log f and m' = dm / dlog f: m += m' (exp(-s^2 / 4) - 1), and
    # the covariance gains s^2 m' m'^T.
    per_log_factor = matvec(gain, score - matvec(information, move))
    move += per_log_factor * np.expm1(-(log_sd**2) / 4)
    of_factor = (log_sd * per_log_factor)[..., nodes, None]
    loading = loading - gain @ information @ loading
    return mean + move, loading, np.concatenate([root, of_factor], -1)


def posterior_root(prior_root: Array, information: Array) -> Array:
    """A root of (K^-1 + information)^-1, from one of K."""
    precision = np.eye(prior_root.shape[-1]) + transpose(prior_root) @ information @ prior_root
    return transpose(np.linalg.solve(np.linalg.cholesky(precision), transpose(prior_root)))


@dataclass(frozen=True)
class Conditions:
    """What differs between periods, in the areas of a basis."""

    levels: Levels
    shares: Array
    rows: Array
    offset: Array | float  # of the pieces' atoms
    transient: Array | None  # the variance that u gains

    @classmethod
    def of(cls, basis: AreaBasis, design: Design, posterior: Posterior, period: int) -> Conditions:
        own, study, cells = posterior.periods[period], design.study, design.pieces.cell[basis.own]
        offset = 0.0 if posterior.atom_offset is None else posterior.atom_offset[basis.own]
        found = cls(own.levels.of(basis.area), basis.shares, basis.rows, offset, None)
        if own.field is None or own.transient is None:
            return found
        rows, slopes = basis.rows.copy(), basis.at_slopes
        rows[..., slopes.stop] += own.field[cells]
        if study.changing:
            columns = design.raster_columns(cells.ravel(), period)
            rows[..., slopes] = columns.reshape(*cells.shape, slopes.stop)
        shares = basis.shares_of(study.people_by_period[period], design.pieces.fraction)
        return replace(found, shares=shares, rows=rows, transient=own.transient[basis.area])

    @classmethod
    def typical(cls, basis: AreaBasis, design: Design, posterior: Posterior) -> Conditions:
        """For a stack: the mean over the observed periods that have each area."""
        first = cls.of(basis, design, posterior, 0)
        if first.transient is None:
            return first
        weights = np.array(
            [np.isin(basis.area, data.area) for data in design.study.observed], float
        )
        weights /= weights.sum(axis=0)
        periods, normals = posterior.periods[: len(weights)], basis.loading.shape[-1]

        def mean(by_period: list[Array]) -> Array:
            return np.einsum(
                "ta,ta...->a...", weights, np.array([v[basis.area] for v in by_period])
            )

        marginal = Normal(
            mean([each.levels.marginal.mean for each in periods]),
            mean([each.levels.marginal.variance for each in periods]),
        )
        levels = Levels(marginal, mean([each.levels.loading[:, :normals] for each in periods]))
        transient = mean([np.asarray(each.transient) for each in periods])
        return cls(levels, basis.shares, basis.rows, first.offset, transient)


@dataclass(frozen=True)
class CovariateChange:
    """What a scenario does to an area's raster terms."""

    columns: Array  # (pieces, slopes): the new less the fitted
    mean: Array  # of beta
    factor: Array  # and its loading


class PiecePosterior:
    """In one period. `location` is eta at the posterior mean of w and L."""

    def __init__(
        self,
        nodes: NodePosterior,
        conditions: Conditions,
        link: Link,
        change: CovariateChange | None = None,
    ) -> None:
        self.nodes, self.basis, self._link, self._offset = (
            nodes,
            nodes.basis,
            link,
            conditions.offset,
        )
        self.shares, self._rows = conditions.shares, conditions.rows
        self.level, self._level_noise = (
            conditions.levels.marginal.mean,
            conditions.levels.own_variance,
        )
        self._level_loading = conditions.levels.loading.astype(float)
        self._benchmark()
        if change is not None:
            self._apply(change)
        self.level_variance = self._level_noise + row_dots(self._level_loading, self._level_loading)
        self._with_level = matvec(
            nodes.loading, self._level_loading[..., : nodes.loading.shape[-1]]
        )

        at_nodes, prior, self._root = self.basis.at_nodes, nodes.prior, nodes.root
        if conditions.transient is not None:
            transient = conditions.transient[..., None, None] * nodes.correlation
            prior = prior + transient
            self._root = covariance_root(self._root @ transpose(self._root) + transient)
        # The covariance of what is blended, around its mean over the expected cases.
        self._centre = vecmat(self.weights, self._rows)[..., None, :]
        blended, centre = prior + nodes.shared[..., at_nodes, at_nodes], self._centre[..., at_nodes]
        with_mean = centre @ blended
        self._blended = blended - with_mean - transpose(with_mean) + with_mean @ transpose(centre)

    def _benchmark(self) -> None:
        contrast = matvec(self._rows, self.nodes.mean).astype(float) + self._offset
        self.location = self._link.benchmark(contrast, self.shares, self.level)
        self.weights = self.tilted(self.shares, self.location)

    def _apply(self, change: CovariateChange) -> None:
        """The level changes as it does between areas, and the contrasts as they do within."""
        self.level = self._link.aggregate(self.location + change.columns @ change.mean, self.shares)
        moved = vecmat(self.weights, change.columns) @ change.factor
        self._level_loading[..., : moved.shape[-1]] += moved
        self._rows = self._rows.copy()
        self._rows[..., self.basis.at_slopes] += change.columns
        self._benchmark()

    def tilted(self, shares: Array, location: Array) -> Array:
        """The derivatives of some pieces' aggregate in their eta, scaled to add up to 1."""
        weights = shares * (self._link.slope(location) + 1e-300)
        return weights / weights.sum(axis=-1, keepdims=True)

    def spatial(self) -> Array:
        """The contrast without the covariates, around the area's mean of the whole pattern."""
        first = self.basis.at_slopes.stop
        contrast = matvec(self._rows[..., first:], self.nodes.mean[..., first:]) + self._offset
        return contrast + row_dots(self.shares, self._rows[..., first] - contrast)[..., None]

    def variance(self, kriging: Kriging | None) -> Array:
        """Of the linearised eta in each piece: a quadratic form in its centred row.

        The terms in `_blended` restore the variance that blending loses. What is linear in the
        blend is a value at each node, and `kriging` interpolates those more closely.
        """
        nodes, centred = self.basis.at_nodes, self._rows - self._centre
        form, linear = self.nodes.shared.copy(), 2 * self._with_level
        form[..., nodes, nodes] += self._root @ transpose(self._root) - self._blended
        linear[..., nodes] += diagonal(self._blended)
        constant = matvec(self._centre[..., nodes].astype(float), diagonal(self._blended))
        terms = centred @ form.astype(np.float32)
        terms += linear.astype(np.float32)[..., None, :]
        constant += self.level_variance[..., None]
        blended = np.maximum(row_dots(terms, centred) + constant, 1e-12)
        if kriging is None:
            return blended
        at_nodes = linear[..., nodes]
        closer = kriging.interpolate(at_nodes) - matvec(self._rows[..., nodes], at_nodes)
        return np.clip(blended + closer, blended / 2, 2 * blended)

    def _centred(self, rows: Array) -> tuple[Array, Array]:
        """Some pieces' rows around the centre, and the variance that blending loses there."""
        blend = rows[..., self.basis.at_nodes].astype(float)
        lost = matvec(blend, diagonal(self._blended)) - row_dots(blend @ self._blended, blend)
        return rows.astype(float) - self._centre, np.maximum(lost, 0)

    def covariances(self, chosen: Array, weights: Array) -> tuple[Array, Array]:
        """Of the level and the contrasts without u; and of u. Both around the weighted mean.

        For a stack, with equally many pieces chosen in each area.
        """
        centred, lost = self._centred(self._rows[np.arange(len(chosen))[:, None], chosen])
        count = chosen.shape[1]
        around = np.eye(count) - weights[:, None]
        centred, shared = around @ centred, np.empty((len(chosen), count + 1, count + 1))
        shared[:, 0, 0] = self.level_variance
        shared[:, 0, 1:] = shared[:, 1:, 0] = matvec(centred, self._with_level)
        shared[:, 1:, 1:] = centred @ self.nodes.shared @ transpose(centred)
        own = centred[..., self.basis.at_nodes] @ self._root
        return shared, own @ transpose(own) + (around * lost[:, None]) @ transpose(around)

    def predictors(self, location: Array, shares: Array, contrasts: Array, level: Array) -> Array:
        """Draws of eta in a sample of the pieces, from draws of the contrasts and the level."""
        shares = shares / shares.sum(axis=-1, keepdims=True)
        target = self._link.aggregate(location, shares)[..., None] + level
        eta = contrasts + location.astype(np.float32)[..., None]
        return self._link.benchmark(eta, shares, target.astype(np.float32))

    def loadings(self, chosen: Array) -> tuple[Array, Array, Array]:
        """Of the chosen pieces' contrasts in a stack: on w, on u's normals, and on their own."""
        centred, lost = self._centred(self._rows[np.arange(len(chosen))[:, None], chosen])
        return centred, centred[..., self.basis.at_nodes] @ self._root, np.sqrt(lost)
