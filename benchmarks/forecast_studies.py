"""Forecasts of the areas' counts, against copying the year before. They need no cells."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.distributions import Normal
from ..core.files.geodata.projections import PyprojProjections
from ..core.fitting.pipeline import build_design, fit_between
from ..core.inference.aggregation import Aggregation
from ..core.inputs.preparation import prepare_study
from ..core.inputs.sources import Inputs
from ..core.inputs.study import Study as Prepared
from ..core.inputs.time.rows import Timing
from ..core.likelihoods import Poisson
from ..core.model.component import Model
from ..core.model.components.season import Season
from ..core.model.design import Design
from ..core.run_log import RunLog
from ..core.settings import ModelSettings
from ..core.simulation.designs import Recipe
from ..core.simulation.layers import features_of, inputs_of
from ..core.simulation.series import Course, simulate_series
from .study import Records, Study, crossed, markdown, mean_of
from .time_data import dengue, real_series

# How many of its last years each set forecasts: three, as far as two years come before them.
YEARLY = {
    "glasgow_respiratory_years": 3,
    "kentucky_road_deaths": 1,
    "mexico_homicide": 3,
    "michigan_heart": 3,
    "ohio_lung": 3,
    "toronto_homicide": 3,
}
LAYERS = {"areas": "13 regions", "fine": "76 provinces"}
_TAILS = 0.025, 0.975


def _prepared(inputs: Inputs, forecast: int) -> Prepared:
    timing = Timing("period", forecast=forecast)
    return prepare_study(inputs, ModelSettings(), PyprojProjections(), timing)


def _levels(study: Prepared, *, season: bool = True) -> Normal:
    """Of shape (periods, areas), as the fit with default settings has them."""
    settings = ModelSettings()
    parts = build_design(study, settings).model.components
    design = Design(Model(tuple(c for c in parts if season or not isinstance(c, Season))), study)
    between = fit_between(Aggregation.of(design, Poisson(), settings.method), settings, RunLog())
    found = [between.marginal(k).of(data.area) for k, data in enumerate(study.sections)]
    return Normal(np.array([v.mean for v in found]), np.array([v.variance for v in found]))


def _interval_score(bounds: Array, cases: Array) -> float:
    lower, upper = np.maximum(bounds, 0)
    return float(np.mean(upper - lower + 40 * np.abs(cases - np.clip(cases, lower, upper))))


def _scores(ahead: Normal, people: Array, cases: Array, copied: Array) -> dict[str, float]:
    """The mean is the tables' `fitted`."""
    random, link = np.random.default_rng(1), Poisson().link
    rates = np.exp(random.normal(ahead.mean, ahead.sd, (2000, *cases.shape)))
    lower, upper = np.quantile(random.poisson(rates * people), _TAILS, axis=0)
    median = people * np.exp(ahead.mean)
    mean = median * np.exp(link.shift(ahead.mean, ahead.variance))
    forecasts = {"mean": mean, "median": median, "copied": copied}
    return {
        **{name: float(np.abs(each - cases).mean()) for name, each in forecasts.items()},
        "held": float(np.mean((lower <= cases) & (cases <= upper))),
        "score": _interval_score(np.array([lower, upper]), cases),
    }


def _summary(records: Records, **where: Any) -> list[str]:
    copied = mean_of(records, "copied", **where)
    errors = [mean_of(records, name, **where) / copied for name in ("mean", "median")]
    return [f"{value:.2f}" for value in (*errors, mean_of(records, "held", **where))]


def run_months(layer: str, year: int) -> dict[str, Any]:
    start = 12 * (year - 2003)
    inputs, cases, people = dengue(layer, start - 48, start)
    ahead, own = _levels(_prepared(inputs, 12)).of(np.s_[48:]), slice(start, start + 12)
    # The year before, with the quantiles of its own past errors: in counts, and in their logs.
    past, copied = cases[start - 48 : start], cases[start - 12 : start]
    in_counts = copied + np.quantile(past[12:] - past[:-12], _TAILS, axis=0)[:, None]
    ratios = np.quantile((past[12:] + 1) / (past[:-12] + 1), _TAILS)
    in_logs = (copied + 1) * ratios[:, None, None] - 1
    return {
        **_scores(ahead, people[start - 1], cases[own], copied),
        "in_counts": _interval_score(in_counts, cases[own]),
        "in_logs": _interval_score(in_logs, cases[own]),
    }


def months_table(records: Records) -> str:
    rows = []
    for layer, name in LAYERS.items():
        own, *copied = (mean_of(records, k, layer=layer) for k in ("score", "in_counts", "in_logs"))
        rows.append((name, *_summary(records, layer=layer), f"{own / min(copied):.2f}"))
    return markdown(
        ("areas", "error of the mean", "of the median", "coverage", "interval score"), rows
    )


def run_years(dataset: str, back: int) -> dict[str, Any]:
    real = real_series(dataset)
    period = len(real.labels) - back
    whole = _prepared(real.long(len(real.labels)), 0)
    *before, now = whole.sections[: period + 1]
    seen, last = now.outcomes, before[-1].outcomes
    # The forecast takes the covariates of the year before.
    ahead = replace(
        before[-1],
        period=now.period and replace(now.period, is_forecast=True),
        outcomes=last.without(np.ones(len(last.low), bool)),
    )
    levels = _levels(replace(whole, sections=(*before, ahead))).of(np.s_[-1:])
    return _scores(levels, seen.size, seen.low[None], last.low / last.size * seen.size)


def years_table(records: Records) -> str:
    rows = [(name, count, *_summary(records, dataset=name)) for name, count in YEARLY.items()]
    return markdown(("data", "years", "error of the mean", "of the median", "coverage"), rows)


def run_no_season(seed: int) -> dict[str, Any]:
    """Three years of months in 25 areas, and a fourth to forecast."""
    made = simulate_series(Recipe("paper", area_size=20, intercept=-2, seed=seed), Course(48))
    town, number = made.town, made.columns["period"] - made.columns["period"][0]
    months = np.array([f"{2001 + k // 12}-{k % 12 + 1:02}" for k in number])
    areas = features_of(made.polygons, {**made.columns, "period": months})
    areas = areas.subset(np.flatnonzero(number < 36).tolist())
    study = _prepared(replace(inputs_of(town), areas=areas), 12)
    cases = np.array([town.area_sums(town.population * np.exp(each)) for each in made.log_risk])
    truth = np.log(cases / town.area_sums(town.population))
    found: dict[str, Any] = {}
    for name, season in (("with", True), ("without", False)):
        squares = (_levels(study, season=season).mean - truth) ** 2
        found |= {f"{name} fit": squares[:36].mean(), f"{name} forecast": squares[36:].mean()}
    return found


def no_season_table(records: Records) -> str:
    rows = []
    for part in ("fit", "forecast"):
        own, other = (mean_of(records, f"{name} {part}") ** 0.5 for name in ("with", "without"))
        rows.append((part, f"{own:.3f}", f"{other:.3f}", f"{own / other:.3f}"))
    return markdown(("periods", "RMSE", "without the component", "ratio"), rows)


_YEARS = [{"dataset": name, "back": k + 1} for name, count in YEARLY.items() for k in range(count)]
_MONTHS = crossed(layer=LAYERS, year=range(2011, 2015))
STUDIES = [
    Study("forecast-months", _MONTHS, run_months, months_table),
    Study("forecast-years", _YEARS, run_years, years_table),
    Study("no-season", crossed(seed=range(1, 5)), run_no_season, no_season_table),
]
