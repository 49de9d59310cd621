"""The small areas' counts of other years, or from another source, as a smoothed log rate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...distributions import Normal
from ...errors import InputError
from ...likelihoods.outcomes import Outcomes
from ...wording import amount, counted
from ..areas.attributes import refuse_negative
from ..fields.fill_codes import without_fill_codes
from ..fields.marks import Marks
from ..fields.numbers import cells_of, read_cells
from ..small.areas import SmallAreas
from ..sources import Features
from ..study import Study
from .smoothed_rates import smoothed_log_rates
from .values import Covariate


def earlier_covariate(
    layer: Features, field: str, name: str, small: SmallAreas, study: Study, marks: Marks
) -> tuple[Covariate, Study]:
    """Also the study, whose small areas now have its variance. A model file keeps that there."""
    log_rates = _log_rates(layer, field, small, study, marks)

    def added(own: SmallAreas | None) -> SmallAreas | None:
        return own and replace(own, earlier_variance=log_rates.variance)

    sections = tuple(replace(data, small=added(data.small)) for data in study.sections)
    covariate = Covariate(name, "earlier", small.in_cells(log_rates.mean))
    return covariate, replace(study, sections=sections, small=added(small))


def _log_rates(
    layer: Features, field: str, small: SmallAreas, study: Study, marks: Marks
) -> Normal:
    """Of each small area. One that lies partly outside the areas counts by its share inside."""
    pieces, run_log = study.pieces, study.run_log
    column = read_cells(cells_of(layer, field), marks, run_log, counts=True)
    refuse_negative(layer, field, column.low)
    low = without_fill_codes(column.low, layer.where(field), run_log)[small.feature]
    people, share = small.sums(pieces, study.people), small.sums(pieces, small.share)
    population = people / np.maximum(share, 1e-300)
    counts = Outcomes(low, column.high[small.feature], population, np.zeros(len(small)))

    if (unpeopled := (low > 0) & (people <= 0)).any():
        run_log.notes.append(
            f"Counts in '{field}' where nobody lives are not used: "
            f"{layer.listing(np.sort(small.feature[unpeopled]))}."
        )
    counts = counts.without(people <= 0)
    if not np.nansum(counts.low) > 0:
        raise InputError(
            f"{layer.where(field)} has no case in the areas. Choose the small areas' counts, or "
            "clear SMALL_COUNT_FIELD."
        )
    if np.nanmax(counts.low) < 1:
        raise InputError(
            f"{layer.where(field)} holds rates or shares, and not counts. Choose the counts, or "
            "give this field as a covariate of the small areas (SMALL_COVARIATES)."
        )
    run_log.facts.append(
        f"Counts of small areas: {amount(np.nansum(counts.exact))} in "
        f"{counted(np.isfinite(counts.exact).sum(), 'small area')}; "
        f"{counts.censored.sum():,} more are ranges, and {(~counts.used).sum():,} missing."
    )
    return smoothed_log_rates(counts, _main_area(small, study))


def _main_area(small: SmallAreas, study: Study) -> Array:
    """Of each small area: the one that holds most of it, among the latest where there is one."""
    count, own = study.pieces.area_count, small.of_piece(study.pieces)
    keys, pair = np.unique(own.astype(np.int64) * count + study.pieces.area, return_inverse=True)
    of_pair, area = np.divmod(keys, count)
    # Ties go by place, so that the order of the features does not matter.
    place, share = study.pieces.cell[study.pieces.starts[area]], np.bincount(pair, small.share)
    order = np.lexsort((place, share.round(6), np.isin(area, study.latest.area)))
    main = np.zeros(len(small) + 1, int)
    main[of_pair[order]] = area[order]
    return main[:-1]
