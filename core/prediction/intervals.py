"""Prediction intervals for an observation itself."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..model.families import Family

_REPEATS = 4


def count_interval(
    family: Family, size: Array, t: Array, level: float, random: np.random.Generator
) -> Array:
    """The lower and upper bounds, from draws `t` of shape (rows, draws)."""
    samples = np.sort(family.sample(size[:, None], np.tile(t, _REPEATS), random), axis=1)
    tail = int((1 - level) / 2 * samples.shape[1])
    return samples[:, [tail, -1 - tail]].T.astype(float)
