"""Kinds of true risk that the model does not assume, over towns of irregular districts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.inputs.sources import Inputs
from ..core.simulation.designs import SIDE, Recipe, Simulation, simulate
from ..core.simulation.fields import gaussian_field
from ..core.simulation.layers import ArrayRaster, inputs_of

Random = np.random.Generator
Surface = tuple[Array, list[Array]]  # the log risk, and the covariates that the fit is given
_ROW, _COLUMN = np.mgrid[:SIDE, :SIDE] + 0.5 - SIDE / 2
# Replicates take turns: the side of a district in cells, and its mean count.
_TOWNS = ((10, 40), (14, 150), (8, 15))


def _field(range_: float, random: Random) -> Array:
    return gaussian_field(SIDE, range_, random)


def _across_line(random: Random) -> Array:
    """The signed distance from a winding line through the town."""
    angle = random.uniform(0, np.pi)
    along = _ROW * np.sin(angle) - _COLUMN * np.cos(angle)
    across = _ROW * np.cos(angle) + _COLUMN * np.sin(angle) - random.uniform(-15, 15)
    return across + 5 * np.sin(along / 12 + random.uniform(0, 7))


def _sources(people: Array, random: Random) -> Surface:
    distances = (np.hypot(_ROW - y, _COLUMN - x) for x, y in random.uniform(-28, 28, (3, 2)))
    return np.log(1 + sum(4 * np.exp(-((d / random.uniform(5, 10)) ** 2)) for d in distances)), []


def _border(people: Array, random: Random) -> Surface:
    return 0.9 * (_across_line(random) > 0), []


def _ridges(people: Array, random: Random) -> Surface:
    return np.log(1 + sum(1.8 * np.exp(-((_across_line(random) / 5) ** 2)) for _ in range(2))), []


def _two_scales(people: Array, random: Random) -> Surface:
    return 0.5 * _field(20, random) + 0.3 * _field(2, random), []


def _density(people: Array, random: Random) -> Surface:
    return 0.3 * np.log(people) + 0.2 * _field(10, random), []


def _skewed(people: Array, random: Random) -> Surface:
    covariate = np.exp(0.8 * _field(4, random))
    return 0.4 * np.log(covariate) + 0.3 * _field(10, random), [covariate]


def _idle(people: Array, random: Random) -> Surface:
    covariates = [_field(range_, random) for range_ in (4, 2, 3, 6, 12)]
    return 0.3 * covariates[0] + 0.4 * _field(8, random), covariates


def _smooth(people: Array, random: Random) -> Surface:
    covariate = _field(5, random)
    return 0.4 * covariate + 0.6 * _field(10, random), [covariate]


KINDS: dict[str, Callable[[Array, Random], Surface]] = {
    "point sources": _sources,
    "a sharp border": _border,
    "ridges": _ridges,
    "two scales": _two_scales,
    "risk tied to density": _density,
    "a skewed covariate": _skewed,
    "idle covariates": _idle,
    "a field and a covariate": _smooth,
}
ALL_KINDS = {**KINDS, "flat": lambda people, random: (0 * people, [])}


@dataclass(frozen=True)
class Town:
    made: Simulation
    inputs: Inputs

    @property
    def log_risk(self) -> Array:
        """In the cells of the areas."""
        return self.made.log_risk.ravel()[self.made.pieces.cells]


def town(kind: str, seed: int) -> Town:
    side, mean_count = _TOWNS[seed % len(_TOWNS)]
    made = simulate(Recipe("town", side, seed=seed))
    random = np.random.default_rng([seed, list(ALL_KINDS).index(kind)])
    log_risk, covariates = ALL_KINDS[kind](made.population, random)
    means = made.area_sums(made.population * np.exp(log_risk))
    scale = mean_count / means.mean()
    made = replace(made, log_risk=log_risk + np.log(scale), cases=random.poisson(means * scale))
    linear = [ArrayRaster(f"x{k}", made.grid, image) for k, image in enumerate(covariates)]
    return Town(made, replace(inputs_of(made), linear=linear))
