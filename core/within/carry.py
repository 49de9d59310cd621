"""From the posterior between areas to the one within them, where no case is located.

The outcomes say nothing of k_c, k_f, the slopes' own parts and u, so those keep their priors. Their
hyperparameters are plug-in estimates from the posterior between areas.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..distributions import MultivariateNormal
from ..inference.posterior import AreaPeriod, AreaPosterior, Levels, TemporalPart
from ..inference.shrinkage import level_spread
from ..likelihoods.links import Link
from ..model.design import Design
from ..model.samples import sample_pieces
from ..run_log import RunLog
from .persistence import Persistence
from .posterior import PeriodPosterior, Posterior, ResidualField, node_count
from .prior import BetweenVariances, WithinHyperprior, WithinPrior

_SAMPLED_PIECES = 34


def carry_within(
    design: Design,
    between: AreaPosterior,
    hyperprior: WithinHyperprior,
    link: Link,
    run_log: RunLog,
) -> Posterior:
    persistence = Persistence.of(design, between) if hyperprior.detail is None else None
    if persistence:
        run_log.notes.append(persistence.describe())
    prior, areas = prior_within(design, between, hyperprior, persistence), design.pieces.area_count
    coefficients = _with_attenuations(design, between.coefficients, prior, persistence)
    independent, factor = prior.independent, np.ones(areas)
    if persistence:
        by_area = independent + persistence.residual(hyperprior)
        independent, factor = float(by_area.mean()), by_area / by_area.mean()
    added = coefficients.factor.shape[1] - design.width

    def carried(period: AreaPeriod) -> PeriodPosterior:
        loading = np.insert(period.levels.loading, [design.width] * added, 0, axis=1)
        found = PeriodPosterior(Levels(period.levels.marginal, loading), period.left_out)
        if period.temporal is None:
            return found
        variance = transient_variance(design, period.temporal, hyperprior, prior.field)
        return replace(found, field=period.temporal.field, transient=variance)

    log_variance = between.log_variance + hyperprior.area_log_sd**2 + hyperprior.shared_log_sd**2
    posterior = Posterior(
        coefficients,
        tuple(map(carried, between.periods)),
        between.estimates,
        between.coefficients.mean,
        design.pattern(between.coefficients.mean, between.estimates.range),
        attenuation=float(prior.field),
        nodes=node_count(areas),
        residual=ResidualField(
            of_field=float(prior.field**2 * (1 + prior.cv**2)) * between.field_variance,
            independent=independent,
            ranges=hyperprior.ranges[0],
            factor=factor,
            log_sd=np.full(areas, np.sqrt(log_variance)),
        ),
    )
    if hyperprior.detail == 0:  # Areas are to stay flat.
        return posterior
    return replace(posterior, atom_offset=_atom_offset(design, posterior, link))


def prior_within(
    design: Design,
    between: AreaPosterior,
    hyperprior: WithinHyperprior,
    persistence: Persistence | None = None,
) -> WithinPrior:
    study, pieces, seen = design.study, design.pieces, design.study.observations
    chosen = sample_pieces(pieces, pieces.shares(study.people), study.ground, _SAMPLED_PIECES)
    columns = design.raster_columns(pieces.cell[chosen[np.unique(seen.area)].ravel()])
    slopes = between.coefficients.mean[design.by_raster].copy()
    if persistence:
        # Where it holds, it was seen within areas, and leaves no doubt of this kind.
        slopes[persistence.column] *= (1 - persistence.probability) ** 0.5
    terms = columns @ slopes
    variances = BetweenVariances(
        field=between.field_within,
        covariates=float(terms.reshape(-1, _SAMPLED_PIECES).var(axis=1).mean()),
        levels=level_spread(study, between.marginal),
        error=between.error_variance,
    )
    return hyperprior.given(variances)


def _with_attenuations(
    design: Design, between: MultivariateNormal, prior: WithinPrior, persistence: Persistence | None
) -> MultivariateNormal:
    """Appends gamma and k_f. The product k_c beta is linearised at both means.

    The normals gain one for each slope of its own, one for k_f and one for k_c.
    """
    slopes, k_f = design.by_raster, prior.field
    beta, own = between.mean[slopes], prior.own_slope * own_slope_sds(design)
    k_c = np.full(len(beta), prior.covariates)
    if persistence:
        k_c[persistence.column] = persistence.probability
        own[persistence.column] = np.hypot(own[persistence.column], persistence.slope_sd)
    factor = linalg.block_diag(between.factor, np.diag([*own, k_f * prior.cv]), np.zeros((0, 1)))
    gamma = slice(design.width, -1)
    factor[gamma, : design.width] = k_c[:, None] * between.factor[slopes]
    factor[gamma, -1] = k_c * prior.cv * beta
    return MultivariateNormal(np.concatenate([between.mean, k_c * beta, [k_f]]), factor)


def own_slope_sds(design: Design) -> Array:
    """As multiples of the prior's. Only lines and classes have one, and shrunk terms share it."""
    terms = design.raster_terms
    shrunk = sum(not term.kept for term in terms)
    return np.concatenate([[], *(~t.is_penalised / (1 if t.kept else shrunk**0.5) for t in terms)])


def transient_variance(
    design: Design, part: TemporalPart, hyperprior: WithinHyperprior, attenuation: float
) -> Array:
    """What the temporal components leave unknown within each area.

    Of their fields, that is the prior variance less the variance of the posterior mean, by the law
    of total variance. They also have an independent part, by the same rule as u.
    """
    pieces, values = design.pieces, part.field[design.pieces.cell]
    shares = pieces.shares(design.study.people)
    values = values - pieces.spread(pieces.area_sums(shares * values))
    explained = pieces.area_sums(shares * values**2).mean() / max(part.field_within.mean(), 1e-300)
    variances = BetweenVariances(float(part.field_within.mean()), 0.0, 0.0, part.error)
    independent = replace(hyperprior, least=0.0).given(variances).independent
    return attenuation**2 * part.field_within * max(1 - explained, 0) + independent


def _atom_offset(design: Design, posterior: Posterior, link: Link) -> Array | None:
    """Each atom's time-invariant level, less the aggregate of the attenuated contrast over it.

    It is a plug-in posterior mean, whose uncertainty is left to u.
    """
    study, pieces, mean = design.study, design.pieces, posterior.coefficients.mean
    if (atoms := study.atoms) is None:
        return None
    weights = study.people + 1e-9 * study.people.mean() * pieces.fraction
    weights /= np.bincount(atoms.atom, weights)[atoms.atom]

    def aggregate(slopes: Array, of_pattern: float) -> Array:
        coefficients = np.zeros(design.width)
        coefficients[design.by_raster] = slopes
        eta = mean[0] + design.cell_part(coefficients) + of_pattern * posterior.pattern
        return link.apply(np.bincount(atoms.atom, weights * link.inverse(eta[pieces.cell])))

    effects = atoms.areas[:, design.area_effect.shared] @ mean[design.place(design.area_effect)]
    levels = aggregate(mean[design.by_raster], 1.0) + effects
    return (levels - aggregate(mean[posterior.slopes], mean[-1]))[atoms.atom].astype(np.float32)
