"""Small fits in memory, for the tests of the mathematics."""

from dataclasses import replace

import numpy as np

from spatial_disaggregation.benchmarks.study import cells_of, width
from spatial_disaggregation.core.inference.fit import build_design, build_method
from spatial_disaggregation.core.inputs.study import prepare_study
from spatial_disaggregation.core.model.families import family_for
from spatial_disaggregation.core.pipeline import fit_study
from spatial_disaggregation.core.settings import ModelSettings
from spatial_disaggregation.core.simulation.designs import Recipe, simulate
from spatial_disaggregation.core.simulation.layers import ArrayRaster, features_of, inputs_of

SQUARES = simulate(Recipe("paper", 20, intercept=-2, seed=3))
TOWN = simulate(Recipe("town", 14, seed=3))


def study_of(inputs, **chosen):
    return prepare_study(inputs, ModelSettings(**chosen), None)


def fit(inputs, **chosen):
    return fit_study(study_of(inputs, **chosen), ModelSettings(**chosen))


def method_for(inputs, **chosen):
    settings = ModelSettings(**chosen)
    design = build_design(study_of(inputs, **chosen), settings)
    return build_method(
        design, family_for(settings.likelihood, design.study.observations), settings.method
    )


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
