"""Which term each covariate gets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...inputs.covariates.values import Covariate
from ...inputs.study import Study
from ...limits import MIN_SPLINE_SIZE
from ...run_log import RunLog
from ...settings import ModelSettings
from .categorical import Categorical
from .linear import Linear
from .smooth import Smooth
from .term import Term, thinned


def covariate_terms(study: Study, settings: ModelSettings) -> list[Term]:
    """A term for each covariate, less those that are constant or that others already explain."""
    (covariates, people), run_log = _over_all_periods(study), study.run_log
    terms: dict[str, Term] = {}
    earlier: dict[bool, list[tuple[str, Array]]] = {True: [], False: []}
    # A smooth term holds its own straight line, so it is the one to keep.
    for covariate in sorted(covariates, key=lambda covariate: covariate.kind != "smooth"):
        name, values = covariate.name, covariate.values
        if np.ptp(values) <= 1e-10 * np.abs(values).max():
            run_log.warnings.append(
                f"Covariate '{name}' is constant where people live, and is left out."
            )
            continue
        term = _term_for(covariate, people, settings.spline_size, run_log)
        columns = term.basis(thinned(values))[:, ~term.is_penalised]
        columns -= columns.mean(axis=0)
        others = earlier[covariate.kind == "field"]
        tolerance = _tolerance(columns, [block for _, block in others])
        names = ", ".join(f"'{other}'" for other, _ in others)
        if tolerance < 1e-8:
            run_log.warnings.append(
                f"Covariate '{name}' repeats or is collinear with {names}, and is left out."
            )
            continue
        if tolerance < 0.02:
            run_log.warnings.append(
                f"Covariate '{name}' is nearly collinear with {names}. Their separate effects "
                "cannot be told apart; the map is little affected."
            )
        others.append((name, columns))
        terms[name] = term
    return [terms[covariate.name] for covariate in covariates if covariate.name in terms]


def _over_all_periods(study: Study) -> tuple[tuple[Covariate, ...], Array]:
    """The values that a term must span, and the people in their cells."""
    if not study.changing:
        return study.covariates, study.pieces.cell_sums(study.people)
    covariates = tuple(
        replace(by_period[0], values=np.concatenate([own.values for own in by_period]))
        for by_period in zip(*(data.covariates for data in study.observed))
    )
    people = [data.pieces.cell_sums(data.people) for data in study.observed]
    return covariates, np.concatenate(people)


def _term_for(covariate: Covariate, people: Array, spline_size: int, run_log: RunLog) -> Term:
    name, values = covariate.name, covariate.values
    if covariate.kind == "smooth":
        if len(np.unique(thinned(values))) >= MIN_SPLINE_SIZE:
            return Smooth.of(name, values, spline_size)
        run_log.warnings.append(
            f"Covariate '{name}' has too few different values for a curve, and is taken as "
            "linear. If they are classes, give it as categorical."
        )
    if covariate.categories:
        return Categorical(name, np.unique(values), float(values.min()))  # the most populous
    if covariate.kind == "earlier":  # Not standardised: its slope is 1 if the pattern lasts.
        return replace(Linear.of(name, values), scale=1.0)
    if covariate.kind != "categorical":
        return Linear.of(name, values)
    term = Categorical.of(name, values, people)
    empty = np.setdiff1d(term.codes, values[people > 0])
    if len(empty):
        run_log.warnings.append(
            f"Nobody lives in category {', '.join(f'{code:g}' for code in empty)} of '{name}', "
            "so the data say nothing about the risk there."
        )
    return term


def _tolerance(columns: Array, others: list[Array]) -> float:
    """1 - R^2 of the columns on the others: the inverse of the variance inflation factor."""
    if not others or not columns.any():
        return 1.0
    design = np.hstack(others)
    residual = columns - design @ np.linalg.lstsq(design, columns, rcond=None)[0]
    return float((residual**2).sum() / (columns**2).sum())
