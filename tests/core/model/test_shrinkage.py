"""Covariates are shrunk by their evidence and their number, and effects level off."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import TOWN, area_means, assert_same_surface, fit, raster, study_of, with_columns
from scipy.special import expit, softmax

from spatial_disaggregation.benchmarks.covariate_data import idle_images
from spatial_disaggregation.benchmarks.covariate_studies import at_cells, simulated
from spatial_disaggregation.benchmarks.point_studies import locate_share
from spatial_disaggregation.benchmarks.study import cells_of
from spatial_disaggregation.core import limits
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.fitting.pipeline import build_design, fit_study
from spatial_disaggregation.core.inference.shrinkage import Evidence, matched_variances
from spatial_disaggregation.core.inputs.preparation import check_inputs, prepare_study
from spatial_disaggregation.core.inputs.time.rows import Timing
from spatial_disaggregation.core.model.components.levelling import Levelling
from spatial_disaggregation.core.model.shrinkage import ShrinkagePrior
from spatial_disaggregation.core.report.effects import effect_findings, effects_section
from spatial_disaggregation.core.results.effects import (
    effect_table,
    effects,
    importances,
    within_effects,
)
from spatial_disaggregation.core.results.maps import Maps
from spatial_disaggregation.core.results.scenario import Replacements, under_scenario
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.settings import MapSettings, ModelSettings

IMAGES = idle_images((100, 100), 14, 21, 5)
STRONG, IDLE = IMAGES[2], IMAGES[:2] + IMAGES[3:]
LOG_RISK = -3 + 0.5 * STRONG + 0.2 * TOWN.field


def maps_of(inputs, **chosen):
    return Maps(fit(inputs, knots=25, **chosen), MapSettings())


def town(log_risk=LOG_RISK, likelihood="poisson", fields=None, **changes):
    random, people = np.random.default_rng(1), np.round(TOWN.area_sums(TOWN.population))
    values = {
        "poisson": random.poisson(people * area_means(TOWN, np.exp(log_risk))),
        "binomial": random.binomial(people.astype(int) - 1, area_means(TOWN, expit(log_risk))),
        "gaussian": area_means(TOWN, log_risk),
    }[likelihood]
    changes = {"linear": [raster(TOWN, "strong", STRONG)], **changes}
    return with_columns(TOWN, {"cases": values, **(fields or {})}, resolution=200, **changes)


def apart(first, second):
    """The root mean square difference of two maps, over the first one's SD."""
    a, b = first.cells.median, second.cells.median
    return np.sqrt(np.mean((a - b) ** 2)) / a.std()


def with_idle(kind, likelihood="poisson"):
    inputs = town(likelihood=likelihood)
    if kind == "field":
        fields = {f"idle {k}": v for k, v in enumerate(np.random.default_rng(2).random((60, 49)))}
        return town(likelihood=likelihood, fields=fields, field_covariates=list(fields))
    images = [np.digitize(each, [-0.5, 0.5]) for each in IDLE] if kind == "categorical" else IDLE
    rasters = [raster(TOWN, f"idle {k}", image) for k, image in enumerate(images)]
    return replace(inputs, **{kind: [*getattr(inputs, kind), *rasters]})


@pytest.fixture(scope="module")
def crowded():
    return maps_of(with_idle("linear"))


@pytest.mark.parametrize(
    ("kind", "likelihood"),
    [
        ("linear", "binomial"),
        ("linear", "gaussian"),
        ("smooth", "poisson"),
        ("categorical", "poisson"),
        ("field", "poisson"),
    ],
)
def test_idle_covariates_leave_the_map_and_the_log_as_they_were(kind, likelihood):
    alone = maps_of(town(likelihood=likelihood), likelihood=likelihood)
    among = maps_of(with_idle(kind, likelihood), likelihood=likelihood)
    assert apart(alone, among) < 0.15
    assert among.fit.whole.study.run_log.warnings == alone.fit.whole.study.run_log.warnings
    assert len(among.fit.whole.design.terms) == (61 if kind == "field" else 21)


def test_unshrunk_they_would_spoil_it(crowded):
    inputs, alone = with_idle("linear"), maps_of(town())
    kept = maps_of(inputs, kept_covariates=tuple(each.name for each in inputs.linear))
    assert apart(alone, crowded) < min(0.15, apart(alone, kept) / 2)


def test_the_strong_one_keeps_its_strength_and_is_the_important_one(crowded):
    table = effect_table(crowded)
    assert np.log(table["estimate"][0]) == pytest.approx(0.5, rel=0.15)
    assert table["importance"][0] > 0.7 and table["importance"][1:].max() < 0.02
    assert table["importance"].min() >= 0 and table["importance"].sum() <= 1


def test_importance_is_the_share_of_the_maps_variance():
    maps = maps_of(town(), kept_covariates=("strong",), detail=1)
    term = np.log(effects(maps)[0].estimate) * maps.fit.data.covariates[0].values
    covariance = np.cov(term, maps.cells.median, aweights=maps.cell_people)
    assert importances(maps)[0] == pytest.approx(covariance[0, 1] / covariance[1, 1], abs=0.01)


def test_the_report_says_which_shape_the_map(crowded):
    for text in (effect_findings(crowded)[0], effects_section(crowded)):
        text = text.replace("&#x27;", "'")
        assert "The map is shaped by 'strong'" in text
        assert "more add next to nothing" in text and "not proof of a cause" in text


def test_the_order_of_the_covariates_does_not_matter(crowded):
    inputs = with_idle("linear")
    assert_same_surface(crowded.fit, maps_of(replace(inputs, linear=inputs.linear[::-1])).fit)


def test_columns_that_are_alike_share_one_effect_with_no_warning():
    alike = [STRONG + 0.05 * each for each in IDLE[:8]]
    alike.append(100 - sum(alike))
    maps = maps_of(town(linear=[raster(TOWN, f"c{k}", each) for k, each in enumerate(alike)]))
    assert not maps.fit.whole.study.run_log.warnings
    assert apart(maps_of(town()), maps) < 0.15
    assert importances(maps).sum() > 0.7 and len(importances(maps)) == 9


def test_what_holds_for_many_columns_is_said_once():
    holes = np.ones((100, 100))
    holes[20:28, 46:54] = np.nan
    images = {f"skewed {k}": np.exp(2.5 * IDLE[k]) for k in range(6)}
    images |= {f"holed {k}": IDLE[k] * holes for k in range(6)}
    images |= {f"flat {k}": 0 * STRONG + k for k in range(6)}
    inputs = town(linear=[raster(TOWN, *each) for each in images.items()])
    said = build_design(study_of(inputs), ModelSettings(knots=9)).study.run_log
    for words, name in (("has no value", "holed"), ("is constant", "flat")):
        (line,) = [line for line in said.notes + said.warnings if words in line]
        assert all(f"'{name} {k}'" in line for k in range(6))
    assert sum("is very skewed" in line for line in said.warnings) <= 3
    assert all(f"'skewed {k}'" in " ".join(said.warnings) for k in range(6))


def test_located_cases_find_an_effect_that_areas_hide_among_idle_ones():
    hidden = np.random.default_rng(3).standard_normal((50, 50)).repeat(2, 0).repeat(2, 1)
    log_risk = -3.5 + 0.6 * hidden + TOWN.field
    inputs = town(
        log_risk, linear=[raster(TOWN, f"x{k}", x) for k, x in enumerate([hidden, *IDLE])]
    )
    made = replace(TOWN, log_risk=log_risk, cases=np.array(inputs.areas.columns["cases"]))
    points = locate_share(made, 0.3, np.random.default_rng(0))
    found = within_effects(maps_of(replace(inputs, case_points=points)))
    slopes = [np.log(each.within.estimate[0]) / np.ptp(each.within.usual) for each in found]
    assert slopes[0] == pytest.approx(0.6, rel=0.2)
    assert np.abs(slopes[1:]).max() < 0.15


def test_idle_covariates_leave_a_series_as_it_was():
    years = {str(2020 + k): town(LOG_RISK + 0.1 * k).areas.columns["cases"] for k in range(3)}
    bands = np.reshape(IDLE[:18], (6, 3, 100, 100))
    idle = [replace(raster(TOWN, f"idle {k}", each), bands=3) for k, each in enumerate(bands)]
    inputs, settings, maps = town(fields=years, count_field=""), ModelSettings(knots=16), []
    for chosen in (inputs, replace(inputs, linear=[*inputs.linear, *idle])):
        study = prepare_study(chosen, settings, None, Timing(count_fields=list(years)))
        maps.append(Maps(fit_study(study, settings).latest, MapSettings()))
    assert apart(*maps) < 0.15
    assert importances(maps[1])[0] > 0.7 > 0.02 > importances(maps[1])[1:].max()


def test_an_effect_levels_off():
    skewed = np.exp(STRONG)
    log_risk = -4 + np.minimum(skewed, 1.5) + 0.2 * TOWN.field
    inputs = town(log_risk, linear=[raster(TOWN, "skewed", skewed)])
    errors = []
    for kept in ((), ("skewed",)):
        model = maps_of(inputs, kept_covariates=kept).fit
        errors.append((cells_of(model).median - at_cells(log_risk, TOWN.grid, model)).std())
    assert errors[0] < 0.7 * errors[1]


@pytest.mark.parametrize("step", [-0.5, 0.1, 1])
def test_a_what_if_agrees_with_the_one_number(crowded, step):
    more = Replacements([("linear", raster(TOWN, "strong", STRONG + step))])
    after = replace(crowded, fit=under_scenario(crowded.fit.whole, more, None, RunLog()).latest)
    change = np.average(after.cells.median - crowded.cells.median, weights=crowded.cell_people)
    assert change == pytest.approx(step * np.log(effects(crowded)[0].estimate[0]), rel=0.1)
    np.testing.assert_array_equal(importances(after), importances(crowded))


def test_a_kept_covariate_is_a_straight_line_and_is_not_shrunk():
    inputs = simulated([0.0] * 10, 1, area_size=14)[0]
    maps = [maps_of(inputs, kept_covariates=names) for names in ((), ("X2",))]
    shrunk, kept = (effects(each)[1] for each in maps)
    assert ["is not clear: where" in effect_findings(each)[0] for each in maps] == [False, True]
    assert kept.term.size == 1 and kept.lower < 1 < kept.upper
    assert abs(np.log(kept.estimate)) > 2 * abs(np.log(shrunk.estimate))


def test_a_kept_name_that_is_no_covariate_is_refused():
    with pytest.raises(InputError, match=r"'smoke' is to be kept.*Choose from: strong"):
        fit(town(), kept_covariates=("smoke",))


def test_too_many_covariates_are_refused_before_any_is_read(monkeypatch):
    fields = [f"absent {k}" for k in range(limits.MAX_COVARIATES)]
    check_inputs(town(field_covariates=fields[1:]), ModelSettings(), 49)
    with pytest.raises(InputError, match="201 covariates; the limit is 200"):
        check_inputs(town(field_covariates=fields), ModelSettings(), 49)
    monkeypatch.setattr(limits, "MAX_COEFFICIENTS", 2)
    with pytest.raises(InputError, match="more than 2 coefficients"):
        fit(town())


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_matched_variances_agree_with_importance_sampling(correlation):
    random, prior, count = np.random.default_rng(0), ShrinkagePrior(), 5
    information = 200 * (correlation + (1 - correlation) * np.eye(count))
    linear = information @ [0.6, 0.2, 0.05, 0, -0.1]
    values, chances, log_weights = prior.on_grid(count, 0.5)
    shared = random.choice(len(chances), 20_000, p=softmax(log_weights))
    drawn = (chances.cumsum(axis=1)[shared, None] < random.random((20_000, count, 1))).sum(axis=2)
    variances = values[drawn]
    precisions = information + np.eye(count) / variances[:, None]
    means = np.linalg.inv(precisions) @ linear
    determinants = np.linalg.slogdet(precisions)[1] + np.log(variances).sum(axis=1)
    wanted = softmax((means @ linear - determinants) / 2) @ means

    evidence = Evidence(information, linear, np.arange(count))
    matched = matched_variances(evidence, prior, 0.5, np.full(count, 0.01))
    precision = information + np.diag(1 / matched)
    sds = np.sqrt(np.diag(np.linalg.inv(precision)))
    assert (np.abs(np.linalg.solve(precision, linear) - wanted) < 0.25 * sds).all()


@given(
    st.lists(st.sampled_from([0, 1e-12, 1, 2, 3.5, 50, 1e6]), min_size=2, max_size=30),
    st.integers(0, 1000),
)
def test_levelling_only_rises_whatever_the_ties(values, seed):
    values = np.array(values, float)
    found = Levelling.of(values, np.random.default_rng(seed).random(len(values)) ** 4 + 1e-9)
    if len(set(values)) < 3:
        assert found is None
    elif found:
        assert (np.diff(found.knots) > 0).all() and np.isfinite(found.heights).all()
        assert (np.diff(found.heights, axis=0) > -1e-9).all() and (found.mean_slopes > 0).all()
