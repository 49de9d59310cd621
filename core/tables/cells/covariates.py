"""Fields of the table that are carried into the output, and never added up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...inputs.fields.cells import is_missing, is_number
from ...inputs.fields.fill_codes import without_fill_codes
from ...inputs.fields.marks import Marks
from ...inputs.fields.numbers import read_cells
from ...run_log import RunLog
from ...wording import counted
from ..areas.boundaries import Boundaries
from .columns import Columns, groups_of


@dataclass(frozen=True)
class Covariate:
    name: str
    values: Array  # of each row; NaN where it is missing
    categories: list[str] | None  # where the values are places among these

    @classmethod
    def of(cls, columns: Columns, field: str, marks: Marks, run_log: RunLog) -> Covariate:
        factor = columns.chosen[field]
        if (~factor.where(lambda value: is_number(value) or is_missing(value))).mean() > 0.5:
            texts = factor.tidied()
            values = np.where(texts.where(is_missing), np.nan, texts.index)
            return cls(field, values, list(texts.values))
        cells = columns.cells(field)
        values = read_cells(cells, marks, run_log).low[factor.index]
        return cls(field, without_fill_codes(values, cells.where, run_log, "row"), None)

    def by_area(
        self,
        area: Array,
        period: Array,
        time: Array,
        periods: int,
        boundaries: Boundaries,
        run_log: RunLog,
    ) -> Array:
        """For each area and period. The arrays are of each row; a period of -1 is left out."""
        count = len(boundaries.codes) * periods
        rows = (area < len(boundaries.codes)) & (period >= 0) & np.isfinite(self.values)
        cell, values = area[rows].astype(np.int64) * periods + period[rows], self.values[rows]
        # First within each time, so that a month with more rows does not weigh more.
        first, moment = groups_of([cell, time[rows]])
        at_times, unequal = _means(moment, values, len(first))
        found, changing = _means(cell[first], at_times, count)
        unclear = np.bincount(cell[first], unequal, count) > 0
        if self.categories is not None:
            unclear |= changing
            found[unclear] = np.nan
        elif changing.any():
            run_log.notes.append(f"'{self.name}' is the mean over the times that are added up.")
        if unclear.any():
            areas = np.unique(np.flatnonzero(unclear) // periods)
            run_log.warnings.append(
                f"'{self.name}' differs among the rows of one area and period, in "
                f"{counted(len(areas), 'area')}: {boundaries.listing(areas, 10)}. It is "
                f"{'their mean' if self.categories is None else 'left empty'} there. To choose "
                "which rows count, filter the table (TABLE_FILTER)."
            )
        if self.categories is None:
            return found
        return np.array([*self.categories, None], object)[np.nan_to_num(found, nan=-1).astype(int)]


def _means(group: Array, values: Array, count: int) -> tuple[Array, Array]:
    """Exactly the value where all agree, and NaN where there is none; and whether they differ."""
    one = np.full(count, np.nan)
    one[group] = values
    apart = values - one[group]
    mean = one + np.bincount(group, apart, count) / np.maximum(np.bincount(group, None, count), 1)
    return mean, np.bincount(group, apart != 0, count) > 0
