"""The job over time, from layers to a fitted series. The plugin and the Python API both call it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..account import Account
from ..assessment.surprises import warn_of_surprises
from ..inference.fit import build_design, refusing_singular, warn_of_weak_fit
from ..inputs.sources import Inputs, Projections
from ..inputs.study import prepare_study
from ..model.design import Design
from ..model.distributions import Normal
from ..model.families import family_for
from ..model.fitted import FittedModel
from ..model.terms import build_terms
from ..pipeline import fit_detail, fit_study
from ..progress import advance, stage
from ..provenance import describe_inputs
from ..settings import ModelSettings
from .change import Pairing, find_change
from .fit import fit_centre, method_over_time
from .model import Series
from .posterior import SeriesPosterior
from .rows import Rows, Timing, read_rows
from .study import SeriesStudy, prepare_series
from .views import Views


def fit_series(
    inputs: Inputs,
    timing: Timing,
    settings: ModelSettings,
    projections: Projections,
    show: Callable[[Account], None] = lambda account: None,
) -> Series:
    """`inputs.count_field` is empty for wide data. `show` hears the account before the fit."""
    provenance = describe_inputs(inputs)
    chosen = timing.period_field, "; ".join(timing.count_fields), str(timing.forecast)
    provenance.update(
        {k: v for k, v in zip(("PERIOD_FIELD", "COUNT_FIELDS", "FORECAST"), chosen) if v}
    )
    account = Account()
    rows = read_rows(inputs, timing, settings, account)
    if rows.observed == 1:
        return _fit_one(rows, settings, projections, provenance)
    with stage(0, 0.1, "Reading the inputs"):
        study = prepare_series(rows, settings, projections, account)
    show(account)
    return _fit(study, settings, provenance)


def _fit_one(
    rows: Rows, settings: ModelSettings, projections: Projections, provenance: dict[str, str]
) -> Series:
    with stage(0, 0.1, "Reading the inputs"):
        study = prepare_study(rows.inputs, settings, projections)
    study.account.warnings.append(
        f"There is only one period, {rows.labels[0]}, so no change is mapped. If there should be "
        "more, check the period field and the layer's filter."
    )
    with stage(0.1, 1):
        model = fit_study(study, settings, provenance)
    return Series(rows.periods, (model,), (rows.source,), None)


def series_design(study: SeriesStudy, settings: ModelSettings) -> Design:
    bare = build_design(replace(study.lasting, covariates=()), settings)
    account = bare.study.account
    terms = build_terms(*study.covariates.over_all_periods(), settings.spline_size, account)
    return Design(replace(bare.structure, terms=terms), replace(study.lasting, account=account))


def _fit(study: SeriesStudy, settings: ModelSettings, provenance: dict[str, str]) -> Series:
    with stage(0.1, 0.12, "Placing knots"):
        design = series_design(study, settings)
    family = family_for(settings.likelihood, study.observations)
    pairing = Pairing.of(study.selections[0], study.selections[-1])
    with refusing_singular():
        with stage(0.12, 0.5, "Fitting the model"):
            method = method_over_time(design, study, family, settings.method)
            centre, within = fit_centre(method, settings)
        with stage(0.5, 0.75):
            posterior = SeriesPosterior(method, centre, within, pairing.pairs)
    levels = posterior.lasting()
    warn_of_weak_fit(method, settings, levels.hyperparameters, design.study.account)

    with stage(0.75, 0.88, "Predicting cells"):
        lasting = fit_detail(design, levels, settings, provenance)
    with stage(0.88, 1, "Predicting each period"):
        views = Views(study, lasting, levels, method.changes, family.link)
        periods, observed, models = study.rows.periods, len(study.studies), []
        for number, period in enumerate(periods):
            advance(number / len(periods))
            last = min(number, observed - 1)
            own = study.studies[last]
            if number == last:
                found = posterior.period(number)
            else:
                start, end = periods[0].time, periods[last].time
                found = posterior.forecast((period.time - end) / (end - start))
                unseen = own.observations.without(own.observations.used)
                own = replace(own, observations=unseen)
            models.append(views.of(own, study.selections[last], found))
        ends = replace(models[0]), replace(models[observed - 1])
        change = find_change(study, posterior, views, pairing, ends)
    _warn_of_surprises(study, models[0], posterior.left_out)
    sources = (study.rows.source[z.rows[: len(z.rows) - z.borrowed]] for z in study.zonings)
    return Series(periods, tuple(models), tuple(sources), change)


def _warn_of_surprises(study: SeriesStudy, model: FittedModel, left_out: Normal) -> None:
    """Over all counts at once, or each period would have its own chance of a false alarm."""
    used = np.flatnonzero(study.observations.used)
    polygon, period = np.divmod(used, len(study.studies))
    labels = study.rows.labels
    names = tuple(f"{study.lasting.names[i]} in {labels[t]}" for i, t in zip(polygon, period))
    every = replace(model.study, observations=study.observations.of(used), names=names)
    predicted = Normal(left_out.mean[used], left_out.variance[used])
    posterior = replace(model.posterior, left_out=predicted)
    warn_of_surprises(replace(model, study=every, posterior=posterior))
