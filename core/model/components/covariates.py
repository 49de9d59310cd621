"""Which term each covariate gets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...errors import InputError
from ...inputs.covariates.values import Covariate
from ...inputs.study import Study
from ...limits import MIN_SPLINE_SIZE, check_coefficient_count
from ...progress import checkpoint
from ...run_log import RunLog
from ...settings import ModelSettings
from .categorical import Categorical
from .linear import Linear
from .smooth import Smooth
from .term import Term, thinned

_SAME = 1e-8  # the share of its variance that a covariate must have of its own


def covariate_terms(study: Study, settings: ModelSettings) -> list[Term]:
    """A term for each covariate, less those that are constant or that others already explain."""
    covariates, run_log = _over_all_periods(study), study.run_log
    kept = _kept_names([covariate.name for covariate, _ in covariates], settings)
    kept |= {covariate.name for covariate, _ in covariates if covariate.kind == "earlier"}
    terms: dict[str, Term] = {}
    earlier: dict[bool, dict[str, Array]] = {True: {}, False: {}}
    # Of two alike, the first stays. A smooth term holds its own straight line.
    for covariate, people in sorted(
        covariates, key=lambda each: (each[0].name not in kept, each[0].kind != "smooth")
    ):
        checkpoint()
        name, values = covariate.name, covariate.values
        if np.ptp(values) <= 1e-10 * np.abs(values).max():
            run_log.warnings.append(
                f"Covariate '{name}' is constant wherever the data come from, and is left out."
            )
            continue
        term = _term_for(covariate, people, settings.spline_size, run_log)
        columns = term.basis(thinned(values))[:, ~term.is_penalised]
        columns -= columns.mean(axis=0)
        others = earlier[covariate.kind == "field"]
        if (_is_told_apart if name in kept else _is_no_repeat)(name, columns, others, run_log):
            others[name] = linalg.orth(columns) if columns.any() else columns
            terms[name] = term if name in kept else term.shrunk(values, people)
            check_coefficient_count(sum(each.size for each in terms.values()))
    return [terms[covariate.name] for covariate, _ in covariates if covariate.name in terms]


def _kept_names(names: list[str], settings: ModelSettings) -> set[str]:
    """The published variant shrinks none."""
    kept = set()
    for given in settings.kept_covariates:
        alike = [name for name in names if name.casefold() == given.casefold()]
        if not alike:
            raise InputError(
                f"'{given}' is to be kept from shrinking (KEPT_COVARIATES), but no covariate has "
                f"that name. Choose from: {', '.join(names) or 'none'}."
            )
        kept.add(given if given in alike else alike[0])
    return set(names) if settings.variant == "published" else kept


def _is_told_apart(name: str, columns: Array, others: dict[str, Array], run_log: RunLog) -> bool:
    """Under its weak prior, a kept term must differ from all other kept ones together."""
    tolerance = _tolerance(columns, list(others.values()))
    names = ", ".join(f"'{other}'" for other in others)
    if tolerance < _SAME:
        run_log.warnings.append(
            f"Covariate '{name}' repeats or follows from {names}, and is left out."
        )
    elif tolerance < 0.02:
        run_log.warnings.append(
            f"Covariate '{name}' says nearly the same as {names}. Their separate effects "
            "cannot be told apart; the map is little affected."
        )
    return tolerance >= _SAME


def _is_no_repeat(name: str, columns: Array, others: dict[str, Array], run_log: RunLog) -> bool:
    """Shrunk terms share what they have in common, so only a copy of one other is left out.

    `others` have orthonormal columns.
    """
    size = (columns**2).sum()
    for other, axes in others.items():
        if ((axes.T @ columns) ** 2).sum() > (1 - _SAME) * size:
            run_log.warnings.append(
                f"Covariate '{name}' repeats or follows from '{other}', and is left out."
            )
            return False
    return True


def _over_all_periods(study: Study) -> list[tuple[Covariate, Array]]:
    """The values that a term must span, and the people in their cells or areas."""
    sections = study.observed if study.changing else [study]
    in_cells = np.concatenate([data.pieces.cell_sums(data.people) for data in sections])
    in_areas = np.concatenate([data.population for data in sections])
    covariates = study.covariates
    if study.changing:
        covariates = tuple(
            replace(by_period[0], values=np.concatenate([own.values for own in by_period]))
            for by_period in zip(*(data.covariates for data in study.observed))
        )
    return [(each, in_areas if each.kind == "field" else in_cells) for each in covariates]


def _term_for(
    covariate: Covariate, people: Array, spline_size: int, run_log: RunLog
) -> Linear | Smooth | Categorical:
    name, values = covariate.name, covariate.values
    if covariate.kind == "smooth":
        if len(np.unique(thinned(values))) >= MIN_SPLINE_SIZE:
            return Smooth.of(name, values, spline_size)
        run_log.warnings.append(
            f"Covariate '{name}' has too few different values for a curve, and is taken as "
            "linear. If they are classes, give it as categorical."
        )
    if covariate.categories:
        # `read_categories` ranks the codes by population, so the least is the most populous.
        return Categorical(name, np.unique(values), float(values.min()))
    if covariate.kind == "earlier":  # Not standardised: its slope is 1 if the pattern lasts.
        return replace(Linear.of(name, values), scale=1.0)
    if covariate.kind != "categorical":
        return Linear.of(name, values)
    term = Categorical.of(name, values, people)
    empty = np.setdiff1d(term.codes, values[people > 0])
    if len(empty):
        run_log.warnings.append(
            f"No data come from category {', '.join(f'{code:g}' for code in empty)} of '{name}', "
            "so they say nothing about the risk there."
        )
    return term


def _tolerance(columns: Array, others: list[Array]) -> float:
    """1 - R^2 of the columns on the others: the inverse of the variance inflation factor."""
    if not others or not columns.any():
        return 1.0
    design = np.hstack(others)
    residual = columns - design @ np.linalg.lstsq(design, columns, rcond=None)[0]
    return float((residual**2).sum() / (columns**2).sum())
