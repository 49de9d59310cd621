"""The layer of totals: which areas each of its polygons holds, and in which period."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..run_log import RunLog
from ..wording import counted
from .areas.attributes import refuse_negative
from .fields.cells import text_of
from .fields.marks import suppressed_range
from .fields.numbers import cells_of, read_cells
from .remainders import Total
from .sources import Features, Inputs, Projections
from .study import CrossSection, Study
from .supports import overlay
from .time.periods import read_timeline
from .time.rows import Timing

# Borders from two sources never quite agree.
_WHOLE = 0.9


def read_totals(
    study: Study, inputs: Inputs, timing: Timing | None, projections: Projections
) -> list[Total]:
    layer, run_log = inputs.totals, study.run_log
    if layer is None:
        return []
    found, holdings = [], {}
    for period, (data, field, rows) in enumerate(_by_period(study, layer, inputs, timing)):
        if (key := id(data.pieces)) not in holdings:
            holdings[key] = _areas_held(data, layer, projections, run_log)
        hidden = suppressed_range(inputs.suppressed_range)
        column = read_cells(
            cells_of(layer, field), inputs.marks, run_log, counts=True, suppressed=hidden
        )
        refuse_negative(layer, field, column.low)
        exact = column.low[rows] == column.high[rows]
        if not exact.all():
            run_log.notes.append(
                f"Totals with no exact count in '{field}' are not used: "
                f"{layer.listing(rows[~exact])}."
            )
        when = f" in {data.period.label}" if data.period and len(study.observed) > 1 else ""
        found += [
            Total(layer.name_of(row) + when, float(column.low[row]), period, holdings[key][row])
            for row in rows[exact]
            if row in holdings[key]
        ]
    return found


def _by_period(
    study: Study, layer: Features, inputs: Inputs, timing: Timing | None
) -> list[tuple[CrossSection, str, Array]]:
    """For each period, the field and the rows of its totals, in the form that the areas have."""
    field, every = inputs.totals_count_field or "", np.arange(len(layer.ids))
    if timing is None and not field:
        raise InputError(f"Choose the field of the totals in '{layer.name}' (TOTALS_COUNT_FIELD).")
    if timing is None or (
        field and len(study.observed) == 1 and timing.period_field not in layer.columns
    ):
        return [(study.latest, field, every)]
    if timing.count_fields and set(timing.count_fields) <= set(layer.columns):
        return [(data, own, every) for data, own in zip(study.observed, timing.count_fields)]
    if not (field and timing.period_field and timing.period_field in layer.columns):
        raise InputError(
            f"The totals of '{layer.name}' must say which period they are of. Give the layer the "
            "same period field as the areas, and choose its count (TOTALS_COUNT_FIELD); or give it "
            "the same count fields."
        )
    labels = [" ".join(text_of(value).split()) for value in layer.column(timing.period_field)]
    times = _times([label.removesuffix(" 00:00:00") for label in labels], study.labels)
    return [(data, field, every[times == period]) for period, data in enumerate(study.observed)]


def _times(labels: list[str], periods: list[str]) -> Array:
    """The period of each label, by its text or else by its date; -1 for none."""
    number = {label: period for period, label in enumerate(periods)}
    if not set(labels) & set(periods):
        different = list(dict.fromkeys(labels))
        own, wanted = read_timeline(different), read_timeline(periods)
        if own and wanted:
            by_dates = {dates: period for period, dates in enumerate(wanted.extents())}
            number = {
                label: by_dates.get(dates, -1) for label, dates in zip(different, own.extents())
            }
    found = np.array([number.get(label, -1) for label in labels])
    if (found < 0).all():
        raise InputError(
            f"No period of the totals, such as '{labels[0]}', is one of the areas', such as "
            f"'{periods[0]}'. Write them in the same way."
        )
    return found


def _areas_held(
    data: CrossSection, layer: Features, projections: Projections, run_log: RunLog
) -> dict[int, Array]:
    """For each feature that is made of whole areas, those areas."""
    parts, said = overlay(data, layer, projections, RunLog()), run_log.warnings
    surface = parts.pieces.area_sums(parts.pieces.fraction)
    share = surface / data.pieces.area_sums(data.pieces.fraction)[parts.area]
    share = np.where(data.population[parts.area] > 0, parts.share_of_area(data), share)
    cuts = np.unique(parts.support[(share > 1 - _WHOLE) & (share < _WHOLE)])
    beyond = np.setdiff1d(np.flatnonzero(parts.coverage < _WHOLE), cuts)
    for these, reason in (
        (cuts, "it cuts through an area"),
        (beyond, "it reaches beyond the areas"),
    ):
        if len(these):
            said.append(
                f"Not used, as {reason}: {counted(len(these), 'total')} of '{layer.name}', "
                f"{layer.listing(these)}. A total must be made of whole areas. Give an area that "
                "did not report its polygon, with an empty count."
            )
    usable = np.setdiff1d(parts.support[share >= _WHOLE], np.append(cuts, beyond))
    return {row: parts.area[(parts.support == row) & (share >= _WHOLE)] for row in usable}
