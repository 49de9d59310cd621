"""Derivatives against finite differences, and the Schur solver against a dense one."""

from dataclasses import replace

import numpy as np
import pytest
from models import SQUARES, TOWN, area_means, method_for, numeric_gradient, raster, with_columns
from scipy import stats
from scipy.special import logsumexp

from spatial_disaggregation.core.assessment.scores import log_predictive_density
from spatial_disaggregation.core.distributions import Normal
from spatial_disaggregation.core.inference.hyperparameters import (
    HyperparameterPosterior,
    IntegrationPoint,
)
from spatial_disaggregation.core.inference.laplace import Laplace, State, find_mode
from spatial_disaggregation.core.inference.search import gauss_rule
from spatial_disaggregation.core.inference.variances import VarianceComponents
from spatial_disaggregation.core.likelihoods import Binomial, Gaussian, Poisson
from spatial_disaggregation.core.likelihoods.likelihood import Censored, Uncensored
from spatial_disaggregation.core.likelihoods.links import Identity
from spatial_disaggregation.core.model import correlations
from spatial_disaggregation.core.model.block_averages import BlockAverager
from spatial_disaggregation.core.model.component import Context
from spatial_disaggregation.core.model.samples import sample_points
from spatial_disaggregation.core.published import search as published
from spatial_disaggregation.core.published.hessian import with_observed_hessian
from spatial_disaggregation.core.settings import ModelSettings

LOG_SDS = np.log([0.3, 0.2, 1.8])  # of the curve, the error and the field
SIZES = np.array([20.0, 50, 9])
LIKELIHOODS = {
    "poisson": Uncensored(Poisson(), np.array([0, 3.5, 40]), SIZES),
    "binomial": Uncensored(Binomial(), np.array([0, 3, 9]), SIZES),
    "gaussian": Uncensored(Gaussian(Identity(2, 3)), np.array([-1, 3, 9]), SIZES / 10),
    "censored poisson": Censored(Poisson(), np.array([0, 1, 5]), np.array([4, 9, 6]), SIZES),
    "censored binomial": Censored(Binomial(), np.array([0, 1, 5]), np.array([4, 9, 12]), SIZES),
}


def averager_of(method):
    design = method.design
    samples = sample_points(design.pieces, method.shares, design.study.ground)
    return BlockAverager(samples, design.spatial_field.knots, design.knot_spacing)


def problem(likelihood="poisson", method="exact"):
    """A model with every kind of term, a missing count and, for counts, suppressed ones."""
    values = {
        "poisson": ["<20" if n < 20 else n for n in TOWN.cases],
        "binomial": TOWN.cases,
        "gaussian": area_means(TOWN, TOWN.log_risk),
    }[likelihood]
    columns = {
        "cases": [None, *values[1:]],
        "income": np.sin(np.arange(len(values))),
        "se": [0.2] * len(values),
    }
    inputs = with_columns(
        TOWN,
        columns,
        smooth=[raster(TOWN, "field", TOWN.field)],
        field_covariates=["income"],
        standard_error_field="se" if likelihood == "gaussian" else None,
        resolution=300,
    )
    chosen = {"knots": 12, "spline_size": 5, "kept_covariates": ("field",)}
    found = method_for(inputs, likelihood=likelihood, method=method, **chosen)
    state, design = found.move_to(900.0, None), found.design
    context = Context(design, ModelSettings(), found.information, averager_of(found), 900.0)
    variances = VarianceComponents.of(context)
    laplace = found.refine(find_mode(found.model, variances.prior(LOG_SDS), state, 1e-13), 1e-13)
    return found, variances, laplace


def flat(state):
    return np.concatenate([state.coefficients, state.effects])


def dense_hessian(laplace):
    model, prior = laplace.model, laplace.prior
    design = np.hstack([model.jacobian, np.eye(len(model.jacobian))])
    information = model.likelihood.derivatives(laplace.levels)[1] * model.slope**2
    hessian = design.T @ (information[:, None] * design)
    hessian += np.diag(np.concatenate([prior.precision, 1 / prior.effect_variance]))
    if model.curvature is not None:
        hessian[: len(prior.precision), : len(prior.precision)] += model.curvature
    return design, hessian


def exact_objective(method, laplace):
    width = method.design.width

    def objective(point):
        state = State(point[:width], point[width:])
        return method.likelihood.log_density(
            method.aggregate(state).value
        ).sum() - laplace.prior.penalty(state)

    return objective


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_score_and_information(name):
    likelihood, t, h = LIKELIHOODS[name], np.array([-1.5, -2.5, 0.3]), 1e-5
    score, information = likelihood.derivatives(t)
    np.testing.assert_allclose(
        score, (likelihood.log_density(t + h) - likelihood.log_density(t - h)) / (2 * h), rtol=1e-6
    )
    np.testing.assert_allclose(
        information,
        (likelihood.derivatives(t - h)[0] - likelihood.derivatives(t + h)[0]) / (2 * h),
        rtol=1e-6,
    )


def test_densities_equal_scipys():
    t = np.array([-1.5, -2.5, 0.3])
    mean, chance = SIZES * np.exp(t), 1 / (1 + np.exp(-t))
    expected = {
        "binomial": stats.binom.pmf([0, 3, 9], SIZES, chance),
        "gaussian": stats.norm.pdf([-1, 3, 9], 2 + 3 * t, SIZES / 10),
        "censored poisson": stats.poisson.cdf([4, 9, 6], mean)
        - stats.poisson.cdf([-1, 0, 4], mean),
        "censored binomial": stats.binom.cdf([4, 9, 12], SIZES, chance)
        - stats.binom.cdf([-1, 0, 4], SIZES, chance),
    }
    for name, density in expected.items():
        np.testing.assert_allclose(np.exp(LIKELIHOODS[name].log_density(t)), density)


def test_a_censored_count_is_stable_in_the_far_tails():
    likelihood = Censored(Poisson(), np.ones(2), np.full(2, 4), np.ones(2))
    t = np.log([1e-25, 1e9])
    np.testing.assert_allclose(likelihood.log_density(t), stats.poisson.logpmf([1, 4], np.exp(t)))
    np.testing.assert_allclose(likelihood.derivatives(t)[0], [1, 4 - 1e9])


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_predictive_density_equals_brute_force(name):
    prediction, grid = (
        Normal(np.array([-1.0, -3, 0]), np.array([1.0, 0.3, 2])),
        np.linspace(-15, 12, 40_001)[:, None],
    )
    terms = LIKELIHOODS[name].log_density(grid + np.zeros(3)) + stats.norm.logpdf(
        grid, prediction.mean, prediction.sd
    )
    expected = logsumexp(terms, axis=0) + np.log(grid[1] - grid[0])
    np.testing.assert_allclose(
        log_predictive_density(LIKELIHOODS[name], prediction), expected, atol=2e-3
    )


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "gaussian"])
def test_schur_solver_equals_a_dense_one(likelihood):
    _, _, mode = problem(likelihood)
    model, prior, width = mode.model, mode.prior, len(mode.prior.precision)
    laplace = Laplace(model, prior, State(mode.state.coefficients * 0.98, mode.state.effects * 0.5))
    design, hessian = dense_hessian(laplace)
    gradient = numeric_gradient(
        lambda x: model.log_joint(State(x[:width], x[width:]), prior), flat(laplace.state)
    )
    step, decrement = laplace.newton_step()
    np.testing.assert_allclose(flat(step), np.linalg.solve(hessian, gradient), atol=1e-6)
    assert decrement == pytest.approx(gradient @ flat(step) / 2, rel=1e-5)
    covariance = np.linalg.inv(hessian)
    np.testing.assert_allclose(laplace.covariance, covariance[:width, :width], atol=1e-9)
    np.testing.assert_allclose(
        laplace.level_variance, model.slope**2 * np.diag(design @ covariance @ design.T), rtol=1e-7
    )
    determinants = (
        np.log(prior.precision).sum()
        - np.log(prior.effect_variance).sum()
        - np.linalg.slogdet(hessian)[1]
    )
    assert laplace.log_marginal == pytest.approx(
        model.log_joint(laplace.state, prior) + determinants / 2
    )


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "gaussian"])
def test_the_exact_mode_is_stationary(likelihood):
    method, _, laplace = problem(likelihood)
    assert (
        np.abs(numeric_gradient(exact_objective(method, laplace), flat(laplace.state))).max() < 1e-4
    )


def test_observed_hessian():
    method, _, laplace = problem()
    objective, point = exact_objective(method, laplace), flat(laplace.state)
    fisher = dense_hessian(laplace)[1]
    observed = dense_hessian(
        Laplace(with_observed_hessian(method, laplace), laplace.prior, laplace.state)
    )[1]
    directions = np.random.default_rng(0).normal(0, 1e-4, (10, len(point)))
    found = [2 * objective(point) - objective(point + h) - objective(point - h) for h in directions]
    np.testing.assert_allclose(np.diag(directions @ observed @ directions.T), found, rtol=2e-6)
    assert not np.allclose(np.diag(directions @ fisher @ directions.T), found, rtol=2e-5, atol=0)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "gaussian"])
def test_hyperparameter_gradients(likelihood):
    _, variances, laplace = problem(likelihood)
    given = HyperparameterPosterior(variances, np.ones(3, bool))

    def moving(log_sds):
        return IntegrationPoint(
            given, log_sds, find_mode(laplace.model, variances.prior(log_sds), laplace.state, 1e-18)
        )

    def held(log_sds):
        return Laplace(laplace.model, variances.prior(log_sds), laplace.state).log_marginal

    np.testing.assert_allclose(
        moving(LOG_SDS).gradient,
        numeric_gradient(lambda x: moving(x).log_density, LOG_SDS, 1e-3),
        atol=1e-3,
    )
    np.testing.assert_allclose(
        variances.gradient(laplace, LOG_SDS, moving_mode=False),
        numeric_gradient(held, LOG_SDS),
        atol=1e-5,
    )


def test_published_prior_gradient():
    point = np.array([-13.0, 0, 5])
    np.testing.assert_allclose(
        published.log_prior(point)[1],
        numeric_gradient(lambda x: published.log_prior(x)[0], point),
        atol=1e-8,
    )


def test_leaving_out_equals_a_refit_for_averages():
    method, _, laplace = problem("gaussian")
    areas, known = method.likelihood.factors[0]
    without = replace(
        method.likelihood, factors=((areas[1:], replace(known, y=known.y[1:], n=known.n[1:])),)
    )
    refit = find_mode(
        replace(laplace.model, likelihood=without), laplace.prior, laplace.state
    ).marginals
    assert laplace.left_out.mean[areas[0]] == pytest.approx(refit.mean[areas[0]])
    assert laplace.left_out.variance[areas[0]] == pytest.approx(refit.variance[areas[0]])


def test_gauss_rule_of_a_normal_is_gauss_hermite():
    values = np.linspace(-9, 11, 4001)
    nodes, weights = gauss_rule(values, stats.norm.pdf(values, 1) * 0.005, 3)
    np.testing.assert_allclose(nodes, 1 + np.sqrt(3) * np.array([-1, 0, 1]), atol=1e-6)
    np.testing.assert_allclose(weights, [1 / 6, 2 / 3, 1 / 6], atol=1e-6)


def test_correlation_values():
    t = np.array([0, 0.5, 2])
    expected = {
        "exponential": [1, 0.606531, 0.135335],
        "matern": [1, 0.909796, 0.406006],
        "spherical": [1, 0.3125, 0],
        "circular": [1, 0.391002, 0],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(correlations.BY_NAME[name](t), values, atol=1e-6)


@pytest.mark.parametrize("range_", [300.0, 1000, 5000])
def test_residual_variance_is_near_that_of_all_cells(range_):
    method = method_for(with_columns(SQUARES, {"cases": SQUARES.cases}), knots=50)
    design, field = method.design, method.design.field(range_)
    exact = []
    for cells in design.pieces.cell.reshape(25, 400):
        points = design.centres[cells]
        carried = field.whiten(field.basis(points).mean(axis=0, keepdims=True))
        exact.append(
            correlations.between(field.correlation, points, points, range_).mean()
            - (carried**2).sum()
        )
    assert averager_of(method).at(field).residual.mean() == pytest.approx(np.mean(exact), rel=0.2)


@pytest.mark.parametrize("correlation", correlations.BY_NAME)
@pytest.mark.parametrize("range_", [200.0, 2000, 20_000])
def test_block_averages_are_the_means_over_their_points(correlation, range_):
    method = method_for(with_columns(TOWN, {"cases": TOWN.cases}), correlation=correlation)
    design, field = method.design, method.design.field(range_)
    samples = sample_points(design.pieces, method.shares, design.study.ground)
    plain = field.whiten(np.array([field.basis(points).mean(axis=0) for points in samples]))
    # Two distances cannot follow the kink where the circular correlation ends.
    error = np.linalg.norm(averager_of(method).at(field).basis - plain, axis=1).mean()
    assert error < (0.02 if correlation == "circular" else 0.01)
