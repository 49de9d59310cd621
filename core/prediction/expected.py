"""Expected cases in each cell: each area's count, shared out by posterior mean shares."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..model.design import Design
from ..model.fitted import FittedModel
from ..model.likelihoods import completed
from .draws import by_set, draw

DRAWS = 512


def area_counts(model: FittedModel) -> Array:
    """The observed count; its expectation where it is suppressed or missing."""
    observations = model.study.observations
    seen = completed(model.family, observations, model.link.apply(model.area_values))
    return np.where(observations.used, seen, model.area_values * observations.size)


def expected_cases(model: FittedModel, scenario: Design | None = None, draws: int = DRAWS) -> Array:
    """With a scenario, each piece's cases change as its people and its rate do."""
    design, pieces, link = model.design, model.study.pieces, model.link
    shown = scenario or design
    adding = by_set(pieces.area, model.study.people, pieces.area_count)
    population, shares = model.study.population, np.zeros(len(pieces.cell))
    for batch in draw(design, model.posterior, draws, np.random.default_rng(model.settings.seed)):
        totals = batch.means(link, adding, pieces.cell, pieces.area)
        per_total = np.divide(1, totals, out=np.zeros(totals.shape), where=totals > 0)
        per_total[population == 0] = 1
        for block, eta in batch.predictors(pieces.cell, pieces.area, scenario):
            shares[block] += np.einsum("ij,ij->i", link.inverse(eta), per_total[pieces.area[block]])
        del batch  # it holds a basis
    # An area where nobody lived has no count to share: a scenario's people there take its rate.
    counts = np.where(population > 0, area_counts(model), 1)
    return pieces.cell_sums(shares / draws * shown.study.people * pieces.spread(counts))
