"""The prior of the covariates' effects, but for those that are kept. The constants are our own.

A term has groups of coefficients, such as its line or its classes, each scaled so that a variance v
of its coefficients adds about v to that of the predictor. With S the variance among the areas'
levels, and G groups in all,

    coefficients ~ N(0, v)
    v            = 0 with a chance of 1 - p, and otherwise log-logistic around T S / (1 + p (G - 1))
    T            ~ lognormal: what all covariates account for together, as a multiple of S
    p            = 1 with a fixed chance, and otherwise uniform: the share of groups that matter

So each gets less as there are more, as under the R2-D2 prior of Zhang et al. (2022). A small p
suits layers of which few matter, and p = 1 a census table whose columns all measure much the same.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..arrays import Array

_LOG_VARIANCES = np.arange(-18, 1.6, 0.25)  # the first stands for 0
_SCORES = np.linspace(-3, 3, 13)
_EDGES = np.linspace(0, 1, 17) ** 2  # of the classes of p, which are finest where few matter


@dataclass(frozen=True)
class ShrinkagePrior:
    total: float = 0.25  # the median of T
    total_log_sd: float = 1.5
    all_matter: float = 0.5  # the chance that p is 1
    tail: float = 0.5  # the scale of log v, which gives a coefficient the tails of Student's t4

    def on_grid(self, groups: int, spread: float) -> tuple[Array, Array, Array]:
        """Values of v; their chances, of shape (pairs of T and p, values); each pair's log weight.

        `spread` is S.
        """
        variances = np.exp(_LOG_VARIANCES) * max(1.0, spread)
        shares = np.append((_EDGES[1:] + _EDGES[:-1]) / 2, 1)
        of_shares = np.append((1 - self.all_matter) * np.diff(_EDGES), self.all_matter)
        totals = spread * self.total * np.exp(self.total_log_sd * _SCORES)
        medians = totals[:, None] / (1 + shares * (groups - 1))
        apart = np.log(variances / medians[..., None]) / self.tail
        chances = softmax(apart - 2 * np.logaddexp(0, apart), axis=-1) * shares[:, None]
        chances[..., 0] += 1 - shares
        log_weights = np.log(of_shares) - _SCORES[:, None] ** 2 / 2
        return variances, chances.reshape(-1, len(variances)), log_weights.ravel()
