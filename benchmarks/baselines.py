"""What an analyst might do instead. Each gives a rate in every cell of a study."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter

from ..core.arrays import Array
from ..core.inputs.study import CrossSection


def _covariates(study: CrossSection) -> tuple[Array, Array]:
    """Standardised, in the cells and averaged over each area's people."""
    columns = [covariate.values for covariate in study.covariates]
    by_cell = np.column_stack(
        [(c - c.mean()) / c.std() for c in columns] or [0.0 * study.pieces.cells]
    )
    return by_cell, study.pieces.matrix(study.pieces.shares(study.people)) @ by_cell


def poisson_glm(study: CrossSection) -> Array:
    from sklearn.linear_model import PoissonRegressor

    by_cell, by_area = _covariates(study)
    cases, people = study.outcomes.low, study.outcomes.size
    expected = people * cases.sum() / people.sum()
    glm = PoissonRegressor(alpha=1e-6, max_iter=1000).fit(by_area, cases / expected, expected)
    return glm.predict(by_cell)


def random_forest(study: CrossSection) -> Array:
    """Of the areas' log rates, on their covariates and their place."""
    from sklearn.ensemble import RandomForestRegressor

    by_cell, by_area = _covariates(study)
    log_rates = np.log((study.outcomes.low + 0.5) / study.outcomes.size)
    forest = RandomForestRegressor(200, min_samples_leaf=3, random_state=0)
    forest.fit(np.hstack([by_area, study.area_centres()]), log_rates)
    return np.exp(forest.predict(np.hstack([by_cell, study.ground.centres(study.pieces.cells)])))


def pycnophylactic(study: CrossSection) -> Array:
    """Tobler's method on the rate: smooth it, restore each area's total, and repeat."""
    pieces, cases = study.pieces, study.outcomes.low + 0.5
    reach = np.sqrt(len(pieces.cells) / pieces.area_count) / 10

    def smoothed(values: Array) -> Array:
        image = np.nan_to_num(study.grid.paint(pieces.cells, values))
        return gaussian_filter(image, reach, mode="constant").ravel()[pieces.cells].astype(float)

    rates = np.ones(len(pieces.cells))
    inside = smoothed(rates)
    for _ in range(60):
        by_piece = (smoothed(rates) / inside)[pieces.cell]
        by_piece *= pieces.spread(cases / pieces.area_sums(by_piece * study.people))
        rates = pieces.cell_means(by_piece)
    return rates


BASELINES = {"GLM": poisson_glm, "forest": random_forest, "pycnophylactic": pycnophylactic}
