"""The yardstick for intervals: the full-rank approximate method, told the true covariance."""

from __future__ import annotations

import numpy as np
from scipy.signal import fftconvolve

from ..core.arrays import Array
from ..core.distributions import Normal
from ..core.simulation.designs import SIDE, Recipe, Simulation
from ..core.simulation.fields import whittle


def oracle(simulation: Simulation, recipe: Recipe) -> Normal:
    """The log rate in each cell, by a dense Laplace approximation with no trend or area effect."""
    pieces = simulation.pieces
    people = simulation.in_pieces(simulation.population) * pieces.fraction
    shares, population = pieces.matrix(pieces.shares(people)), pieces.area_sums(people)
    lag = np.arange(1 - SIDE, SIDE)
    kernel = recipe.variance * whittle(np.hypot(lag[:, None], lag) / recipe.range)

    def with_cells(weights: Array) -> Array:
        image = np.nan_to_num(simulation.grid.paint(pieces.cells, weights)).astype(float)
        return fftconvolve(kernel, image, mode="valid").ravel()[pieces.cells]

    vague = 1e3
    columns = np.column_stack(
        [np.ones(len(pieces.cells)), simulation.covariate.ravel()[pieces.cells]]
    )
    cross = (
        np.array([with_cells(row) for row in shares.toarray()])
        + vague * (shares @ columns) @ columns.T
    )
    covariance = shares @ cross.T
    t = np.log((simulation.cases + 0.5) / population)
    for _ in range(50):
        means = population * np.exp(t)
        system = covariance + np.diag(1 / means)
        weights = np.linalg.solve(system, t + (simulation.cases - means) / means)
        t = covariance @ weights
    explained = (cross * np.linalg.solve(system, cross)).sum(axis=0)
    return Normal(weights @ cross, recipe.variance + vague * (columns**2).sum(axis=1) - explained)
