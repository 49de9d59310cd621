"""The model over time: against a dense Gaussian process, and against known truths."""

from dataclasses import replace

import numpy as np
import pytest

from spatial_disaggregation.core.account import Account
from spatial_disaggregation.core.atlas.over_time import atlas_of, open_atlas
from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.geodata.projections import PyprojProjections
from spatial_disaggregation.core.files.model_file import read_model, write_model
from spatial_disaggregation.core.model.basis import Averaging, Basis
from spatial_disaggregation.core.model.design import Design
from spatial_disaggregation.core.model.families import Poisson
from spatial_disaggregation.core.series.fit import fit_centre, method_over_time
from spatial_disaggregation.core.series.pipeline import fit_series, series_design
from spatial_disaggregation.core.series.posterior import SeriesPosterior
from spatial_disaggregation.core.series.rows import Timing, read_rows
from spatial_disaggregation.core.series.study import prepare_series
from spatial_disaggregation.core.settings import MapSettings, ModelSettings
from spatial_disaggregation.core.simulation.designs import Recipe
from spatial_disaggregation.core.simulation.layers import ArrayRaster, features_of, inputs_of
from spatial_disaggregation.core.simulation.series import Course, simulate_series

SQUARES = Recipe("paper", area_size=20, variance=0.3, intercept=-1.5)
QUICK = ModelSettings(knots=25)


def long_inputs(made, **columns):
    areas = features_of(made.polygons, {**made.columns, **columns})
    return replace(inputs_of(made.lasting), areas=areas)


def fit(inputs, settings=QUICK, forecast=0):
    return fit_series(inputs, Timing("period", forecast=forecast), settings, PyprojProjections())


class Dense:
    """The model as `series.priors` states it, over all areas and periods at once.

    Its periods are uneven, one count is missing, and the covariate changes. The last is a forecast.
    """

    TIMES = np.array([2001, 2002, 2005, 2006, 2008])

    def __init__(self):
        made, settings = (
            simulate_series(SQUARES, Course(4, drift=0.6)),
            replace(QUICK, method="weighted"),
        )
        cases = made.columns["cases"].astype(object)
        cases[30] = None
        bands = np.array([np.roll(made.lasting.covariate, 5 * k, axis=0) for k in range(4)])
        inputs = replace(
            long_inputs(made, cases=cases, period=np.repeat(self.TIMES[:4], 25)),
            linear=[ArrayRaster("x", made.lasting.grid, bands, 4)],
        )
        rows = read_rows(inputs, Timing("period"), settings, Account())
        self.study = prepare_series(rows, settings, PyprojProjections(), Account())
        design = series_design(self.study, settings)
        self.method = method_over_time(design, self.study, Poisson(), settings.method)
        self.centre, self.within = fit_centre(self.method, settings)
        self.centre = self.centre.given.at(
            self.method.model, self.centre.log_sds, self.centre.laplace.state
        )
        self._solve(self._prior(design))

    def _prior(self, design):
        columns, changes = [], self.method.changes
        for study in (*self.study.studies, self.study.studies[-1]):
            own = Design(design.structure, study)
            averaging = Averaging.of(own, study.pieces.shares(study.people))
            columns.append(Basis(own, self.method.basis.field.range).average(averaging))
        columns = np.stack(columns, axis=1).reshape(125, -1)
        variances, scales = np.exp(2 * self.centre.log_sds), self.centre.given.scales
        missed = scales.adds[1].reshape(25, 4)[:, 0] / 4
        prior = columns / self.centre.laplace.prior.precision[: design.width] @ columns.T
        prior += np.kron(np.diag(variances[0] + variances[1] * missed), np.ones((5, 5)))

        since = (self.TIMES - self.TIMES[0]) / (self.TIMES[3] - self.TIMES[0])
        centring = np.eye(5) - [0.25, 0.25, 0.25, 0.25, 0]
        walk, shock = centring @ np.minimum.outer(since, since) @ centring.T, centring @ centring.T
        field = changes.means @ changes.means.T + np.diag(changes.missed)
        spaces = np.ones((25, 25)), field, np.eye(25)
        for space, shocks, (of_walk, of_shock) in zip(
            spaces, (shock, shock, np.eye(5)), variances[3:].reshape(3, 2)
        ):
            prior += np.kron(space, of_walk * walk + of_shock * shocks)
        line = np.tile(centring @ since, 25)
        return prior + variances[2] * np.outer(line, line)

    def _solve(self, prior):
        seen = self.study.observations
        cases, people = (
            np.pad(np.where(seen.used, each, 0).reshape(25, 4), ((0, 0), (0, 1))).ravel()
            for each in (seen.low, seen.size)
        )
        mean = np.full(125, np.log(cases.sum() / people.sum()))
        for _ in range(30):
            expected = people * np.exp(mean)
            narrowing = np.eye(125) + expected[:, None] * prior
            pull = np.linalg.solve(narrowing, expected * mean + cases - expected)
            mean = prior @ pull
        used = people > 0
        fit = Poisson().log_density(cases[used], people[used], mean[used]).sum()
        self.log_marginal = fit - (pull @ mean + np.linalg.slogdet(narrowing)[1]) / 2
        self.mean = mean.reshape(25, 5)
        self.covariance = np.linalg.solve(narrowing.T, prior).reshape(25, 5, 25, 5)

    def of(self, weights):
        """Each area's weighted sum over the periods: its mean and SD."""
        return self.mean @ weights, np.einsum(
            "isit,s,t->i", self.covariance, weights, weights
        ) ** 0.5

    def posterior(self):
        """At the same SDs."""
        given = replace(self.centre.given, free=np.zeros(len(self.centre.log_sds), bool))
        pairs = np.tile(np.arange(25), (2, 1))
        return SeriesPosterior(self.method, replace(self.centre, given=given), self.within, pairs)


@pytest.fixture(scope="module")
def dense():
    return Dense()


def test_the_blocks_give_the_dense_posterior(dense):
    found = dense.centre.laplace
    assert found.log_marginal == pytest.approx(dense.log_marginal, abs=2e-3)
    for period in range(4):
        mean, sd = dense.of(np.eye(5)[period])
        np.testing.assert_allclose(found.area.mean[period::4], mean, atol=1e-3)
        np.testing.assert_allclose(found.area.sd[period::4], sd, rtol=1e-3)


def test_the_change_and_the_forecast_are_those_of_the_dense_posterior(dense):
    posterior = dense.posterior()
    mean, sd = dense.of(np.array([-1, 0, 0, 1, 0]))
    np.testing.assert_allclose(posterior.change.mean, mean, atol=1e-3)
    np.testing.assert_allclose(posterior.change.sd, sd, rtol=1e-3)
    mean, sd = dense.of(np.eye(5)[4])
    ahead = posterior.forecast(2 / 5).area
    np.testing.assert_allclose(ahead.sd, sd, rtol=0.02)
    # The forecast has the posterior's lean, which the dense mode lacks.
    np.testing.assert_allclose(ahead.mean, mean, atol=0.1 * sd.min())


def test_the_gradient_in_the_sds_is_that_of_the_value(dense):
    given, model, state = dense.centre.given, dense.method.model, dense.centre.laplace.state

    def at(log_sds):
        point = given.at(model, log_sds, state)
        return given.at(model, log_sds, point.laplace.state.moved(point.laplace.newton_step()[0]))

    start = dense.centre.log_sds + 0.5
    steps = 0.01 * np.eye(len(start))
    slopes = [(at(start + step).value - at(start - step).value) / 0.02 for step in steps]
    np.testing.assert_allclose(at(start).gradient, slopes, atol=5e-3)


@pytest.fixture(scope="module")
def emerging():
    made = simulate_series(
        replace(SQUARES, area_size=12, intercept=0), Course(4, 0, 5, redraw=True)
    )
    return made, atlas_of(fit(long_inputs(made), replace(QUICK, knots=60), 1), MapSettings())


def test_an_emerging_hotspot_is_found_across_redrawn_boundaries(emerging):
    made, atlas = emerging
    truth, chance = made.log_risk[-1] - made.log_risk[0], atlas.sheet("change_probability").image
    assert chance[truth > 1.2].mean() > 0.95
    assert (np.abs(chance[truth < 0.01] - 0.5) > 0.475).mean() < 0.05
    risks = atlas.sheet("risk").array()
    np.testing.assert_allclose(atlas.sheet("change").image, risks[3] / risks[0], rtol=1e-4)
    lower, upper = (np.log(atlas.sheet(name).array()) for name in ("lower", "upper"))
    assert ((lower[:4] < made.log_risk) & (made.log_risk < upper[:4])).mean() > 0.9
    assert (upper - lower)[4].mean() > (upper - lower)[3].mean()


def test_each_period_adds_up_to_its_own_counts(emerging):
    made, atlas = emerging
    totals = made.columns["cases"].reshape(4, -1).sum(axis=1)
    np.testing.assert_allclose(
        atlas.sheet("expected_cases").array()[:4].sum(axis=(1, 2)), totals, rtol=1e-4
    )
    np.testing.assert_allclose(
        atlas.sheet("mean_risk").array()[:4].sum(axis=(1, 2)), totals, rtol=0.02
    )


def test_joint_draws_in_a_cell_agree_with_its_band(emerging):
    from shapely.geometry import box

    made, atlas = emerging
    places = np.random.default_rng(0).integers(0, 25, (2, 12))
    x, y = made.lasting.grid.to_map(*places)
    cells = features_of([box(a, b - 100, a + 100, b) for a, b in zip(x, y)], {})
    columns = atlas.zones(cells, PyprojProjections(), Account())[0]
    lower, upper = (
        np.log(atlas.sheet(n).array()[:, places[1], places[0]]) for n in ("lower", "upper")
    )
    for name, bound in (("risk_lo", lower), ("risk_hi", upper)):
        apart = (np.log(columns[name]).reshape(5, -1) - bound) / (upper - lower)
        assert np.abs(apart).mean(axis=1).max() < 0.05


def test_redrawing_alone_shows_no_change():
    made = simulate_series(replace(SQUARES, variance=1, intercept=2), Course(2, 0, 1, redraw=True))
    chance = atlas_of(fit(long_inputs(made)), MapSettings()).sheet("change_probability").image
    assert (np.abs(chance - 0.5) > 0.475).mean() < 0.05


def test_a_saved_series_gives_the_same_maps_and_holds_shared_arrays_once(emerging, tmp_path):
    atlas = emerging[1]
    write_model(tmp_path / "series.ssd", atlas.fit, MapSettings())
    saved = open_atlas(tmp_path / "series.ssd")
    for name in ("upper", "change_lower"):
        np.testing.assert_array_equal(saved.sheet(name).array(), atlas.sheet(name).array())
    first, second = saved.fit.models[:2]
    assert first.posterior.joint.factor is second.posterior.joint.factor


def test_a_series_whose_parts_disagree_is_refused(emerging, tmp_path):
    series = emerging[1].fit
    for broken in (
        replace(series, periods=series.periods[1:]),
        replace(series, change=None),
        replace(series, change=replace(series.change, cells=series.change.cells + 10**6)),
    ):
        write_model(tmp_path / "broken.ssd", broken, MapSettings())
        with pytest.raises(InputError, match="do not fit together"):
            read_model(tmp_path / "broken.ssd")
