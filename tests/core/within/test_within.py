"""The default model inside areas: every output is a summary of one posterior."""

from dataclasses import replace

import numpy as np
import pytest
from models import SQUARES, TOWN, area_means, fit, raster, with_columns, zones_of
from scipy.special import expit
from shapely.geometry import box

from spatial_disaggregation.benchmarks.likelihood_studies import run_mcmc
from spatial_disaggregation.benchmarks.study import width
from spatial_disaggregation.core.distributions import SCORES, Marginals
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.results.areas import area_table
from spatial_disaggregation.core.results.effects import effects
from spatial_disaggregation.core.results.maps import Maps
from spatial_disaggregation.core.results.scenario import Replacements, under_scenario
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.settings import MapSettings, ModelSettings
from spatial_disaggregation.core.simulation.layers import features_of, inputs_of
from spatial_disaggregation.core.within import summaries


def maps_of(inputs, **chosen):
    return Maps(fit(inputs, knots=40, **chosen), MapSettings())


def inputs_for(likelihood, made):
    if likelihood == "binomial":
        positives = np.round(200 * area_means(made, expit(2 * made.field)))
        return with_columns(made, {"cases": positives, "n": 0 * positives + 200}, tested_field="n")
    if likelihood == "gaussian":
        return with_columns(made, {"cases": area_means(made, 10 * made.log_risk)})
    return inputs_of(made)


def zone_table(maps, polygons):
    return zones_of(maps, features_of(polygons, {}))


@pytest.fixture(scope="module")
def squares():
    return maps_of(inputs_of(SQUARES))


@pytest.mark.parametrize(
    "chosen",
    [{}, {"likelihood": "binomial"}, {"likelihood": "gaussian"}, {"variant": "published"}],
    ids=str,
)
def test_the_mean_risk_adds_up_to_each_areas_fitted_value(chosen):
    people = np.exp(TOWN.field)
    made = replace(SQUARES, population=people / people.mean())
    maps = maps_of(inputs_for(chosen.get("likelihood"), made), **chosen)
    found = area_means(made, maps.image("mean_risk"))
    np.testing.assert_allclose(found, area_table(maps)["risk"], rtol=1e-4)


def test_detail_scales_the_contrasts_and_keeps_the_levels():
    flat, half, full = (maps_of(inputs_of(SQUARES), detail=d) for d in (0, 0.5, 1))

    def contrasts(maps):
        by_area = np.log(maps.values("risk"))[SQUARES.pieces.cell].reshape(25, -1)
        return by_area - by_area.mean(axis=1, keepdims=True)

    assert np.abs(contrasts(flat)).max() < 1e-6 < 0.1 < contrasts(full).std()
    np.testing.assert_allclose(contrasts(half), contrasts(full) / 2, atol=1e-5)
    np.testing.assert_array_equal(flat.fit.area_values, full.fit.area_values)
    # A flat map does not claim that the risk is flat.
    assert np.median(width(flat.cells)) > np.median(width(full.cells))


@pytest.mark.parametrize("chosen", [{"detail": 1.5}, {"detail": 0.5, "variant": "published"}])
def test_a_detail_without_meaning_is_refused(chosen):
    with pytest.raises(InputError, match="detail"):
        ModelSettings(**chosen)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "gaussian"])
def test_a_zone_of_one_cell_has_that_cells_interval(likelihood):
    maps = maps_of(inputs_for(likelihood, TOWN), likelihood=likelihood)
    pieces, link = maps.fit.data.pieces, maps.fit.link
    whole = np.flatnonzero(pieces.cell_sums(pieces.fraction) > 0.999)[::97]
    assert (np.bincount(pieces.cell)[whole] > 1).sum() > 3, "some lie on a border"
    row, column = np.divmod(pieces.cells[whole], maps.fit.data.grid.columns)
    corners = (
        *maps.fit.data.grid.to_map(column, row + 1),
        *maps.fit.data.grid.to_map(column + 1, row),
    )
    found = zone_table(maps, [box(*bounds) for bounds in zip(*corners)])
    for field, name in (("risk_lo", "lower"), ("risk_hi", "upper")):
        miss = np.abs(link.apply(found[field]) - link.apply(maps.values(name)[whole]))
        miss /= width(maps.cells)[whole]
        assert miss.max() < 0.002
    np.testing.assert_allclose(found["risk"], maps.values("mean_risk")[whole], rtol=1e-6)
    np.testing.assert_allclose(found["exceedance"], maps.values("exceedance")[whole], atol=0.002)


def test_joint_draws_agree_with_the_mapped_marginals(squares, monkeypatch):
    cells = [box(*SQUARES.grid.window(slice(k, k + 1), slice(k, k + 1)).bounds) for k in range(99)]
    mapped = zone_table(squares, cells[::4])
    monkeypatch.setattr(summaries, "_in_one_cell", lambda parts, _: parts.area < 0)
    drawn = zone_table(squares, cells[::4])
    for field in ("risk_lo", "risk_hi"):
        miss = np.abs(np.log(drawn[field] / mapped[field]))
        miss /= np.log(mapped["risk_hi"] / mapped["risk_lo"])
        assert 0 < miss.mean() < 0.03
        assert miss.max() < 0.12


def test_a_zone_that_is_an_area_has_that_areas_estimate(squares):
    found, areas = zone_table(squares, SQUARES.polygons), area_table(squares)
    np.testing.assert_allclose(found["fitted"], areas["fitted"], rtol=1e-6)
    for bound in ("fitted_lo", "fitted_hi"):
        np.testing.assert_allclose(found[bound], areas[bound], rtol=0.05)


def test_an_area_with_no_count_is_mapped_less_surely(squares):
    without = maps_of(inputs_of(SQUARES, [None, *SQUARES.cases[1:]]))
    inside = SQUARES.pieces.cell[:400]
    assert np.all(width(without.cells)[inside] > width(squares.cells)[inside])


def test_a_scenario_moves_levels_as_between_areas_and_contrasts_as_within():
    squares = maps_of(inputs_of(SQUARES), kept_covariates=("covariate",))

    def ratio(change):
        given = Replacements([("linear", raster(SQUARES, "covariate", SQUARES.covariate + change))])
        scenario = under_scenario(squares.fit.whole, given, None, RunLog())
        return replace(squares, fit=scenario.latest).image("risk") / squares.image("risk")

    slope = np.log(effects(squares)[0].estimate[0])
    np.testing.assert_allclose(np.log(ratio(0.05)), 0.05 * slope, rtol=1e-4)
    change = np.zeros((100, 100))
    change[:10, :20] = 0.05
    found = np.log(ratio(change))
    np.testing.assert_allclose(found[20:], 0, atol=1e-6)
    assert 0.5 < (found[0, 0] - found[15, 0]) / (0.05 * slope) < 0.95


def test_scores_invert_quantiles():
    skewed = np.where(SCORES < 0, SCORES - 0.2 * SCORES**2, SCORES)
    cells = Marginals(np.arange(4.0), np.full(4, 2.0), np.array([SCORES, skewed]), np.arange(4) % 2)
    for score in (-4, -1.959964, -0.3, 0, 1.1, 3.2):
        np.testing.assert_allclose(cells.score(cells.at(score)), score, atol=1e-12)
    assert cells.at(-1.959964)[:2] == pytest.approx([-3.919928, 1 - 2 * 2.728256], abs=1e-5)


@pytest.mark.parametrize("case", ["kept", "half located"])
def test_the_whole_model_agrees_with_mcmc(case):
    found = run_mcmc(9, case, length=8000 if case == "kept" else 4000)
    assert found["centre"] < 0.1
    assert found["width"] == pytest.approx(1, abs=0.08)
    assert found["held"] == pytest.approx(0.95, abs=0.015)
    assert found["half"] == pytest.approx(0.5, abs=0.04)
    # The chain given located cases mixes slowly, and its own means err by about 3%.
    assert found["mean"] < (0.04 if case == "kept" else 0.06)
