"""The model over time, and every constant of its priors. docs/time.md gives the evidence.

Polygon i has the lasting level of `model.priors`, from its mean people and covariates. In period t,

    level_it = level_i + (x_it - x_i)'beta + g(t) + h_i(t) + e_i(t)

    g    is common to all areas
    h    is a Gaussian field at a range of its own, centred over space; h_i is its mean in i
    e_i  is the polygon's own

Each of the three is a random walk in real time plus an independent effect for each period, and is
centred over the periods. g also has a straight line. Within an area, h is carried as the lasting
field is, and u lasts.
"""

from __future__ import annotations

import math

# Of exponential priors on the SDs. A line's or a walk's is that of its change over all periods.
RATES = {
    "common line": 3.0,
    "common walk": 3.0,
    "common shock": 6.0,
    "field walk": 5.0,
    "field shock": 20.0,
    "own walk": 15.0,
    "own shock": 30.0,
}
# The leading terms of h in space and time are coefficients. The rest of its variance joins e.
FIELD_TERMS = 400


def field_reach(area_width: float, diagonal: float) -> float:
    """Where the correlation of h has fallen to 0.3: midway, in logs, from an area to the region."""
    return math.sqrt(area_width * diagonal)
