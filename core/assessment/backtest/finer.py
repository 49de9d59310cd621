"""The direct trial: the user's own finer counts, in polygons or as points, are the units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...inputs.areas.attributes import read_table, refuse
from ...inputs.areas.shapes import load_geometry
from ...inputs.place.crs import crs_name
from ...inputs.place.placing import place_on_model
from ...inputs.points.layers import read_cases
from ...inputs.points.located import position_of_points
from ...inputs.small.overlay import locate_points
from ...inputs.sources import Features, Inputs, Projections
from ...inputs.study import Study
from ...inputs.supports import Supports, overlay
from ...likelihoods import FAMILIES
from ...likelihoods.outcomes import Outcomes
from ...settings import ModelSettings
from ...wording import amount, counted
from .trial import Trial, main_area, only_zones, people_of

BLOCK = 5  # cells along the side of a block of points
_INSIDE = 0.9  # of a polygon's surface: two maps of one coast never quite agree
_SAME_CASES = 0.05


@dataclass(frozen=True)
class FinerCounts:
    layer: Features
    count_field: str | None = None
    tested_field: str | None = None

    @property
    def are_points(self) -> bool:
        """A table without geometry may have coordinates."""
        shapes = (load_geometry(self.layer, index) for index in range(len(self.layer.ids)))
        first = next((shape for shape in shapes if shape is not None), None)
        return first is None or "Point" in first.geom_type


def finer_trial(
    study: Study, fine: FinerCounts, inputs: Inputs, settings: ModelSettings, where: Projections
) -> Trial:
    run_log = study.run_log
    if not fine.layer.ids:
        raise InputError(f"Layer '{fine.layer.name}' is empty. Check its filter and selection.")
    if fine.tested_field and "tested" not in FAMILIES[settings.likelihood].takes:
        raise InputError(
            "A number tested needs 'Kind of data' to be a prevalence (binomial). Choose that, or "
            "clear FINE_TESTED_FIELD."
        )
    if not (inputs.population_raster or inputs.small_areas or inputs.per_area):
        run_log.warnings.append(
            "Without a population raster, people are taken to live evenly in each area. The finer "
            "counts then test that guess more than the map of risk. Give a population raster, or "
            "small areas with their people (SMALL_AREAS)."
        )
    if fine.are_points:
        return _of_points(study, fine, inputs, settings, where)
    return _of_polygons(study, fine, inputs, settings, where)


def _of_polygons(
    study: Study, fine: FinerCounts, inputs: Inputs, settings: ModelSettings, where: Projections
) -> Trial:
    layer, run_log = fine.layer, study.run_log
    if not fine.count_field:
        raise InputError(
            f"Layer '{layer.name}' holds polygons. Choose the field of their counts "
            "(FINE_COUNT_FIELD)."
        )
    if inputs.tested_field and not fine.tested_field:
        raise InputError(
            f"The areas have a number tested, so the polygons of '{layer.name}' need theirs. "
            "Choose its field (FINE_TESTED_FIELD)."
        )
    fields = Inputs(
        layer,
        fine.count_field,
        tested_field=fine.tested_field,
        suppressed_range=inputs.suppressed_range,
        marks=inputs.marks,
    )
    # A range is only left out here, so the variant that cannot fit one may read it.
    truth = read_table(fields, replace(settings, variant="calibrated"), run_log).outcomes
    parts = overlay(study, layer, where, run_log)
    people = people_of(parts)
    if not fine.tested_field:
        truth = replace(truth, size=people)
    kept = np.ones(len(people), bool)
    for reason, left_out in (
        ("not in the areas, or partly outside", parts.coverage < _INSIDE),
        ("with no value, or a suppressed one", ~truth.used | truth.censored),
        ("with no surface in the areas" if inputs.per_area else "with no people", ~(people > 0)),
        ("with nobody tested", ~(truth.size > 0)),
    ):
        if len(newly := np.flatnonzero(kept & left_out)):
            run_log.notes.append(
                f"Not scored: {counted(len(newly), 'polygon')} of '{layer.name}' {reason}: "
                f"{layer.listing(newly)}."
            )
        kept &= ~left_out
    family = FAMILIES[settings.likelihood]
    over = np.flatnonzero(kept & family.is_impossible(truth))
    refuse(layer, over, "has more positives than people tested", "Correct them.")
    if kept.sum() < 2:
        raise InputError(
            f"Fewer than two polygons of '{layer.name}' lie in the mapped ground and have a "
            f"value in '{fine.count_field}'. Check the field and the layer's CRS."
        )
    run_log.facts.append(f"Finer counts: {kept.sum():,} of {len(kept):,} in '{layer.name}' used.")
    trial = Trial(study, only_zones(parts, kept), truth.of(kept))
    if "located cases" not in family.takes:  # Only events can be a sample of those counted.
        return trial
    return replace(trial, completeness=_completeness(trial, layer.name))


def _completeness(trial: Trial, layer: str) -> float:
    """Judged in the areas whose count is known, and whose people are all in the units."""
    study, area = trial.study, trial.area
    seen, areas = study.latest.outcomes, study.pieces.area_count
    covered = np.bincount(area, trial.people, areas) / np.maximum(study.population, 1e-100)
    whole = seen.used & ~seen.censored & (np.abs(covered - 1) < _SAME_CASES / 2)
    found, known = trial.truth.low[whole[area]].sum(), seen.low[whole].sum()
    if not (found and known) or abs(found - known) <= max(_SAME_CASES * known, 3 * known**0.5):
        return 1.0
    study.run_log.warnings.append(
        f"Layer '{layer}' has {amount(found)} cases where the areas count {amount(known)}, so they "
        "are not the same cases. The comparison is not affected; the intervals are scaled to "
        "the finer total."
    )
    return float(found / known)


def _of_points(
    study: Study, fine: FinerCounts, inputs: Inputs, settings: ModelSettings, where: Projections
) -> Trial:
    """An area with no point is not covered. In the others, the points are a fair sample."""
    if "located cases" not in FAMILIES[settings.likelihood].takes:
        raise InputError(
            f"Layer '{fine.layer.name}' holds points, which can test only a map of counts of "
            "events. Give smaller polygons with their own values."
        )
    run_log, pieces, seen = study.run_log, study.pieces, study.latest.outcomes
    by_piece, given = _cases_in_pieces(study, fine, inputs, where)
    blocks = _blocks(study)
    cases, people = blocks.pieces.area_sums(by_piece[blocks.piece]), people_of(blocks)
    found = pieces.area_sums(by_piece)
    run_log.facts.append(
        f"Finer counts: {found.sum():,.0f} of the {given:,.0f} cases in '{fine.layer.name}' lie "
        f"on mapped ground, in {np.count_nonzero(found):,} of {len(found):,} areas. They are "
        f"counted in blocks of {BLOCK} by {BLOCK} cells."
    )
    known = seen.used & ~seen.censored & (seen.low > 0) & (found > 0)
    if found[known].sum() < (1 - _SAME_CASES) * seen.low[known].sum():
        run_log.notes.append(
            f"The points are {found[known].sum() / seen.low[known].sum():.0%} of the cases that "
            "their areas count. They are taken as a fair sample of each whole area."
        )
    kept = (people > 0) & (found[blocks.area] > 0)
    truth = Outcomes(cases, cases, people, np.zeros(len(cases))).of(kept)
    completeness = np.divide(found, seen.low, out=np.ones(len(found)), where=known)
    parts = only_zones(blocks, kept)
    return Trial(study, parts, truth, completeness[main_area(parts)])


def _cases_in_pieces(
    study: Study, fine: FinerCounts, inputs: Inputs, where: Projections
) -> tuple[Array, float]:
    """Those where people live; and how many the layer holds."""
    grid, run_log = study.grid, study.run_log
    points = read_cases(fine.layer, fine.count_field, inputs.marks, where, run_log)
    by_piece, crs = np.zeros(len(study.people)), points.crs
    if points.cases.any():
        position = position_of_points(points, study.outlines.bounds)
        crs, region = place_on_model(position, study, where, run_log)
        x, y = points.places.T
        pixels = np.column_stack(grid.to_pixels(*region.move(x, y, crs, grid.crs)))
        point, piece = locate_points(study, study.people, pixels)
        point, piece = point[study.people[piece] > 0], piece[study.people[piece] > 0]
        shares = points.cases[point] / np.bincount(point)[point]
        by_piece += np.bincount(piece, shares, len(by_piece))
    if not by_piece.any():
        raise InputError(
            f"No case of '{points.name}' ({crs_name(crs)}) lies on the mapped ground. Check "
            "its CRS, and that x and y are not swapped."
        )
    return by_piece, float(points.cases.sum() + points.unplaced)


def _blocks(study: Study) -> Supports:
    """Blocks of cells, cut by the areas."""
    whole, grid = study.pieces, study.grid
    row, column = np.divmod(whole.cells[whole.cell].astype(np.int64), grid.columns)
    keys = (whole.area.astype(np.int64) * grid.rows + row // BLOCK) * grid.columns + column // BLOCK
    return Supports.of_pieces(study, np.unique(keys, return_inverse=True)[1])
