"""Each period's covariates, all on one scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...grid.pieces import Pieces
from ...progress import advance
from ...run_log import RunLog
from ..areas.pools import Members
from ..populated_areas import PopulatedAreas
from ..rasters.placed import PlacedRaster
from ..sources import Inputs, Projections
from ..study import Study
from .distances import distance_covariate
from .earlier import earlier_covariate
from .small import small_covariate
from .values import Covariate, distinct_names, field_covariate, put_on_scale, read_covariate


def with_covariates(
    study: Study,
    inputs: Inputs,
    rasters: Sequence[tuple[str, Sequence[PlacedRaster]]],
    members: Members,
    projections: Projections,
) -> Study:
    """Each raster has its kind, and one band or one for each period.

    `members` are the rows of all periods, and their areas are those of all periods end to end.
    """
    run_log, sections, cells = study.run_log, study.sections, len(study.pieces.cells)
    covariates = []
    for done, (kind, bands) in enumerate(rasters):
        advance(done / len(rasters))
        values = np.concatenate([read_covariate(band, kind, study).values for band in bands])
        covariates.append(Covariate(bands[0].name, kind, values))
    if study.small and (layer := inputs.small_areas):
        people = study.small.sums(study.pieces, study.people)
        covariates += [
            small_covariate(layer, field, study.small, people, inputs.marks, run_log)
            for field in inputs.small_covariates
        ]
    for source in inputs.distance_covariates:
        covariates.append(distance_covariate(source, study, projections, run_log))
    can_change = inputs.field_covariates or any(len(bands) > 1 for _, bands in rasters)
    stacked = _stacked(study) if can_change and len(sections) > 1 else study
    for field in inputs.field_covariates:
        covariates.append(field_covariate(inputs, field, members, stacked, run_log))
    covariates = _on_scale(covariates, inputs.log_covariates, study, stacked, run_log)
    if study.small and inputs.small_areas and (counts := inputs.small_count_field):
        name = distinct_names([*(each.name for each in covariates), counts])[-1]
        earlier, study = earlier_covariate(
            inputs.small_areas, counts, name, study.small, study, inputs.marks
        )
        covariates.append(earlier)
        sections = study.sections

    def in_period(covariate: Covariate, period: int) -> Covariate:
        values, data = covariate.values, sections[period]
        if covariate.kind == "field":
            first = sum(len(before.area) for before in sections[:period])
            return replace(covariate, values=values[first : first + len(data.area)])
        if len(values) > cells:
            values = values[period * cells : (period + 1) * cells]
        # Periods share the array where they can, in a file too.
        is_whole = len(data.pieces.cells) == cells
        return replace(covariate, values=values if is_whole else values[study.cells_of(data)])

    return replace(
        study,
        sections=tuple(
            replace(data, covariates=tuple(in_period(each, period) for each in covariates))
            for period, data in enumerate(sections)
        ),
    )


def _stacked(study: Study) -> PopulatedAreas:
    """The periods' areas end to end, as if each period had cells of its own."""
    cells, sections = study.pieces.cells, study.sections
    pieces = Pieces(
        np.cumsum(np.concatenate([[0], *(data.pieces.sizes for data in sections)])),
        np.concatenate(
            [
                study.pieces.cell[study.pieces_of(data)] + period * len(cells)
                for period, data in enumerate(sections)
            ]
        ),
        np.concatenate([data.pieces.fraction for data in sections]),
        np.tile(cells, len(sections)),
    )
    people = np.concatenate([data.people for data in sections])
    return PopulatedAreas(study.grid, study.ground, study.outlines, pieces, people)


def _on_scale(
    covariates: Sequence[Covariate],
    logarithms: Sequence[str],
    study: Study,
    stacked: PopulatedAreas,
    run_log: RunLog,
) -> list[Covariate]:
    """Those with a value for each period are scaled among the people of all periods."""
    names = distinct_names([covariate.name for covariate in covariates])
    named = [replace(covariate, name=name) for covariate, name in zip(covariates, names)]
    by_period = {
        each.name.casefold()
        for each in named
        if stacked is not study
        and (each.kind == "field" or len(each.values) > len(study.pieces.cells))
    }
    used: Array = np.concatenate([data.outcomes.used for data in study.sections])
    ever_used = np.isin(np.arange(study.pieces.area_count), study.observations.area)
    scaled: dict[str, Covariate] = {}
    for is_stacked, areas, fitted in ((False, study, ever_used), (True, stacked, used)):
        group = [each for each in named if (each.name.casefold() in by_period) == is_stacked]
        logs = [name for name in logarithms if (name.casefold() in by_period) == is_stacked]
        if group or logs:
            scaled.update({c.name: c for c in put_on_scale(group, logs, areas, fitted, run_log)})
    return [scaled[name] for name in names]
