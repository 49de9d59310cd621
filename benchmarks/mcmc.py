"""A plain MCMC run of the calibrated model, to check the Laplace approximation against.

It shares the model's ingredients (columns, priors, the variance that knots miss) and none of its
inference. The ranges are a fine grid, and the sampler is Hamiltonian within Gibbs.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from ..core.inference import hyperpriors
from ..core.inference.scales import Scales
from ..core.model.fitted import FittedModel
from ..core.model.samples import sample_points
from ..core.model.variants import Calibrated


class _AtRange:
    def __init__(self, model: FittedModel, range_: float) -> None:
        design, study = model.design, model.study
        field = design.field(range_)
        white = field.whiten(field.basis(design.centres))
        self.columns = np.hstack([design.cell_columns(slice(None)), white])
        self.missed = 1 - (white**2).sum(axis=1)
        samples = sample_points(study.pieces, study.pieces.shares(study.people), study.ground)
        ones = np.ones(len(samples))
        self.scales = Scales.of(
            design,
            model.link,
            hyperpriors.PRECISIONS,
            ones,
            field.missed(samples, design.knot_spacing),
        )
        self.log_prior = hyperpriors.RangePrior.of(design).log_density(np.log(range_))


def sample_log_rates(model: FittedModel, iterations: int, seed: int) -> Array:
    """Draws of each cell's log rate, for Poisson counts in areas that follow cell edges.

    Each cell gets its own unresolved noise, centred within its area, and the count's mean is the
    plain sum over cells. All latent variables are standard normal, scaled by the hyperparameters.
    If the model's range is fixed, the hyperparameters are all held at the model's.
    """
    study, design, random = model.study, model.design, np.random.default_rng(seed)
    people = study.pieces.matrix(study.people).toarray()
    area, y, width = people.argmax(axis=0), study.observations.low, design.width
    averaging = people / people.sum(axis=1, keepdims=True)
    short = hyperpriors.RangePrior.of(design).short
    fixed = model.settings.fixed_range
    ranges = [
        _AtRange(model, r) for r in ([fixed] if fixed else short * 2 ** np.arange(-4, 7, 0.25))
    ]
    level = np.log(y.sum() / people.sum())
    sd_prior = hyperpriors.SdPrior.of(design, np.exp(level) * people.sum(axis=1))

    def surface(z: Array, at: int, log_sds: Array) -> tuple[Array, Array]:
        """The log rates, and what multiplies each latent variable."""
        scales, (local, spatial) = ranges[at].scales, np.exp(2 * log_sds)
        prior = scales.prior(log_sds)
        beyond = (
            Calibrated.point_factor * local
            + spatial * ranges[at].missed
            - (np.exp(2 * log_sds) @ scales.adds)[area]
        )
        sizes = np.sqrt(
            np.concatenate([1 / prior.precision, prior.effect_variance, np.maximum(beyond, 0)])
        )
        sizes[0] = 0.3  # The intercept's prior is flat, so any scale will do.
        theta, effects, noise = np.split(z * sizes, [width, width + len(y)])
        return level + ranges[at].columns @ theta + (effects - averaging @ noise)[
            area
        ] + noise, sizes

    def energy(z: Array, at: int, log_sds: Array) -> tuple[float, Array]:
        eta, sizes = surface(z, at, log_sds)
        rates = np.exp(np.clip(eta, -50, 50))
        means = people @ rates
        pull = rates * ((y / means - 1) @ people)
        gradient = sizes * np.concatenate(
            [pull @ ranges[at].columns, y - means, pull - (y - means) @ averaging]
        )
        gradient[1:] -= z[1:]
        log_prior = ranges[at].log_prior + sd_prior.log_density(log_sds) - z[1:] @ z[1:] / 2
        return -float(y @ np.log(means) - means.sum() + log_prior), -gradient

    z, at, log_sds = np.zeros(width + len(y) + len(area)), len(ranges) // 2, sd_prior.start()
    if fixed:
        held = model.posterior.hyperparameters
        log_sds = np.log([held.error_sd, held.spatial_sd])
    draws = []
    for _ in range(iterations):
        momentum, step = random.standard_normal(len(z)), random.uniform(0.01, 0.08)
        here, gradient = energy(z, at, log_sds)
        moved, speed, there = z, momentum, here
        for _ in range(25):
            speed = speed - step / 2 * gradient
            moved = moved + step * speed
            there, gradient = energy(moved, at, log_sds)
            speed = speed - step / 2 * gradient
        if np.log(random.random()) < here - there + (momentum @ momentum - speed @ speed) / 2:
            z, here = moved, there
        for _ in range(0 if fixed else 10):
            new_at, new_sds = at + random.integers(-1, 2), log_sds + random.normal(0, [0.5, 0.1])
            if 0 <= new_at < len(ranges):
                there = energy(z, new_at, new_sds)[0]
                if np.log(random.random()) < here - there:
                    at, log_sds, here = new_at, new_sds, there
        draws.append(surface(z, at, log_sds)[0])
    return np.array(draws[iterations // 10 :])
