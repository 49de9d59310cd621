"""A study: checked numbers on one grid, for any number of periods.

*Areas* are the different polygons of all periods, and carry the model's effects. *Observations*
are the outcomes that were reported. Each has a period, and a support: one area, or for the
remainder of a total, several.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, chosen_runs
from ..grid.pieces import Pieces
from ..likelihoods import Family
from ..likelihoods.likelihood import Likelihood, Product, likelihood_of
from ..likelihoods.outcomes import Outcomes
from ..likelihoods.totals import Summed
from ..run_log import RunLog
from .areas.atoms import Atoms
from .areas.pools import Members
from .areas.totals import Totals
from .covariates.values import Covariate
from .populated_areas import PopulatedAreas
from .small.areas import SmallAreas
from .time.periods import Period


@dataclass(frozen=True)
class CrossSection(PopulatedAreas):
    """One period of a study: its own areas and cells, with their people, covariates and outcomes.

    Its rows are the user's features that are of this period.
    """

    period: Period | None  # None where the data name none
    area: Array  # this and the next three, of each area: its index in the study
    names: tuple[str, ...]
    outcomes: Outcomes
    raster_population: Array  # by a raster or small areas. Else NaN, or 0 where the field says so
    covariates: tuple[Covariate, ...]
    feature: Array  # of each row: its index in the user's layer
    members: Members  # the rows that make up each area
    totals: Totals | None = None  # the rows that are regions of several areas
    # Of each piece: the factor on its people that gives a pool's members their own populations.
    member_factor: Array | None = None
    small: SmallAreas | None = None

    @property
    def is_forecast(self) -> bool:
        return self.period is not None and self.period.is_forecast

    @property
    def people_unknown(self) -> Array:
        """The areas that have no people only because no input gives them."""
        return (self.population == 0) & np.isnan(self.raster_population)

    @property
    def spread_evenly(self) -> Array:
        """The areas in which no raster and no small area says where the people live."""
        return (self.population > 0) & ~(self.raster_population > 0)

    def shares_of_cells(self, chosen: Array | slice = slice(None)) -> Array:
        """Each piece's share of its cell's people, or of its surface where nobody lives.

        `chosen` has all the pieces of its cells.
        """
        people, cell = self.people[chosen], self.pieces.cell[chosen]
        cell = self.pieces.grid_cell[cell] if self.pieces.is_split else cell
        is_lived_in = (np.bincount(cell, people) > 0)[cell]
        amounts = np.where(is_lived_in, people, self.pieces.fraction[chosen])
        return amounts / np.bincount(cell, amounts)[cell]


@dataclass(frozen=True)
class Remainder:
    """A total less its known parts: an observation of the areas whose counts are not known."""

    count: float
    period: int
    areas: Array  # of the study
    parts: Outcomes  # of those
    depends_on: Array  # all the study's areas whose counts went into it


@dataclass(frozen=True)
class Observations:
    """Every area's outcome that is not missing, and what totals add to those."""

    outcomes: Outcomes
    period: Array
    support: sparse.csr_matrix  # (observations, areas): 1 for each area whose people it counts
    population: Array
    remainders: tuple[Remainder, ...] = ()  # of totals, whose supports are several areas

    @property
    def area(self) -> Array:
        return self.support.indices

    def of(self, these: Array) -> Observations:
        """Without any remainder."""
        return Observations(
            self.outcomes.of(these), self.period[these], self.support[these], self.population[these]
        )

    def without(self, areas: Array) -> Observations:
        """Without all that these areas' counts went into. `areas` is true or false for each."""
        kept = tuple(each for each in self.remainders if not areas[each.depends_on].any())
        return replace(self.of(~areas[self.area]), remainders=kept)

    def likelihood(self, family: Family, periods: int) -> Likelihood:
        """Of all levels, flat from the shape (areas, periods)."""
        level = self.area.astype(np.int64) * periods + self.period
        if not self.remainders:
            return likelihood_of(family, self.outcomes, level)
        # A range that is part of a remainder counts there, and only there.
        summed = [each.areas.astype(np.int64) * periods + each.period for each in self.remainders]
        group = np.repeat(np.arange(len(summed)), list(map(len, summed)))
        parts = Outcomes.joined([each.parts for each in self.remainders])
        joint = Summed(family, parts, group, np.array([each.count for each in self.remainders]))
        alone = self.outcomes.without(np.isin(level, np.concatenate(summed)))
        return Product(
            (*likelihood_of(family, alone, level).factors, (np.concatenate(summed), joint))
        )


@dataclass(frozen=True)
class Study(PopulatedAreas):
    """Its `people` and `covariates` are the means over the periods."""

    sections: tuple[CrossSection, ...]  # forecasts last
    knots: Array | None  # the user's own, on the ground
    run_log: RunLog
    # A fitted model never keeps these, which may be confidential:
    located: Array | None = None  # cases in each piece
    remainders: tuple[Remainder, ...] = ()
    small: SmallAreas | None = None

    @classmethod
    def of(cls, data: CrossSection, knots: Array | None, run_log: RunLog) -> Study:
        """Of one period."""
        areas = data.grid, data.ground, data.outlines, data.pieces, data.people
        return cls(*areas, (data,), knots, run_log, small=data.small)

    def cell_centres(self) -> Array:
        """On the ground. Those of a split cell are where its small areas lie."""
        if self.small is None:
            return self.ground.centres(self.pieces.cells)
        return self.ground.at(*self.small.pixels.T)

    @property
    def periods(self) -> tuple[Period, ...]:
        """Empty where the data name none."""
        return tuple(data.period for data in self.sections if data.period)

    @property
    def labels(self) -> list[str]:
        """Of all periods, for messages."""
        return [period.label for period in self.periods] or [""]

    @property
    def observed(self) -> tuple[CrossSection, ...]:
        return tuple(data for data in self.sections if not data.is_forecast)

    @property
    def latest(self) -> CrossSection:
        return self.observed[-1]

    @cached_property
    def observations(self) -> Observations:
        sections = self.observed
        area = np.concatenate([data.area for data in sections])
        everything = Observations(
            Outcomes.joined([data.outcomes for data in sections]),
            np.repeat(np.arange(len(sections)), [len(data.area) for data in sections]),
            sparse.identity(self.pieces.area_count, format="csr")[area],
            np.concatenate([data.population for data in sections]),
        )
        return replace(everything.of(everything.outcomes.used), remainders=self.remainders)

    @cached_property
    def atoms(self) -> Atoms | None:
        """None where all periods have the same areas."""
        zonings = {np.sort(data.area).tobytes(): data.area for data in self.sections}
        return Atoms.of(self.pieces, list(zonings.values())) if len(zonings) > 1 else None

    @cached_property
    def overlaps(self) -> sparse.csr_matrix:
        """(areas, areas): the share of each one's people who are in the other in some period."""
        if self.atoms is None:
            return sparse.identity(self.pieces.area_count, format="csr")
        return self.atoms.overlaps(self.pieces, self.pieces.shares(self.people))

    def pieces_of(self, data: CrossSection) -> Array | slice:
        """Where a period's pieces are among the study's."""
        if data.pieces.cell is self.pieces.cell:
            return slice(None)
        return chosen_runs(self.pieces.starts, data.area)[0]

    def cells_of(self, data: CrossSection) -> Array | slice:
        """Where a period's cells are among the study's."""
        if len(data.pieces.cells) == len(self.pieces.cells):
            return slice(None)
        if self.pieces.is_split:
            return np.unique(self.pieces.cell[self.pieces_of(data)])
        return np.searchsorted(self.pieces.cells, data.pieces.cells)

    @cached_property
    def people_by_period(self) -> list[Array]:
        """In all the study's pieces: a period's own, and the mean in the areas that it lacks."""
        return [_overlaid(self.people, self.pieces_of(data), data.people) for data in self.sections]

    def covariates_in(self, data: CrossSection) -> tuple[Covariate, ...]:
        """Likewise, in all the study's cells or areas."""
        return tuple(
            replace(mean, values=_overlaid(mean.values, self._places(data, own), own.values))
            if own.name in self.changing
            else mean
            for mean, own in zip(self.covariates, data.covariates)
        )

    @cached_property
    def covariates(self) -> tuple[Covariate, ...]:
        """Classes have no mean, and take the latest."""
        if len(self.sections) == 1:
            return self.latest.covariates
        found = []
        for by_period in zip(*(data.covariates for data in self.observed)):
            last = by_period[-1]
            size = self.pieces.area_count if last.kind == "field" else len(self.pieces.cells)
            latest, sums, counts = np.zeros((3, size))
            for data, own in zip(self.observed, by_period):
                places = self._places(data, own)
                latest[places] = own.values
                sums[places] += own.values
                counts[places] += 1
            means = sums / counts
            is_steady = not last.is_continuous or _are_equal(means, latest)
            found.append(replace(last, values=latest.copy() if is_steady else means))
        return tuple(found)

    @cached_property
    def changing(self) -> frozenset[str]:
        """The names of the covariates that differ between periods."""
        return frozenset(
            own.name
            for data in self.sections
            for mean, own in zip(self.covariates, data.covariates)
            if own is not mean and not _are_equal(mean.values[self._places(data, own)], own.values)
        )

    def _places(self, data: CrossSection, covariate: Covariate) -> Array | slice:
        return data.area if covariate.kind == "field" else self.cells_of(data)


def mean_people(pieces: Pieces, sections: Sequence[CrossSection]) -> Array:
    """Over the periods that have the piece's area."""
    if len(sections) == 1:
        return sections[0].people
    people = np.zeros(len(pieces.cell))
    for data in sections:
        people[pieces.of_areas(data.area)[1]] += data.people
    return people / pieces.spread(np.bincount(np.concatenate([data.area for data in sections])))


def _overlaid(values: Array, places: Array | slice, own: Array) -> Array:
    if isinstance(places, slice):
        return own
    values = values.copy()
    values[places] = own
    return values


def _are_equal(first: Array, second: Array) -> bool:
    """But for the rounding of a mean."""
    return bool(np.abs(first - second).max() <= 1e-13 * np.abs(first).max())
