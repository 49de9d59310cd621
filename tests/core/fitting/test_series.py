"""The model over time: against a dense Gaussian process, and against known truths."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from models import numeric_gradient

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.geodata.projections import PyprojProjections
from spatial_disaggregation.core.files.model_file import read_model, write_model
from spatial_disaggregation.core.fitting.pipeline import build_design, fit_study
from spatial_disaggregation.core.inference import blocks
from spatial_disaggregation.core.inference.aggregation import Aggregation
from spatial_disaggregation.core.inference.mixture import Mixture
from spatial_disaggregation.core.inference.search import Search
from spatial_disaggregation.core.inputs.preparation import prepare_study
from spatial_disaggregation.core.inputs.study import Study
from spatial_disaggregation.core.inputs.time.rows import Timing
from spatial_disaggregation.core.likelihoods import Binomial, Poisson
from spatial_disaggregation.core.model.basis import Averaging, Basis
from spatial_disaggregation.core.model.components.area_effect import ERROR
from spatial_disaggregation.core.model.components.spatial_field import SPATIAL
from spatial_disaggregation.core.model.design import Design
from spatial_disaggregation.core.results.results import Results
from spatial_disaggregation.core.results.scenario import Replacements
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.settings import MapSettings, ModelSettings
from spatial_disaggregation.core.simulation.designs import Recipe
from spatial_disaggregation.core.simulation.layers import ArrayRaster, features_of, inputs_of
from spatial_disaggregation.core.simulation.series import Course, simulate_series

SQUARES = Recipe("paper", area_size=20, variance=0.3, intercept=-1.5)
QUICK = ModelSettings(knots=25)


def long_inputs(made, **columns):
    areas = features_of(made.polygons, {**made.columns, **columns})
    return replace(inputs_of(made.town), areas=areas)


def study_of(inputs, settings=QUICK, forecast=0):
    return prepare_study(inputs, settings, PyprojProjections(), Timing("period", forecast=forecast))


def fit(inputs, settings=QUICK, forecast=0):
    return fit_study(study_of(inputs, settings, forecast), settings)


def leading(covariance, observed, modes):
    """Centred, and cut to leading eigenvectors where observed. Forecasts keep their variance."""
    centring = np.eye(len(covariance)) - (np.arange(len(covariance)) < observed) / observed
    whole = centring @ covariance @ centring.T
    sizes, vectors = (each[..., -modes:] for each in np.linalg.eigh(whole[:observed, :observed]))
    kept = sizes > 1e-9 * sizes[-1]
    root = whole[:, :observed] @ (vectors[:, kept] / np.sqrt(sizes[kept]))
    cut = root @ root.T
    return cut + np.diag(np.diag(whole - cut) * (np.arange(len(cut)) >= observed))


class Dense:
    """The model as `model.formula` states it, over all areas and periods at once.

    Its periods are uneven, one count is missing, and the covariate changes. Two are forecasts.
    """

    def __init__(self, labels, per_year):
        self.observed, self.count = seen, count = len(labels), len(labels) + 2
        made, settings = (
            simulate_series(SQUARES, Course(seen, drift=0.6)),
            replace(QUICK, method="weighted"),
        )
        cases = made.columns["cases"].astype(object)
        cases[30] = None
        bands = np.array([np.roll(made.town.covariate, 5 * k, axis=0) for k in range(seen)])
        inputs = replace(
            long_inputs(made, cases=cases, period=np.repeat(labels, 25)),
            linear=[ArrayRaster("x", made.town.grid, bands, seen)],
        )
        self.study = study_of(inputs, settings, forecast=count - seen)
        design = build_design(self.study, settings)
        self.method = Aggregation.of(design, Poisson(), settings.method)
        self.search = Search(self.method, settings)
        mode = self.search.optimise(np.log(1500), self.search.start, 1e-2)
        self.mode = mode.posterior.evaluate(
            self.method.model, mode.log_sds, mode.laplace.state, 1e-6
        )
        self.squares = {sd.name: s for sd, s in zip(mode.variances.sds, np.exp(2 * mode.log_sds))}
        self._solve(self._invariant(design) + self._temporal(per_year))

    def _invariant(self, design):
        columns = []
        for data in self.study.sections:
            alone = replace(data, period=None)
            own = Design(design.model, Study.of(alone, None, RunLog()))
            averaging = Averaging.of(own, data.pieces.shares(data.people))
            columns.append(Basis(own, 1500).average(averaging))
        columns = np.stack(columns, axis=1).reshape(25 * self.count, -1)
        residual = self.mode.variances.sources[self.mode.variances.index(SPATIAL)].effects
        own = np.diag(self.squares[ERROR] + self.squares[SPATIAL] * residual)
        prior = columns / self.mode.laplace.prior.precision[: design.width] @ columns.T
        return prior + np.kron(own, np.ones((self.count, self.count)))

    def _temporal(self, per_year):
        periods, seen, design = self.study.periods, self.observed, self.search.temporal
        years = np.array([period.time - periods[0].time for period in periods]) / per_year
        lags = np.abs(years[:, None] - years)
        days = [[date.fromisoformat(d).toordinal() for d in (p.start, p.end)] for p in periods]
        angles = 2 * np.pi * np.subtract.outer(*[np.mean(days, axis=1) / 365.2425] * 2)

        def season(harmonics):
            orders = np.arange(1.0, harmonics + 1)
            return np.cos(angles[..., None] * orders) @ orders**-3 / (orders**-3).sum()

        fading, local = (np.exp(-lags / max(time, 2 / per_year)) for time in (3 / 4, 1 / 3))
        noise = np.eye(self.count)
        walk = leading(np.minimum.outer(years, years) / 10, seen, 8)
        trend = leading(-(lags / 5 + np.exp(-lags / 5)) / (1 + np.exp(-2)) / 2, seen, 8)
        centring = noise - (np.arange(self.count) < seen) / seen
        of_common = {"walk": walk, "trend": trend, "anomaly": fading, "iid": noise}
        in_time = {
            "common": {**of_common, "season": season(6)},
            "field": {"walk": walk, "anomaly": leading(fading, seen, 12), "season": season(2)},
            "own": {"walk": walk, "anomaly": local, "iid": noise, "season": season(2)},
        }
        prior, fields = 0, [each for each in design.placed if each.term.sd.name.startswith("field")]
        patterns, whole = design.field.patterns, design.field.residual
        whole = whole + (patterns**2).sum(axis=1)
        for name, square in self.squares.items():
            space, _, kind = name.partition(" ")
            covariance = square * in_time[space][kind] if space in in_time else None
            if space == "common":
                prior += np.kron(np.ones((25, 25)), centring @ covariance @ centring.T)
            elif space in in_time:
                prior += np.kron(np.eye(25) if space == "own" else np.diag(whole), covariance)
        # Areas are correlated by the field's leading terms alone, and by what is new in a forecast.
        for each in fields:
            process, square = each.term.process, self.squares[each.term.sd.name]
            for mode, values in enumerate(process.modes.T * np.sqrt(process.variances)[:, None]):
                kept = patterns[:, each.pattern[each.mode == mode]]
                between = kept @ kept.T - np.diag((kept**2).sum(axis=1))
                prior += square * np.kron(between, np.outer(values, values))
            between = patterns @ patterns.T - np.diag((patterns**2).sum(axis=1))
            prior += square * np.kron(between, np.diag(process.innovation))
        return prior

    def _solve(self, prior):
        size, count = len(prior), self.count
        seen, (cases, people) = self.study.observations, np.zeros((2, size))
        place = count * seen.area + seen.period
        cases[place], people[place] = seen.outcomes.low, seen.outcomes.size
        mean = np.full(size, np.log(cases.sum() / people.sum()))
        mean = np.where(people > 0, np.log((cases + 0.5) / np.maximum(people, 1)), mean)
        for _ in range(7):
            expected = people * np.exp(mean)
            narrowing = np.eye(size) + expected[:, None] * prior
            weights = np.linalg.solve(narrowing, expected * mean + cases - expected)
            mean = prior @ weights
        used = people > 0
        fit = Poisson().log_density(cases[used], people[used], mean[used]).sum()
        self.log_marginal = fit - (weights @ mean + np.linalg.slogdet(narrowing)[1]) / 2
        self.mean = mean.reshape(25, count)
        self.covariance = np.linalg.solve(narrowing.T, prior).reshape(25, count, 25, count)

    def of(self, weights):
        """Each area's weighted sum over the periods: their means and covariance."""
        return self.mean @ weights, np.einsum("isjt,s,t->ij", self.covariance, weights, weights)

    def posterior(self):
        """At the same SDs."""
        mixture = Mixture(self.method, 1500, self.search.temporal)
        mixture.add(1.0, self.mode, [(1.0, self.mode)])
        return mixture.reduced()


MONTHS = [f"{2001 + k // 12}-{k % 12 + 1:02}" for k in range(26) if k % 5 in (0, 1, 2) or k == 8]


@pytest.fixture(
    scope="module", params=[([2001, 2002, 2005, 2006], 1), (MONTHS, 12)], ids=["years", "months"]
)
def dense(request):
    return Dense(*request.param)


def test_the_blocks_give_the_dense_posterior(dense):
    found, count = dense.mode.laplace, dense.count
    assert ("common season" in dense.squares) == (count > 6)
    assert found.log_marginal == pytest.approx(dense.log_marginal, abs=2e-3)
    for period in range(dense.observed):
        mean, covariance = dense.of(np.eye(count)[period])
        np.testing.assert_allclose(found.marginals.mean[period::count], mean, atol=1e-3)
        sd = found.marginals.sd[period::count]
        np.testing.assert_allclose(sd, np.diag(covariance) ** 0.5, rtol=1e-3)


def test_the_change_and_the_forecast_are_those_of_the_dense_posterior(dense):
    posterior = dense.posterior()
    found = [(posterior.change.levels, posterior.change.weights)]
    found += zip([each.levels for each in posterior.periods[-3:]], np.eye(dense.count)[-3:])
    for levels, weights in found:
        mean, covariance = dense.of(weights)
        sd = np.diag(covariance) ** 0.5
        np.testing.assert_allclose(levels.marginal.sd, sd, rtol=2e-3)
        # Ours has the shift to the variational mean, which the dense mode lacks.
        np.testing.assert_allclose(levels.marginal.mean, mean, atol=0.1 * sd.max())
        of_total = levels.mean_variance(np.ones(25)) ** 0.5
        assert of_total == pytest.approx(covariance.sum() ** 0.5, rel=0.01)


def test_a_long_series_variances_need_few_eigenvectors(dense, monkeypatch):
    exact = dense.mode.laplace
    monkeypatch.setattr(blocks, "_EXACT_VALUES", 0)
    monkeypatch.setattr(blocks, "_LEAST_EXACT", dense.count // 3)
    rough = exact.model.laplace(exact.prior, exact.state).marginals.sd
    seen = np.arange(len(rough)) % dense.count < dense.observed
    np.testing.assert_allclose(rough[seen], exact.marginals.sd[seen], rtol=0.02)


@pytest.mark.parametrize("family", [Poisson(), Binomial()], ids=["poisson", "binomial"])
def test_the_gradient_in_the_sds_is_that_of_the_value(family):
    """With the exact method over redrawn areas, so a prevalence has slopes other than 1."""
    made = simulate_series(replace(SQUARES, variance=1.5, intercept=-3), Course(3, redraw=True))
    inputs = long_inputs(made, cases=np.minimum(made.columns["cases"], 100))
    method = Aggregation.of(build_design(study_of(inputs), QUICK), family, "exact")
    search = Search(method, QUICK)
    mode = search.optimise(np.log(1500), search.start, 1e-2)

    def at(log_sds):
        fit = mode.posterior.evaluate(method.model, log_sds, mode.laplace.state).laplace
        return mode.posterior.evaluate(method.model, log_sds, fit.state.moved(fit.newton_step()[0]))

    start = mode.log_sds + 0.5
    slopes = numeric_gradient(lambda log_sds: at(log_sds).log_density, start, 0.01)
    np.testing.assert_allclose(at(start).gradient, slopes, atol=5e-3)
    # The linear model is the tangent of the exact one.
    state = method.refine(mode.laplace, 1e-6).state
    step = at(start).laplace.state.moved(state, -1)
    exact = method.aggregate(state.moved(step, 1e-4)).value - method.aggregate(state).value
    linear = method.model.to_levels(method.model.sums(step))
    np.testing.assert_allclose(exact / 1e-4, linear, atol=2e-3 * np.abs(linear).max())


@pytest.fixture(scope="module")
def emerging():
    made = simulate_series(
        replace(SQUARES, area_size=12, intercept=0), Course(4, 0, 5, redraw=True)
    )
    return made, Results(fit(long_inputs(made), replace(QUICK, knots=60), 1), MapSettings())


def test_an_emerging_hotspot_is_found_across_redrawn_boundaries(emerging):
    made, results = emerging
    truth, chance = made.log_risk[-1] - made.log_risk[0], results.raster("change_probability").image
    assert chance[truth > 1.2].mean() > 0.95
    assert (np.abs(chance[truth < 0.01] - 0.5) > 0.475).mean() < 0.05
    risks = results.raster("risk").array()
    np.testing.assert_allclose(results.raster("change").image, risks[3] / risks[0], rtol=1e-4)
    lower, upper = (np.log(results.raster(name).array()) for name in ("lower", "upper"))
    assert ((lower[:4] < made.log_risk) & (made.log_risk < upper[:4])).mean() > 0.9
    assert (upper - lower)[4].mean() > (upper - lower)[3].mean()


def test_each_period_adds_up_to_its_own_counts(emerging):
    made, results = emerging
    totals = made.columns["cases"].reshape(4, -1).sum(axis=1)
    np.testing.assert_allclose(
        results.raster("expected_cases").array()[:4].sum(axis=(1, 2)), totals, rtol=1e-4
    )
    np.testing.assert_allclose(
        results.raster("mean_risk").array()[:4].sum(axis=(1, 2)), totals, rtol=0.02
    )


def test_joint_draws_in_a_cell_agree_with_its_band(emerging):
    from shapely.geometry import box

    made, results = emerging
    places = np.random.default_rng(0).integers(0, 25, (2, 12))
    x, y = made.town.grid.to_map(*places)
    cells = features_of([box(a, b - 100, a + 100, b) for a, b in zip(x, y)], {})
    columns = results.zones(cells, PyprojProjections(), RunLog())[0]
    lower, upper = (
        np.log(results.raster(n).array()[:, places[1], places[0]]) for n in ("lower", "upper")
    )
    for name, bound in (("risk_lo", lower), ("risk_hi", upper)):
        apart = (np.log(columns[name]).reshape(5, -1) - bound) / (upper - lower)
        assert np.abs(apart).mean(axis=1).max() < 0.05


def test_redrawing_alone_shows_no_change():
    made = simulate_series(replace(SQUARES, variance=1, intercept=2), Course(2, 0, 1, redraw=True))
    chance = Results(fit(long_inputs(made)), MapSettings()).raster("change_probability").image
    assert (np.abs(chance - 0.5) > 0.475).mean() < 0.05


def test_a_saved_series_gives_the_same_maps_and_holds_shared_arrays_once(emerging, tmp_path):
    results = emerging[1]
    write_model(tmp_path / "series.ssd", results.fit, MapSettings())
    saved = Results(*read_model(tmp_path / "series.ssd"))
    for name in ("upper", "change_lower"):
        np.testing.assert_array_equal(saved.raster(name).array(), results.raster(name).array())
    first, second = saved.fit.study.sections[:2]
    assert first.pieces.fraction is second.pieces.fraction


def test_a_what_if_with_the_same_raster_changes_nothing(emerging):
    made, results = emerging
    given = Replacements([("linear", inputs_of(made.town).linear[0])])
    same = results.what_if(given, PyprojProjections(), RunLog())
    for name in ("risk", "lower", "upper", "spatial_effect", "expected_cases"):
        np.testing.assert_allclose(same.raster(name).array(), results.raster(name).array(), 1e-5)


def test_a_series_whose_parts_disagree_is_refused(emerging, tmp_path):
    series = emerging[1].fit
    for broken in (
        replace(series, surfaces=series.surfaces[1:]),
        replace(series, change=None),
        replace(series, change=replace(series.change, cells=series.change.cells + 10**6)),
    ):
        write_model(tmp_path / "broken.ssd", broken, MapSettings())
        with pytest.raises(InputError, match="do not fit together"):
            read_model(tmp_path / "broken.ssd")
