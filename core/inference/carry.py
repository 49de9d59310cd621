"""From the posterior between areas to the one within them, where no case is located."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..model.design import Design
from ..model.detail_posterior import DetailPosterior, Unresolved, node_count
from ..model.distributions import Joint
from ..model.priors import Variances, Within
from ..model.samples import sample_pieces
from .levels import Levels


def carry_within(design: Design, levels: Levels, prior: Within) -> DetailPosterior:
    between, slopes = levels.joint, design.by_raster
    used = design.study.observations.used
    variances = Variances(
        field=levels.field_within,
        covariates=_covariate_variance(design, between.mean[slopes]),
        levels=float(between.area.mean[used].var() + between.area.variance[used].mean()),
        error=levels.error_variance,
    )
    carried = prior.given(variances)
    k_c, k_f = carried.covariates, carried.field
    sd_c, sd_f = k_c * carried.doubt, k_f * carried.doubt

    # The normals gain one for k_c, one for k_f, and one for each slope of its own.
    beta, own = between.mean[slopes], carried.own_slope * (design.roles[slopes] != "wiggle")
    factor = linalg.block_diag(between.factor, np.diag([*own, sd_f]), np.zeros((0, 1)))
    gamma = slice(design.width, -1)
    factor[gamma, : design.width] = k_c * between.factor[slopes]
    factor[gamma, -1] = sd_c * beta
    loading = np.pad(between.loading, ((0, 0), (0, len(beta) + 2)))
    joint = Joint(np.concatenate([between.mean, k_c * beta, [k_f]]), factor, between.area, loading)

    areas = len(used)
    unresolved = Unresolved(
        missed=float(k_f**2 + sd_f**2) * levels.field_variance,
        unrelated=carried.unrelated,
        reaches=prior.reaches[0],
        factor=np.ones(areas),
        doubt=np.full(
            areas, np.sqrt(levels.doubt + prior.unevenness**2 + prior.shared_unevenness**2)
        ),
    )
    return DetailPosterior(
        joint=joint,
        hyperparameters=levels.hyperparameters,
        left_out=levels.left_out,
        pattern=between.mean,
        carried=float(k_f),
        nodes=node_count(areas),
        unresolved=unresolved,
    )


def _covariate_variance(design: Design, beta: Array) -> float:
    """Of the raster terms among the people of an area, on average over the areas."""
    pieces, study = design.pieces, design.study
    chosen = sample_pieces(pieces, pieces.shares(study.people), study.ground, 34)
    columns = design.cell_columns(pieces.cell[chosen[study.observations.used].ravel()])
    return float((columns[:, design.by_raster] @ beta).reshape(-1, 34).var(axis=1).mean())
