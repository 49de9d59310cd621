"""Array helpers against their plain forms."""

import numpy as np
import pytest

from spatial_disaggregation.core.arrays import weighted_quantiles

RANDOM = np.random.default_rng(0)
VALUES = {
    "skewed": RANDOM.lognormal(0, 3, 5000),
    "tied": RANDOM.integers(0, 4, 5000) * 1.0,
    "constant": np.ones(5000),
    "infinite": np.append(RANDOM.random(4000), np.full(1000, np.inf)),
    "few": RANDOM.random(5),
}


@pytest.mark.parametrize("kind", VALUES)
def test_weighted_quantiles_are_those_of_repeated_values(kind):
    values, levels = VALUES[kind], [0.01, 0.37, 0.5, 0.99, 1]
    weights = np.arange(len(values)) % 4
    repeated = np.sort(np.repeat(values, weights))
    plain = repeated[np.ceil(np.array(levels) * len(repeated)).astype(int) - 1]
    np.testing.assert_array_equal(weighted_quantiles(values, weights, levels), plain)
