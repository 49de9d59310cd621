"""Fitting a study."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ..account import Account
from ..arrays import Array
from ..errors import InputError
from ..inputs.study import Study
from ..model import knots
from ..model.design import Design, Structure
from ..model.distributions import Hyperparameters
from ..model.families import Family
from ..model.lattice import automatic_stride
from ..model.likelihoods import likelihood_of, overall_value
from ..model.plain_posterior import PlainPosterior
from ..model.terms import Linear, build_terms
from ..settings import ModelSettings
from .aggregation import Aggregation, Approximate, Exact
from .calibrated import fit_levels
from .levels import Levels
from .published import fit_published

_LARGEST_TRUSTED_SD = 2.0
_FEW_AREAS, _FEW_CASES = 10, 30


def build_design(study: Study, settings: ModelSettings) -> Design:
    """The design, over a study whose own account has gained what was said of the terms."""
    study = replace(study, account=deepcopy(study.account))
    pieces = study.pieces
    centres = study.ground.centres(pieces.cells)
    points = study.knots
    if points is None:
        count = settings.knots or knots.automatic_count(
            study.observations.used.sum(), settings.variant
        )
        points = knots.fill_space(pieces, study.ground, count, settings.seed)
    people = pieces.cell_sums(study.people)
    structure = Structure(
        trend=(Linear.of("x", centres[:, 0]), Linear.of("y", centres[:, 1])),
        terms=build_terms(study.covariates, people, settings.spline_size, study.account),
        knots=points,
        correlation=settings.correlation,
        stride=automatic_stride(len(centres), len(points), settings.variant),
    )
    return Design(structure, study)


def method_shares(study: Study, method: str) -> Array:
    """v: each piece's weight in its area."""
    return study.pieces.shares(study.pieces.fraction if method == "unweighted" else study.people)


def build_method(
    design: Design, family: Family, method: str, held_out: Array | None = None
) -> Aggregation:
    study = design.study
    observations = study.observations if held_out is None else study.observations.without(held_out)
    # Suppressed counts start at the top of their range.
    level = overall_value(family, observations, study.population, np.zeros(len(observations.low)))
    return (Exact if method == "exact" else Approximate)(
        design,
        family.link,
        likelihood_of(family, observations),
        method_shares(study, method),
        float(family.link.apply(np.array(level))),
    )


def fit_areas(
    method: Aggregation, settings: ModelSettings, account: Account
) -> Levels | PlainPosterior:
    """The posterior given the areas' totals."""
    fit = fit_published if settings.variant == "published" else fit_levels
    with refusing_singular():
        posterior = fit(method, settings, account)
    warn_of_weak_fit(method, settings, posterior.hyperparameters, account)
    return posterior


@contextmanager
def refusing_singular() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise InputError(
            "The model is numerically singular with these settings. Clear any fixed range or "
            "SD, or try fewer knots or covariates."
        ) from error


def warn_of_weak_fit(
    method: Aggregation, settings: ModelSettings, estimates: Hyperparameters, account: Account
) -> None:
    if method.information.sum() < _FEW_CASES or np.count_nonzero(method.information) < _FEW_AREAS:
        account.warnings.append(
            f"There are fewer than {_FEW_AREAS} areas or about {_FEW_CASES} cases, so this map "
            "shows the model's assumptions more than the data. Add areas, or pool several years."
        )
    if not method.converged:
        account.warnings.append(
            "The fit did not converge, so do not rely on this map. Try an approximate method, "
            "fewer covariates or a fixed range."
        )
    spatial_sd = estimates.spatial_sd / method.link.unit
    if spatial_sd > _LARGEST_TRUSTED_SD and settings.likelihood != "gaussian":
        account.warnings.append(
            f"The spatial SD is {spatial_sd:.1f}, too large to trust the detail inside areas: "
            "rates differ by orders of magnitude. Read the intervals, not the central map, and "
            "check for areas that did not report."
        )
