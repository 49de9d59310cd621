"""The interface of a term of the model, and the model as a list of them.

A component has coefficients b, which multiply its columns. It may also add to the areas' own
effects e. Given the SDs, all b and e are independent normals of mean 0. Each variance is a sum of
variance components: a known share times the square of an SD.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING

from ..arrays import Array
from ..inputs.study import Study
from ..settings import ModelSettings
from .block_averages import BlockAverager, BlockAverages
from .processes import Process, Processes

if TYPE_CHECKING:
    from .design import Design


@dataclass(frozen=True)
class Sd:
    """An SD that is estimated, under a gamma prior. A shape of 1 is the exponential."""

    name: str
    rate: float
    shape: float = 1.0
    fixed: float | None = None  # by the user, in the unit in which it is reported


@dataclass(frozen=True)
class Variance:
    """A variance component: the square of `sd` times these shares."""

    sd: Sd | None  # None where the shares are the variances
    coefficients: Array | float = 0.0  # (the component's coefficients,)
    effects: Array | float = 0.0  # (areas,); with a process, (areas, an area's effects)
    process: Process | None = None  # None where it is time-invariant
    field_within: Array | float = 0.0  # (areas,): its variance around each area's mean
    is_shrunk: bool = False  # with no `sd`: whether `model.shrinkage` gives the shares a factor


@dataclass(frozen=True)
class Context:
    """What a prior may depend on."""

    design: Design
    settings: ModelSettings
    information: Array  # of each area, at the overall level: for counts, its expected cases
    averager: BlockAverager | None  # None to neglect what the knots miss
    range: float

    @cached_property
    def block_averages(self) -> BlockAverages | None:
        """Of a spatial field of variance 1 at this range."""
        return self.averager.at(self.design.field(self.range)) if self.averager else None


@dataclass(frozen=True)
class Sites:
    """Some cells, or all areas: where columns are wanted."""

    study: Study
    points: Array  # (sites, 2) for cells, on the ground
    values: Callable[[str], Array]  # of the covariate of that name


class Component:
    """Time-invariant, unless it is `Temporal`."""

    @property
    def size(self) -> int:
        """How many time-invariant coefficients it has."""
        return 0

    def variances(self, context: Context) -> list[Variance]:
        """Its time-invariant variance components."""
        return []


class Regression(Component, ABC):
    """A component whose columns depend on no hyperparameter."""

    @abstractmethod
    def columns(self, sites: Sites) -> Array:
        """Of shape (sites, size)."""

    def effect(self, sites: Sites, coefficients: Array) -> Array:
        """The columns times the coefficients, which some can give without the columns."""
        return self.columns(sites) @ coefficients

    def is_on_areas(self, study: Study) -> bool:
        """Whether its sites are the areas, and not the cells."""
        return False


class Space(Enum):
    """How a term in time is correlated between areas."""

    COMMON = "common"  # the same in all
    FIELD = "field"  # alike among neighbours
    OWN = "own"  # independent


@dataclass(frozen=True)
class Interaction:
    """A term of covariance sd^2 (space x process), as in Knorr-Held (2000)."""

    sd: Sd
    space: Space
    process: Process


class Temporal(Component, ABC):
    """A component that changes with time."""

    @abstractmethod
    def interactions(self, processes: Processes) -> list[Interaction]: ...


@dataclass(frozen=True)
class Model:
    """The coefficients are in the order of the components."""

    components: tuple[Component, ...]
