"""The areas that the model finds hardest to believe, given all the others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..inputs.areas.observations import Observations
from ..model.fitted import FittedModel
from ..model.likelihoods import likelihood_of
from ..wording import amount

_MOST_NAMED = 10
_NEVER_ZERO = 25  # expected cases
# A warning needs a count that chance does not explain, and that is wrong by enough to matter.
_CHANCE_IN_A_RUN, _LEAST_FACTOR = 5e-3, 4


@dataclass(frozen=True)
class Surprise:
    name: str
    observed: str
    predicted: float  # from the other areas
    score: float  # as of a standard normal; negative where the observation is low
    is_suspect: bool


def find_surprises(model: FittedModel) -> list[Surprise]:
    """The most surprising first."""
    study, family, left_out = model.study, model.family, model.posterior.left_out
    seen, used = study.observations, np.flatnonzero(study.observations.used)
    predicted = model.link.inverse(left_out.mean) * family.exposure(seen.size)
    nearest = np.clip(predicted, seen.low, seen.high)

    # A wild count widens every prediction, its own too, so they are narrowed to suit most areas.
    variance = np.maximum(left_out.variance, 1e-12)
    for _ in range(12):
        scores = _scores(model, nearest, variance)
        sizes = np.abs(scores[used][~seen.censored[used]])
        if len(sizes) < 8 or np.quantile(sizes, 0.75) > ndtri(0.875):
            break
        variance = variance * 0.7

    suspect = 2 * ndtr(-np.abs(scores)) * len(used) < _CHANCE_IN_A_RUN
    if family.counts:
        ratio = np.maximum(nearest, 0.5) / np.maximum(predicted, 0.5)
        suspect &= (ratio > _LEAST_FACTOR) | (ratio < 1 / _LEAST_FACTOR)
    # A wild count also draws its neighbours' predictions towards itself.
    worst = scores[used][np.abs(scores[used]).argmax()]
    suspect &= (scores * worst > 0) | (np.abs(scores) > 0.6 * abs(worst))
    if family.counts:
        suspect |= _stark_zeros(seen)
    order = used[np.lexsort((-np.abs(scores[used]), ~suspect[used]))][:_MOST_NAMED]
    return [
        Surprise(
            study.names[area],
            amount(seen.low[area]) + f" to {amount(seen.high[area])}" * bool(seen.censored[area]),
            float(predicted[area]),
            float(scores[area]),
            bool(suspect[area]),
        )
        for area in order
    ]


def warn_of_surprises(model: FittedModel) -> None:
    suspects = [surprise for surprise in find_surprises(model) if surprise.is_suspect]
    if not suspects:
        return
    listing = "; ".join(
        f"{found.name} has {found.observed}, against about {amount(found.predicted, 2)}"
        for found in suspects
    )
    field = model.provenance.get("COUNT_FIELD")
    what = f"The value of '{field}'" if field else "The count"
    more = ", and perhaps others" if len(suspects) == _MOST_NAMED else ""
    model.study.account.warnings.append(
        f"{what} is far from what the other areas predict: {listing}{more}. Check it, "
        "and leave it empty if it was not reported. If it is right, no change is needed."
    )


def _stark_zeros(seen: Observations) -> Array:
    """Several areas that did not report vouch for each other, but not against the lowest rate."""
    counted = seen.high > 0
    lowest = (seen.high[counted] / seen.size[counted]).min()
    return (seen.high == 0) & (lowest * seen.size > _NEVER_ZERO)


def _scores(model: FittedModel, values: Array, variance: Array) -> Array:
    """The signed root of the least deviance of each value and its prediction together."""
    seen, family, mean = model.study.observations, model.family, model.posterior.left_out.mean
    likelihood = likelihood_of(family, replace(seen, low=values, high=values))
    t = mean
    for _ in range(200):
        slope, information = likelihood.derivatives(t)
        step = (slope - (t - mean) / variance) / (information + 1 / variance)
        t = t + np.clip(step, -0.5, 0.5)
        if np.abs(step).max() < 1e-6:
            break
    used, sizes, deviance = seen.used, family.sizes(seen), np.zeros(len(t))
    fitted = model.link.inverse(t[used]) * family.exposure(seen.size[used])
    deviance[used] = family.deviance(values[used], sizes[used], fitted)
    if not family.counts:
        deviance[used] /= sizes[used] ** 2
    return np.sign(t - mean) * np.sqrt(np.maximum(deviance, 0) + (t - mean) ** 2 / variance)
