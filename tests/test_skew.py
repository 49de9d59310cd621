"""The shape of a cell's posterior, against plain simulation."""

import numpy as np
import pytest
from scipy.stats import norm

from spatial_disaggregation.core.inference.skew import TypicalCell, cell_shape, mixture_quantile
from spatial_disaggregation.core.model.links import Identity, Log
from spatial_disaggregation.core.model.posterior import Normal, SplitNormal


def normal(mean, variance):
    return Normal(np.array([mean], float), np.array([variance], float))


@pytest.mark.parametrize("level", [0.025, 0.5, 0.975])
def test_a_mixture_quantile_inverts_the_distribution(level):
    parts = [normal(-3, 4), normal(0, 0.01), normal(1, 1)]
    chances = np.array([0.2, 0.5, 0.3])
    found = mixture_quantile(chances, parts, level)
    below = chances @ [norm.cdf(found, part.mean, part.sd)[0] for part in parts]
    assert below == pytest.approx(level, abs=1e-8)


def test_the_shape_gives_the_quantiles_of_simulated_cells():
    link, weights, doubt = Log(), [0.3, 0.7], 0.2
    within, means = np.array([0.6, 0.2]), np.array([-2.0, -2.1])
    random = np.random.default_rng(0)
    which = random.choice(2, 400_000, p=weights)
    spread = doubt + link.unevenness**2
    variance = within[which] * random.lognormal(-spread / 2, np.sqrt(spread), len(which))
    draws = random.normal(means[which] - variance / 2, np.sqrt(0.05 + variance))

    cells = [TypicalCell(normal(m, 0.05), np.array([v]), doubt) for m, v in zip(means, within)]
    shape = cell_shape(link, weights, cells)
    plain = Normal.mix(weights, [normal(m - v / 2, 0.05 + v) for m, v in zip(means, within)])
    found = SplitNormal(plain.mean + shape.lean, plain.sd * shape.below, plain.sd * shape.above)
    for level in (0.025, 0.5, 0.975):
        assert np.mean(draws < found.at(norm.ppf(level))) == pytest.approx(level, abs=0.004)
    assert shape.lean > 0.05
    assert shape.below > 1.3 * shape.above


def test_an_average_with_a_known_variance_stays_normal():
    shape = cell_shape(Identity(0, 1), [1.0], [TypicalCell(normal(2, 0.1), np.array([3.0]), 0)])
    np.testing.assert_allclose([shape.lean, shape.below, shape.above], [[0], [1], [1]], atol=1e-9)
