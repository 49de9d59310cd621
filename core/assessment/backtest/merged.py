"""Trials one level up: neighbours are merged, and the true areas are the units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...arrays import Array
from ...errors import InputError
from ...grid.pieces import Pieces
from ...inputs.areas.pools import Members
from ...inputs.covariates.values import Covariate
from ...inputs.study import Study
from ...inputs.supports import Supports
from ...likelihoods import Family
from ...likelihoods.outcomes import Outcomes
from ...progress import checkpoint
from ...run_log import RunLog
from ...wording import counted
from .trial import Trial, only_zones

GROUP_SIZE = 3
FEWEST_AREAS = 12


class Merger:
    """An area whose count is missing or suppressed stays alone, and is not scored."""

    def __init__(self, study: Study, run_log: RunLog) -> None:
        observations, self._study = study.latest.outcomes, study
        known = np.flatnonzero(observations.used & ~observations.censored)
        if len(known) < FEWEST_AREAS:
            raise InputError(
                f"Merging areas in threes needs at least {FEWEST_AREAS} with an exact value, and "
                f"there are {len(known)}. Add areas, or give finer counts (FINE) to test on."
            )
        if others := len(observations.low) - len(known):
            said = run_log.warnings if others > len(known) else run_log.notes
            said.append(
                f"Neither merged nor scored: {counted(others, 'area')} with a suppressed or "
                "missing value. The test speaks only for the others."
            )
        centres = study.area_centres()[known]
        # By place, so that the order of the features changes nothing.
        order = np.lexsort(np.round((centres - centres.min(axis=0)) / (np.ptp(centres) or 1), 9).T)
        self._known, self._centres = known[order], centres[order]
        self._neighbours = _touching(study)[self._known][:, self._known].tolil().rows

    def trial(self, random: np.random.Generator, family: Family) -> Trial:
        study, group = self._study, np.full(self._study.pieces.area_count, -1)
        group[self._known] = self._groups(random)
        scored = group >= 0
        group[~scored] = group.max() + 1 + np.arange((~scored).sum())
        merged, piece = merge_areas(study, group, family)
        areas = len(group)
        parts = Supports(np.arange(areas), group, study.pieces, piece, study.people, np.ones(areas))
        return Trial(merged, only_zones(parts, scored), study.latest.outcomes.of(scored))

    def _groups(self, random: np.random.Generator) -> Array:
        """In random order, each free area takes the nearest free ones that touch its group."""
        group, centres = np.full(len(self._known), -1), self._centres

        def nearest(candidates: list[int], area: int) -> int:
            return candidates[np.hypot(*(centres[candidates] - centres[area]).T).argmin()]

        for first in random.permutation(len(group)):
            checkpoint()
            members = [first] if group[first] < 0 else []
            while 0 < len(members) < GROUP_SIZE:
                around = {area for member in members for area in self._neighbours[member]}
                free = sorted(area for area in around if group[area] < 0 and area not in members)
                if not free:
                    break
                members.append(nearest(free, first))
            if len(members) > 1:
                group[members] = first

        grouped = group >= 0
        for area in np.flatnonzero(~grouped):
            if beside := [other for other in self._neighbours[area] if grouped[other]]:
                group[area] = group[nearest(beside, area)]
        self._group_islands(group, random)
        return np.unique(group, return_inverse=True)[1]

    def _group_islands(self, group: Array, random: np.random.Generator) -> None:
        """An area that touches none takes the nearest islands, or else joins the nearest group."""
        islands = random.permutation(np.flatnonzero(group < 0))
        if len(islands):
            near = cKDTree(self._centres).query(self._centres[islands], 2 * GROUP_SIZE + 1)[1]
            for island, nearby in zip(islands, near):
                others = nearby[nearby != island]
                free = others[group[others] < 0][: GROUP_SIZE - 1]
                if group[island] < 0:
                    group[[island, *free]] = island if len(free) else group[others[0]]


def _touching(study: Study) -> sparse.csr_matrix:
    """Areas by areas: whether they lie in the same cell, or in cells side by side."""
    pieces, columns = study.pieces.merged(), study.grid.columns
    cells, holds = pieces.cells, pieces.matrix(np.ones(len(pieces.cell), np.float32))
    touching = holds @ holds.T
    for step, possible in ((1, cells % columns < columns - 1), (columns, True)):
        beside = np.minimum(np.searchsorted(cells, cells + step), len(cells) - 1)
        found = np.flatnonzero((cells[beside] == cells + step) & possible)
        touching += holds[:, found] @ holds[:, beside[found]].T
    return (touching + touching.T).tocsr()


def merge_areas(study: Study, group: Array, family: Family) -> tuple[Study, Array]:
    """A study that knows only each group's total; and the piece of it that holds each old one."""
    old, count = study.pieces, int(group.max()) + 1
    keys, piece = np.unique(
        old.spread(group).astype(np.int64) * len(old.cells) + old.cell, return_inverse=True
    )
    area, cell = np.divmod(keys, len(old.cells))
    starts = np.searchsorted(area, np.arange(count + 1)).astype(np.int32)
    pieces = Pieces(starts, cell.astype(np.int32), np.bincount(piece, old.fraction), old.cells)
    people = np.maximum(study.population, 1e-100)
    members = Members(np.arange(len(group)), group, people / np.bincount(group, people)[group])
    data = study.latest
    merged = replace(
        data,
        outlines=data.outlines.gathered(group),
        pieces=pieces,
        people=np.bincount(piece, data.people),
        area=np.arange(count),
        names=tuple(f"the group of {data.names[area]}" for area in members.largest()),
        outcomes=_merge_outcomes(data.outcomes, members, family),
        raster_population=np.bincount(group, data.raster_population),
        covariates=tuple(_merge_covariate(covariate, members) for covariate in data.covariates),
        feature=np.arange(count),
        members=Members.alone(np.arange(count)),
        totals=None,
        small=data.small and replace(data.small, share=np.bincount(piece, data.small.share)),
    )
    return Study.of(merged, study.knots, RunLog()), piece


def _merge_outcomes(seen: Outcomes, members: Members, family: Family) -> Outcomes:
    group, weight = members.area, 1.0 if family.is_extensive else members.share
    return Outcomes(
        low=np.bincount(group, weight * seen.low),
        high=np.bincount(group, weight * seen.high),
        size=np.bincount(group, seen.size),
        standard_error=np.sqrt(np.bincount(group, (weight * seen.standard_error) ** 2)),
    )


def _merge_covariate(covariate: Covariate, members: Members) -> Covariate:
    """A field has one value in an area, so it must have one in a group."""
    if covariate.kind != "field":
        return covariate
    values = covariate.values
    merged = values[members.largest()] if covariate.categories else members.mean(values)
    return replace(covariate, values=merged)
