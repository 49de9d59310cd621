"""What a fit recovers, and what must not change it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import (
    SQUARES,
    TOWN,
    area_means,
    assert_same_surface,
    fit,
    raster,
    study_of,
    with_columns,
)
from scipy.special import expit
from shapely.affinity import affine_transform

from spatial_disaggregation.benchmarks.datasets import country
from spatial_disaggregation.benchmarks.study import cells_of, coverage
from spatial_disaggregation.core import limits
from spatial_disaggregation.core.fitting.pipeline import build_design, fit_design
from spatial_disaggregation.core.inference import aggregation, hyperparameters, laplace, search
from spatial_disaggregation.core.model import basis, correlations, design, samples
from spatial_disaggregation.core.model.component import Model
from spatial_disaggregation.core.model.design import Design
from spatial_disaggregation.core.model.lattice import automatic_stride
from spatial_disaggregation.core.published.draws import draw
from spatial_disaggregation.core.results.effects import effects
from spatial_disaggregation.core.results.maps import Maps
from spatial_disaggregation.core.settings import (
    CORRELATIONS,
    METHODS,
    VARIANTS,
    MapSettings,
    ModelSettings,
)
from spatial_disaggregation.core.simulation.designs import Recipe, simulate
from spatial_disaggregation.core.simulation.fields import gaussian_field
from spatial_disaggregation.core.simulation.layers import inputs_of
from spatial_disaggregation.core.within import basis as within_basis
from spatial_disaggregation.core.within import marginals
from spatial_disaggregation.core.within.posterior import node_count
from spatial_disaggregation.core.within.surfaces import predict_surfaces

COUNTRY = country(750, 50_000, 1)[0]
COUNTRY = replace(COUNTRY, grid=replace(COUNTRY.grid, crs=TOWN.grid.crs))


@pytest.fixture(scope="module")
def country_fit():
    return fit(inputs_of(COUNTRY), knots=100)


@pytest.fixture(scope="module")
def town_fit():
    return fit(inputs_of(TOWN))


@pytest.mark.parametrize("variant", VARIANTS)
def test_known_effects_are_recovered(variant):
    made, random = (
        simulate(Recipe("paper", 5, variance=0.05, seed=2)),
        np.random.default_rng([2, 1]),
    )
    height, classes = (
        np.tanh(gaussian_field(100, 5, random)),
        np.digitize(gaussian_field(100, 4, random), [-0.6, 0.7]),
    )
    income = random.normal(50, 10, len(made.cases))
    risk = np.exp(2 + made.field + np.sin(3 * height) + np.array([-0.5, 0, 0.8])[classes])
    inputs = with_columns(
        made,
        {"cases": random.poisson(made.area_sums(risk) * 1.02 ** (income - 50)), "income": income},
        linear=[],
        smooth=[raster(made, "height", height)],
        categorical=[raster(made, "class", classes)],
        field_covariates=["income"],
    )
    curve, category, slope = effects(Maps(fit(inputs, variant=variant, knots=40), MapSettings()))
    truth = np.sin(3 * curve.value) - np.sin(3 * curve.term.reference)
    assert np.abs(np.log(curve.estimate) - truth)[2:-2].max() < 0.15
    np.testing.assert_allclose(np.log(category.estimate), [-0.5, 0, 0.8], atol=0.1)
    assert slope.estimate[0] == pytest.approx(1.02, abs=0.003)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("method", "correlation"), list(zip([*METHODS, "exact"], CORRELATIONS)))
def test_every_method_and_correlation_finds_the_pattern(variant, method, correlation):
    model = fit(inputs_of(TOWN), variant=variant, method=method, correlation=correlation, knots=50)
    truth, found = TOWN.log_risk.ravel()[TOWN.pieces.cells], cells_of(model)
    assert np.corrcoef(found.median, truth)[0, 1] > 0.6
    assert coverage(found, truth) > 0.85
    assert model.area_values @ model.data.population == pytest.approx(TOWN.cases.sum(), rel=0.005)


@pytest.mark.parametrize("variant", VARIANTS)
def test_expected_cases_add_up_area_by_area(variant):
    model = fit(inputs_of(SQUARES), knots=40, variant=variant)
    by_piece = Maps(model, MapSettings()).values("expected_cases")[model.data.pieces.cell]
    np.testing.assert_allclose(model.data.pieces.area_sums(by_piece), SQUARES.cases, rtol=1e-6)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    ("scale", "shift", "order"), [(0.001, 0, 1), (1, 123456.789, 1), (1, 0, -1)]
)
def test_units_origin_and_order_change_nothing(variant, scale, shift, order):
    transform = np.array(TOWN.grid.transform) * scale + [shift, 0, 0, shift, 0, 0]
    moved = replace(
        TOWN,
        grid=replace(TOWN.grid, transform=tuple(transform)),
        polygons=[
            affine_transform(p, [scale, 0, 0, scale, shift, shift]) for p in TOWN.polygons[::order]
        ],
        cases=TOWN.cases[::order],
    )
    first, second = (fit(inputs_of(made), variant=variant, knots=30) for made in (TOWN, moved))
    assert_same_surface(first, second, 1e-3, 1e-3)


def test_cell_size_barely_changes_the_intervals(town_fit):
    coarse = fit(replace(inputs_of(TOWN), resolution=400))
    assert np.median(cells_of(coarse).scale) == pytest.approx(
        np.median(cells_of(town_fit).scale), rel=0.1
    )


def test_the_seed_decides_the_result():
    first, again, other = (
        cells_of(fit(inputs_of(SQUARES), knots=20, seed=s)).median for s in (5, 5, 6)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_no_convergence_is_said(monkeypatch):
    monkeypatch.setattr(laplace, "_MOST_STEPS", 1)
    monkeypatch.setattr(aggregation, "_MOST_LINEARISATIONS", 1)
    model = fit(inputs_of(TOWN), variant="published", knots=20, fixed_range=900)
    assert "did not converge" in model.whole.study.run_log.warnings[0]


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_range_at_its_bound_is_said(variant):
    steep = np.round(1000 * np.exp(np.arange(25) // 5 - 2.0))
    model = fit(inputs_of(SQUARES, steep), variant=variant, knots=20)
    assert "at its bound" in " ".join(model.whole.study.run_log.warnings)


def with_stride(chosen, stride):
    *others, field = chosen.model.components
    return Design(Model((*others, replace(field, stride=stride))), chosen.study)


def with_nodes(model, count):
    whole = model.whole
    posterior = replace(whole.posterior, nodes=count)
    surfaces = predict_surfaces(whole.design, posterior, whole.family.link)
    return replace(whole, surfaces=surfaces).latest


def assert_same_but_for_rounding(first, second):
    """Cells are in single precision, and one value in another bin moves a median by 2e-6."""
    np.testing.assert_allclose(first.levels.mean, second.levels.mean, atol=1e-8, rtol=0)
    assert_same_surface(first, second, 1e-5, 1e-5)


class TestShortcuts:
    """Each against the plain path: within 0.01 in log rate and 2% or 3% in width, in each cell."""

    @pytest.mark.parametrize(
        ("variant", "stride", "per_knot"), [("published", 3, 100), ("calibrated", 7, 25)]
    )
    def test_interpolated_basis(self, variant, stride, per_knot):
        settings = ModelSettings(variant=variant, knots=60)
        chosen = build_design(study_of(replace(inputs_of(TOWN), resolution=34.5)), settings)
        plain, coarse = (with_stride(chosen, s) for s in (1, stride))
        assert len(coarse.lattice.nodes) < (per_knot + 1) * 60
        assert_same_surface(
            fit_design(plain, settings, {}).latest, fit_design(coarse, settings, {}).latest
        )

    @given(st.integers(1, limits.MAX_CELLS_IN_AREAS), st.integers(1, limits.MAX_KNOTS))
    def test_no_lattice_is_coarser_than_the_tested_one(self, cells, knots):
        for variant, per_knot in (("published", 100), ("calibrated", 25)):
            stride = automatic_stride(cells, knots, variant)
            assert stride == 1 or cells / stride**2 >= per_knot * knots

    @pytest.mark.parametrize(
        ("variant", "stride"), [("calibrated", 2), ("published", 1), ("published", 2)]
    )
    def test_a_basis_too_large_to_keep(self, variant, stride, monkeypatch):
        settings = ModelSettings(variant=variant, knots=20)
        chosen = build_design(study_of(inputs_of(TOWN)), settings)
        columns = with_stride(chosen, stride)
        kept = fit_design(columns, settings, {}).latest
        monkeypatch.setattr(basis, "_MOST_KEPT_VALUES", 0)
        assert_same_but_for_rounding(kept, fit_design(columns, settings, {}).latest)

    def test_three_ranges(self, town_fit, monkeypatch):
        monkeypatch.setattr(search, "RANGE_POINTS", 7)
        assert_same_surface(town_fit, fit(inputs_of(TOWN)))

    def test_two_ranges_and_no_points_for_a_precise_sd(self, country_fit, monkeypatch):
        for module in (search, hyperparameters):
            monkeypatch.setattr(module, "PRECISE", 0)
        monkeypatch.setattr(search, "_SLOW_FALL", 0)
        plain = fit(inputs_of(COUNTRY), knots=100)
        assert (plain.levels.mean != country_fit.levels.mean).all()
        assert_same_surface(country_fit, plain)

    def test_products_in_single_precision(self, country_fit, monkeypatch):
        monkeypatch.setattr(search, "_WORTH_ROUNDING", 0)
        single = fit(inputs_of(COUNTRY), knots=100)
        assert (single.levels.mean != country_fit.levels.mean).any()
        assert_same_surface(country_fit, single, 1e-3, 1e-3)

    def test_single_precision_with_averages_that_have_no_error(self, monkeypatch):
        inputs = inputs_of(TOWN, area_means(TOWN, TOWN.field))
        double = fit(inputs, likelihood="gaussian")
        monkeypatch.setattr(search, "_WORTH_ROUNDING", 0)
        single = fit(inputs, likelihood="gaussian")
        assert_same_surface(double, single, 1e-3, 1e-3)
        left_out = (each.whole.posterior.left_out(0).variance for each in (double, single))
        np.testing.assert_allclose(*left_out, rtol=1e-2)

    def test_the_fewest_nodes_in_an_area(self, country_fit):
        fewest = node_count(10_000)
        assert np.median(country_fit.data.pieces.sizes) > 2 * fewest
        assert_same_surface(with_nodes(country_fit, fewest), with_nodes(country_fit, 95), sd=0.03)

    def test_the_shape_from_a_few_pieces(self, town_fit, monkeypatch):
        few = with_nodes(town_fit, 30)
        monkeypatch.setattr(marginals, "SAMPLED_PIECES", 96)
        monkeypatch.setattr(marginals, "POINTS", 8192)
        assert_same_surface(few, with_nodes(town_fit, 30), sd=0.03)

    def test_last_steps_with_an_old_hessian(self, town_fit, monkeypatch):
        for name in ("_MODE_TOLERANCE", "_DRIFT", "_LAST_STEP"):
            monkeypatch.setattr(hyperparameters, name, 0)
        monkeypatch.setattr(laplace.Laplace, "step_under", lambda own, _: own.newton_step()[0])
        assert_same_surface(town_fit, fit(inputs_of(TOWN)))

    def test_interpolated_pattern(self, monkeypatch):
        inputs = replace(inputs_of(TOWN), resolution=50)
        interpolated = fit(inputs, knots=20)
        monkeypatch.setattr(design, "_NODES_PER_KNOT", 10**9)
        plain = fit(inputs, knots=20)
        assert (interpolated.whole.posterior.pattern != plain.whole.posterior.pattern).mean() > 0.5
        assert_same_surface(interpolated, plain)

    def test_areas_in_stacks(self, town_fit, monkeypatch):
        monkeypatch.setattr(within_basis, "_MOST_STACKED", 1)
        assert_same_surface(town_fit, fit(inputs_of(TOWN)), 1e-4, 1e-4)

    def test_sampled_points(self, town_fit, monkeypatch):
        monkeypatch.setattr(samples, "POINTS", 233)
        assert_same_surface(town_fit, fit(inputs_of(TOWN)))

    @pytest.mark.parametrize("correlation", ["exponential", "spherical", "circular"])
    def test_basis_in_single_precision(self, correlation, monkeypatch):
        single = fit(inputs_of(TOWN), correlation=correlation)
        monkeypatch.setattr(correlations, "PRECISION", {})
        assert_same_surface(single, fit(inputs_of(TOWN), correlation=correlation), 1e-3, 1e-3)

    def test_columns_in_blocks(self, town_fit, monkeypatch):
        kept = fit(inputs_of(TOWN), kept_covariates=("covariate",))
        monkeypatch.setattr(design, "_MOST_CACHED_VALUES", 0)
        assert_same_but_for_rounding(kept, fit(inputs_of(TOWN), kept_covariates=("covariate",)))
        np.testing.assert_allclose(fit(inputs_of(TOWN)).levels.mean, town_fit.levels.mean, 1e-9)

    def test_draws_in_single_precision(self):
        town_fit = fit(inputs_of(TOWN), variant="published", knots=20)
        pieces = town_fit.data.pieces
        batch = next(
            draw(town_fit.whole.design, town_fit.whole.posterior, 64, np.random.default_rng(0))
        )
        single = np.vstack([eta for _, eta in batch.predictors(pieces.cell, pieces.area)])[:, 0]
        double = batch.basis.predictor(batch.coefficients[:, 0], batch.effects[:, 0])
        centre = pieces.spread(batch.at_range.area.mean)
        np.testing.assert_allclose(
            single,
            centre + pieces.spread(batch.at_range.flattening) * (double - centre),
            atol=1e-4,
        )


class TestOtherLikelihoods:
    def test_hidden_counts_keep_the_total_risk(self):
        made = simulate(Recipe(intercept=-4.2))
        assert np.mean(made.cases < 5) > 1 / 3

        def total(mark):
            model = fit(inputs_of(made, [mark(n) if n < 5 else n for n in made.cases]), knots=60)
            return np.exp(cells_of(model).median) @ model.data.pieces.cell_sums(model.data.people)

        full = total(lambda n: n)
        assert total(lambda n: "<5") == pytest.approx(full, rel=0.05)
        assert total(lambda n: 0) < 0.95 * full < 1.05 * full < total(lambda n: None)

    def test_prevalence_stays_within_0_and_1(self):
        positives = np.round(30 * area_means(TOWN, expit(6 * TOWN.field)))
        assert {0, 30} <= set(positives)
        inputs = with_columns(
            TOWN, {"cases": positives, "n": [30] * len(positives)}, tested_field="n"
        )
        maps = Maps(fit(inputs, likelihood="binomial", knots=60), MapSettings())
        lower, risk, upper = map(maps.values, ("lower", "risk", "upper"))
        assert np.all((lower >= 0) & (lower < risk) & (risk < upper) & (upper <= 1))
        assert np.abs(maps.fit.area_values - positives / 30).max() < 0.15

    def test_a_rare_prevalence_is_a_poisson_rate(self):
        inputs = inputs_of(replace(TOWN, population=TOWN.population * 1000))
        assert_same_surface(fit(inputs, likelihood="binomial", knots=40), fit(inputs, knots=40))

    @pytest.mark.parametrize("error", [0, 2])
    def test_averages_equal_closed_form_kriging(self, error):
        """With a knot in every cell nothing is missed: textbook area-to-point kriging."""
        y = 10 * area_means(SQUARES, SQUARES.field) - 4
        inputs = with_columns(
            SQUARES, {"cases": y, "se": [error] * 25}, standard_error_field="se", resolution=500
        )
        model = fit(
            inputs,
            likelihood="gaussian",
            knots=400,
            fixed_range=1500,
            fixed_spatial_sd=8,
            fixed_error_sd=1e-3,
            detail=1,
            kept_covariates=("covariate",),
        )

        study, points = model.data, model.whole.design.centres
        averaging = study.pieces.matrix(study.pieces.shares(study.people)).toarray()
        columns = np.column_stack([points, study.covariates[0].values])
        columns = np.column_stack(
            [np.ones(400), (columns - columns.mean(axis=0)) / columns.std(axis=0)]
        )
        prior = 64 * np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 1500)
        prior += y.var() * (columns * [1e4, 1 / 400, 1 / 400, 1]) @ columns.T
        cross = prior @ averaging.T
        gain = cross @ np.linalg.inv(averaging @ cross + error**2 * np.eye(25))
        found, link = cells_of(model), model.link
        np.testing.assert_allclose(
            link.inverse(found.median), y.mean() + gain @ (y - y.mean()), atol=1e-4
        )
        np.testing.assert_allclose(
            (link.scale * found.scale) ** 2, np.diag(prior - gain @ cross.T), rtol=1e-4
        )
