"""Covariates that last, and those that change from period to period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..account import Account
from ..arrays import Array
from ..grid.pieces import Pieces
from ..inputs.areas.pools import Members
from ..inputs.covariates.values import Covariate, distinct_names, field_covariate, put_on_scale
from ..inputs.sources import Inputs
from ..inputs.support import Support
from .selection import Selection


@dataclass(frozen=True)
class Periods:
    """The periods' areas side by side, as if each period were a region of its own."""

    lasting: Support
    selections: Sequence[Selection]
    people: Sequence[Array]
    members: Members  # whose features are the rows of all periods
    used: Array

    @property
    def polygon(self) -> Array:
        return np.concatenate([selection.polygon for selection in self.selections])

    def support(self) -> Support:
        cells, own = self.lasting.pieces.cells, self.selections
        pieces = Pieces(
            np.cumsum(np.concatenate([[0], *(s.pieces.sizes for s in own)])),
            np.concatenate([s.cell[s.pieces.cell] + k * len(cells) for k, s in enumerate(own)]),
            np.concatenate([s.pieces.fraction for s in own]),
            np.tile(cells, len(own)),
        )
        return replace(self.lasting, pieces=pieces, people=np.concatenate(self.people))


@dataclass(frozen=True)
class SeriesCovariates:
    """A raster that changes has its periods' cells end to end, and a field its periods' areas."""

    stacked: tuple[Covariate, ...]
    periods: Periods

    @classmethod
    def of(
        cls, inputs: Inputs, rasters: list[Covariate], periods: Periods, account: Account
    ) -> SeriesCovariates:
        """One scale holds for all periods."""
        cells = len(periods.lasting.pieces.cells)
        names = distinct_names([*(raster.name for raster in rasters), *inputs.field_covariates])
        changing = [len(r.values) > cells for r in rasters] + [True] * len(inputs.field_covariates)
        side_by_side = periods.support() if any(changing) else periods.lasting
        fields = [
            field_covariate(inputs, field, periods.members, side_by_side, account)
            for field in inputs.field_covariates
        ]
        named = [replace(covariate, name=name) for covariate, name in zip(rasters + fields, names)]
        of_changing = {name.casefold() for name, changes in zip(names, changing) if changes}
        ever_used, scaled = np.bincount(periods.polygon, periods.used) > 0, {}
        for changes, support, used in (
            (False, periods.lasting, ever_used),
            (True, side_by_side, periods.used),
        ):
            group = [covariate for covariate, own in zip(named, changing) if own == changes]
            logs = [n for n in inputs.log_covariates if (n.casefold() in of_changing) == changes]
            if group or logs:
                scaled.update(
                    {c.name: c for c in put_on_scale(group, logs, support, used, account)}
                )
        return cls(tuple(scaled[name] for name in names), periods)

    def _by_period(self, covariate: Covariate) -> Array:
        return covariate.values.reshape(-1, len(self.periods.lasting.pieces.cells))

    def lasting(self) -> tuple[Covariate, ...]:
        """The mean over the periods; of classes, the latest."""
        polygon, found = self.periods.polygon, []
        for covariate in self.stacked:
            if covariate.kind != "field":
                by_period = self._by_period(covariate)
                lasts = len(by_period) == 1 or not covariate.is_continuous
                values = by_period[-1] if lasts else by_period.mean(axis=0)
            elif covariate.is_continuous:
                values = np.bincount(polygon, covariate.values) / np.bincount(polygon)
            else:
                values = covariate.values[::-1][np.unique(polygon[::-1], return_index=True)[1]]
            found.append(replace(covariate, values=values))
        return tuple(found)

    def in_period(self, period: int) -> tuple[Covariate, ...]:
        selections, found = self.periods.selections, []
        first = sum(len(selection.polygon) for selection in selections[:period])
        for covariate in self.stacked:
            if covariate.kind == "field":
                values = covariate.values[first : first + len(selections[period].polygon)]
            else:
                by_period = self._by_period(covariate)
                own = covariate.values if len(by_period) == 1 else by_period[period]
                values = selections[period].in_cells(own)
            found.append(replace(covariate, values=values))
        return tuple(found)

    def varying(self) -> tuple[str, ...]:
        def varies(covariate: Covariate, lasting: Covariate) -> bool:
            if covariate.kind != "field":
                return bool(np.ptp(self._by_period(covariate), axis=0).any())
            apart = covariate.values - lasting.values[self.periods.polygon]
            return bool(np.abs(apart).max() > 1e-9 * np.ptp(covariate.values))

        return tuple(
            c.name for c, lasting in zip(self.stacked, self.lasting()) if varies(c, lasting)
        )

    def over_all_periods(self) -> tuple[tuple[Covariate, ...], Array]:
        """For the terms, which must span every period: the values, and their cells' people."""
        lasting = self.periods.lasting
        people = lasting.pieces.cell_sums(lasting.people)
        size = max([len(people), *(len(c.values) for c in self.stacked if c.kind != "field")])
        covariates = tuple(
            c if c.kind == "field" else replace(c, values=np.resize(c.values, size))
            for c in self.stacked
        )
        return covariates, np.resize(people, size)
