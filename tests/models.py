"""Small fits in memory, for the tests of the mathematics."""

from dataclasses import replace

import numpy as np

from spatial_disaggregation.benchmarks.study import cells_of, width
from spatial_disaggregation.core.fitting.pipeline import build_design, fit_study
from spatial_disaggregation.core.inference.aggregation import Aggregation
from spatial_disaggregation.core.inputs.preparation import prepare_study
from spatial_disaggregation.core.likelihoods import FAMILIES
from spatial_disaggregation.core.results.results import Results
from spatial_disaggregation.core.run_log import RunLog
from spatial_disaggregation.core.settings import ModelSettings
from spatial_disaggregation.core.simulation.designs import Recipe, simulate
from spatial_disaggregation.core.simulation.layers import ArrayRaster, features_of, inputs_of

SQUARES = simulate(Recipe("paper", 20, intercept=-2, seed=3))
TOWN = simulate(Recipe("town", 14, seed=3))


def study_of(inputs, **chosen):
    return prepare_study(inputs, ModelSettings(**chosen), None)


def fit(inputs, **chosen):
    """Its only period."""
    return fit_study(study_of(inputs, **chosen), ModelSettings(**chosen)).latest


def method_for(inputs, **chosen):
    settings = ModelSettings(**chosen)
    design = build_design(study_of(inputs, **chosen), settings)
    family = FAMILIES[settings.likelihood].standardised_to(design.study.observations.outcomes)
    return Aggregation.of(design, family, settings.method)


def zones_of(maps, features):
    return Results(maps.fit.whole, maps.settings).zones(features, None, RunLog())[0]


def with_columns(made, columns, **changes):
    return replace(inputs_of(made), areas=features_of(made.polygons, columns), **changes)


def raster(made, name, values):
    return ArrayRaster(name, made.grid, values)


def area_means(made, image):
    return made.area_sums(made.population * image) / made.area_sums(made.population)


def numeric_gradient(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in steps])


def assert_same_surface(first, second, mean=0.01, sd=0.02):
    a, b = cells_of(first), cells_of(second)
    assert np.abs(a.median - b.median).max() < mean
    assert np.abs(width(a) / width(b) - 1).max() < sd
