"""The outcomes that the model finds hardest to believe, given all the others.

The score is a leave-one-out deviance residual, robustly rescaled, so the Bonferroni level is only
nominal. The rules that make an outcome suspect are our heuristic.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..distributions import Normal
from ..likelihoods import Family
from ..likelihoods.likelihood import likelihood_of
from ..likelihoods.outcomes import Outcomes
from ..wording import amount
from .fit import Fit

_MOST_NAMED = 10
_FAMILYWISE_ERROR = 5e-3


@dataclass(frozen=True)
class Surprise:
    name: str
    observed: str
    predicted: float  # from the other outcomes
    score: float  # as of a standard normal; negative where the observation is low
    is_suspect: bool


def find_surprises(fit: Fit) -> list[Surprise]:
    """The most surprising first. All periods together have one chance of a false alarm."""
    family, seen, names, means, variances = fit.family, fit.study.observations.outcomes, [], [], []
    for period in map(fit.period, range(len(fit.study.observed))):
        data, used = period.data, np.flatnonzero(period.data.outcomes.used)
        when = f" in {data.period.label}" if data.period and fit.change else ""
        names += [data.names[area] + when for area in used]
        means.append(period.left_out.mean[used])
        variances.append(period.left_out.variance[used])
    left_out = Normal(np.concatenate(means), np.maximum(np.concatenate(variances), 1e-12))
    predicted = family.link.inverse(left_out.mean) * family.exposure(seen.size)
    nearest = np.clip(predicted, seen.low, seen.high)

    # A wild count widens every prediction, its own too, so they are narrowed to suit most areas.
    for _ in range(12):
        scores = _scores(family, replace(seen, low=nearest, high=nearest), left_out)
        sizes = np.abs(scores[~seen.censored])
        if len(sizes) < 8 or np.quantile(sizes, 0.75) > ndtri(0.875):
            break
        left_out = replace(left_out, variance=left_out.variance * 0.7)

    suspect = 2 * ndtr(-np.abs(scores)) * len(scores) < _FAMILYWISE_ERROR
    suspect &= family.is_far(nearest, predicted)
    # A wild count also draws its neighbours' predictions towards itself.
    worst = scores[np.abs(scores).argmax()]
    suspect &= (scores * worst > 0) | (np.abs(scores) > 0.6 * abs(worst))
    suspect |= family.is_implausible(seen)
    return [
        Surprise(
            names[k],
            amount(seen.low[k]) + f" to {amount(seen.high[k])}" * bool(seen.censored[k]),
            float(predicted[k]),
            float(scores[k]),
            bool(suspect[k]),
        )
        for k in np.lexsort((-np.abs(scores), ~suspect))[:_MOST_NAMED]
    ]


def warn_of_surprises(fit: Fit) -> None:
    suspects = [surprise for surprise in find_surprises(fit) if surprise.is_suspect]
    if not suspects:
        return
    listing = "; ".join(
        f"{found.name} has {found.observed}, against about {amount(found.predicted, 2)}"
        for found in suspects
    )
    field = fit.provenance.get("COUNT_FIELD")
    what = f"The value of '{field}'" if field else "The count"
    more = ", and perhaps others" if len(suspects) == _MOST_NAMED else ""
    fit.study.run_log.warnings.append(
        f"{what} is far from what the other areas predict: {listing}{more}. Check it, "
        "and leave it empty if it was not reported. If it is right, no change is needed."
    )


def _scores(family: Family, outcomes: Outcomes, prediction: Normal) -> Array:
    """The signed root of the least, over t, of deviance(y, t) + (t - mean)^2 / variance."""
    likelihood, mean, variance = (
        likelihood_of(family, outcomes),
        prediction.mean,
        prediction.variance,
    )
    t = mean
    for _ in range(200):
        score, information = likelihood.derivatives(t)
        step = (score - (t - mean) / variance) / (information + 1 / variance)
        t = t + np.clip(step, -0.5, 0.5)
        if np.abs(step).max() < 1e-6:
            break
    sizes, fitted = family.sizes(outcomes), family.link.inverse(t) * family.exposure(outcomes.size)
    deviance = family.deviance(outcomes.low, sizes, fitted) / family.dispersion(sizes)
    return np.sign(t - mean) * np.sqrt(np.maximum(deviance, 0) + (t - mean) ** 2 / variance)
