"""MCMC of the whole default model, to check the approximations against.

It shares the model's ingredients (columns, priors, covariances) and none of its inference. Ranges
are a fine grid, the shrunk groups' variances are drawn, u is drawn in every cell, and the products
with k_c and k_f are taken as they are. It takes Poisson counts in areas that are equally many
whole cells.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from ..core.arrays import Array
from ..core.distributions import covariance_root
from ..core.fitting.fit import Fit
from ..core.inference.shrinkage import level_spread
from ..core.inference.variances import VarianceComponents
from ..core.model.block_averages import BlockAverager
from ..core.model.component import Context
from ..core.model.samples import sample_points
from ..core.model.shrinkage import ShrinkagePrior
from ..core.within.basis import AreaBases, AreaBasis
from ..core.within.carry import own_slope_sds
from ..core.within.posterior import Posterior
from ..core.within.prior import BetweenVariances, WithinHyperprior, WithinPrior


def basis_of(bases: AreaBases, area: int) -> AreaBasis:
    """Not as a stack."""
    return AreaBasis(*(stack[0] for stack in vars(bases.build(np.array([area]))).values()))


class _AtRange:
    """Arrays of cells have shape (areas, cells of an area, ...)."""

    def __init__(self, context: Context) -> None:
        design, range_ = context.design, context.range
        field = design.field(range_)
        cells = design.pieces.cell.reshape(design.pieces.area_count, -1)
        white = field.whiten(field.basis(design.centres))
        self.columns = np.hstack([design.cell_columns(slice(None)), white])[cells]
        self.residual = np.array(
            [
                covariance_root(field.correlation(cdist(points, points) / range_) - rows @ rows.T)
                for points, rows in zip(design.centres[cells], white[cells])
            ]
        )
        self.variances = VarianceComponents.of(context)
        self.within = np.mean(self.variances.sources[1].field_within)
        self.log_prior = design.spatial_field.range_prior(design).log_density(np.log(range_))


@dataclass(frozen=True)
class _Between:
    """One draw of all that the totals speak of."""

    at: _AtRange
    theta: Array
    levels: Array
    sds: Array


def _sample_between(model: Fit, draws: int, random: np.random.Generator) -> list[_Between]:
    """Hamiltonian within Gibbs. Latent variables are standard normal, scaled by the SDs."""
    study, design, width = model.study, model.design, model.design.width
    people, y = study.people.reshape(study.pieces.area_count, -1), study.latest.outcomes.low
    samples = sample_points(study.pieces, study.pieces.shares(study.people), study.ground)
    averager = BlockAverager(samples, design.spatial_field.knots, design.knot_spacing)
    grid = design.spatial_field.range_prior(design).short * 2 ** np.arange(-4, 7, 0.25)
    overall = np.log(y.sum() / people.sum())
    expected = np.exp(overall) * people.sum(axis=1)
    ranges = [_AtRange(Context(design, model.settings, expected, averager, r)) for r in grid]
    sd_prior = ranges[0].variances
    groups, spread = len(sd_prior.shrunk), level_spread(study, model.posterior.marginal)
    values, chances, log_weights = ShrinkagePrior().on_grid(max(groups, 1), spread)

    def shrinkage_from_prior() -> tuple[float, ...]:
        shared = random.choice(len(chances), p=softmax(log_weights))
        return tuple(random.choice(values, groups, p=chances[shared]))

    @lru_cache(maxsize=4)
    def given(at: int, shrunk: tuple[float, ...], *log_sds: float) -> tuple[Array, float]:
        """What multiplies each latent variable, and the log prior of the hyperparameters."""
        prior = ranges[at].variances.shrunk_by(np.array(shrunk)).prior(np.array(log_sds))
        sizes = np.sqrt(np.concatenate([1 / prior.precision, prior.effect_variance]))
        sizes[0] = 0.3  # The intercept's prior is flat, so any scale will do.
        return sizes, ranges[at].log_prior + sd_prior.log_hyperprior(np.array(log_sds))

    def evaluate(
        z: Array, at: int, shrunk: tuple[float, ...], log_sds: Array
    ) -> tuple[float, Array, _Between]:
        sizes, log_prior = given(at, shrunk, *log_sds)
        theta, effects = z[:width] * sizes[:width], z[width:] * sizes[width:]
        eta = overall + ranges[at].columns @ theta + effects[:, None]
        expected = people * np.exp(np.clip(eta, -50, 50))
        means = expected.sum(axis=1)
        score = (expected * (y / means - 1)[:, None]).ravel()
        gradient = sizes * np.concatenate(
            [score @ ranges[at].columns.reshape(-1, width), y - means]
        )
        gradient[1:] -= z[1:]
        log_prior -= z[1:] @ z[1:] / 2
        draw = _Between(ranges[at], theta, np.log(means / people.sum(axis=1)), np.exp(log_sds))
        return -float(y @ np.log(means) - means.sum() + log_prior), -gradient, draw

    z, at, log_sds, kept = np.zeros(width + len(y)), len(ranges) // 2, sd_prior.start(), []
    shrunk = shrinkage_from_prior()
    for _ in range(draws + draws // 10):
        momentum, step = random.standard_normal(len(z)), random.uniform(0.01, 0.08)
        here, gradient, draw = evaluate(z, at, shrunk, log_sds)
        moved, speed = z, momentum
        for _ in range(12):
            speed = speed - step / 2 * gradient
            moved = moved + step * speed
            there, gradient, proposed = evaluate(moved, at, shrunk, log_sds)
            speed = speed - step / 2 * gradient
        if np.log(random.random()) < here - there + (momentum @ momentum - speed @ speed) / 2:
            z, here, draw = moved, there, proposed
        for sweep in range(8):
            # A longer range goes with a larger SD.
            longer = random.integers(-2, 3)
            new_at, new_sds = at + longer, log_sds + random.normal([0, 0.05 * longer], [0.5, 0.08])
            if 0 <= new_at < len(ranges):
                # By turns, the latent variables stay put or what they are multiplied into does.
                sizes = given(at, shrunk, *log_sds)[0], given(new_at, shrunk, *new_sds)[0]
                factors = np.divide(*sizes) ** (sweep % 2)
                there, _, proposed = evaluate(z * factors, new_at, shrunk, new_sds)
                if np.log(random.random()) < here - there + np.log(factors).sum():
                    z, at, log_sds, here, draw = z * factors, new_at, new_sds, there, proposed
        other = shrinkage_from_prior()
        there, _, proposed = evaluate(z, at, other, log_sds)
        if np.log(random.random()) < here - there:
            shrunk, draw = other, proposed
        kept.append(draw)
    return kept[-draws:]


class _Within:
    def __init__(self, model: Fit) -> None:
        design, posterior = model.design, model.posterior
        if not isinstance(posterior, Posterior):
            raise TypeError("the sampler is of the default variant")
        self.design, self.prior = design, WithinHyperprior.of(model.settings.detail)
        self.shares = design.pieces.shares(model.study.people).reshape(design.pieces.area_count, -1)
        self._own_slopes = own_slope_sds(design)
        made = AreaBases(design, posterior)
        bases = [basis_of(made, area) for area in range(design.pieces.area_count)]
        self._independent = [
            np.array([covariance_root(i.correlation(ranges)) for i in bases])
            for ranges in self.prior.ranges
        ]

    def _prior_given(self, between: _Between) -> WithinPrior:
        slopes = self.design.by_raster
        terms = between.at.columns[..., slopes] @ between.theta[slopes]
        terms -= (self.shares * terms).sum(axis=1, keepdims=True)
        variances = BetweenVariances(
            field=between.sds[1] ** 2 * between.at.within,
            covariates=(self.shares * terms**2).sum(axis=1).mean(),
            levels=between.levels.var(),
            error=between.sds[0] ** 2,
        )
        return self.prior.given(variances)

    def contrasts(self, between: _Between, shared: Array, own: Array, rough: int) -> Array:
        """Each cell's log rate less its area's, from standard normals.

        `shared` has those of k_c, k_f, the factor on u, the slopes' spread and the slopes. `own`
        has, for each area, that of its factor and two for each cell.
        """
        design, prior, slopes = self.design, self._prior_given(between), self.design.by_raster
        k_c, k_f = np.array([prior.covariates, prior.field]) * (1 + prior.cv * shared[:2])
        theta = np.zeros(design.width)
        log_sd = self.prior.own_slope_log_sd
        spread = prior.own_slope * np.exp(log_sd * (shared[3] - log_sd / 2) / 2)
        theta[slopes] = k_c * between.theta[slopes] + spread * self._own_slopes * shared[4:]
        for part in (design.place(design.trend), design.by_knot):
            theta[part] = k_f * between.theta[part]
        first, second = np.split(own[:, 1:, None], 2, axis=1)
        u = k_f * between.sds[1] * (between.at.residual @ first)
        u += np.sqrt(prior.independent) * (self._independent[rough] @ second)
        log_factor = self.prior.shared_log_sd * shared[2] + self.prior.area_log_sd * own[:, :1]
        log_factor -= (self.prior.shared_log_sd**2 + self.prior.area_log_sd**2) / 2
        contrasts = between.at.columns @ theta + np.exp(log_factor / 2) * u[..., 0]
        return contrasts - logsumexp(contrasts, axis=1, b=self.shares, keepdims=True)


def sample_log_rates(model: Fit, draws: int, seed: int, located: Array | None = None) -> Array:
    """Of shape (draws, cells). `located` has the cases in each piece.

    Draws given the totals are proposals for a Metropolis sampler given the located cases too. The
    normals within areas take steps that leave their prior as it is. With no case, all are taken.
    """
    random, inside, design = np.random.default_rng(seed), _Within(model), model.design
    areas, size = inside.shares.shape
    cases = np.zeros((areas, size)) if located is None else located.reshape(areas, size)
    pool, sweeps = _sample_between(model, draws, random), 1 if located is None else 3
    odds = np.exp(-inside.prior.range_penalty * np.arange(len(inside.prior.ranges)))

    def stepped(normals: Array) -> Array:
        length = 1 if located is None else random.uniform(0.2, 0.9)
        return np.sqrt(1 - length**2) * normals + length * random.standard_normal(normals.shape)

    slopes = design.by_raster.stop - design.by_raster.start
    state: dict[str, Any] = {
        "between": pool[0],
        "shared": np.zeros(4 + slopes),
        "own": np.zeros((areas, 1 + 2 * size)),
        "rough": 0,
    }
    here, log_rates = inside.contrasts(**state), np.empty((draws, design.cell_count))
    for step in range(-draws // 10 * sweeps, draws * sweeps):
        proposals = {"between": pool[random.integers(draws)], "shared": stepped(state["shared"])}
        if located is not None:
            proposals["rough"] = random.choice(len(odds), p=odds / odds.sum())
        for name, proposed in proposals.items():
            there = inside.contrasts(**{**state, name: proposed})
            if np.log(random.random()) < (cases * (there - here)).sum():
                state[name], here = proposed, there
        own = stepped(state["own"])
        there = inside.contrasts(**{**state, "own": own})
        taken = np.log(random.random(areas)) < (cases * (there - here)).sum(axis=1)
        state["own"][taken], here[taken] = own[taken], there[taken]
        if step >= 0:
            levels = state["between"].levels[:, None]
            log_rates[step // sweeps, design.pieces.cell] = (levels + here).ravel()
    return log_rates
