"""The change over a series: its maps, and its columns in the tables of areas and zones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..arrays import Array, row_dots
from ..distributions import Normal
from ..fitting.fit import Change, JointChange, difference_of_means
from ..inputs.study import CrossSection
from ..inputs.supports import Supports
from ..wording import amount
from .columns import Columns, by_feature, by_row
from .maps import Maps

ABSOLUTE_RASTERS = ("change", "change_lower", "change_upper", "change_probability")
RELATIVE_RASTERS = ("relative_change", "relative_change_probability")
CHANGE_RASTERS = ABSOLUTE_RASTERS + RELATIVE_RASTERS
CHANGE_COLUMNS = ("change", "change_lo", "change_hi", "p_rise")


@dataclass(frozen=True)
class ChangeMaps:
    """`latest` are the maps of the last observed period."""

    change: Change
    latest: Maps

    @property
    def rasters(self) -> tuple[str, ...]:
        return CHANGE_RASTERS if self.change.joint else ABSOLUTE_RASTERS

    @property
    def span(self) -> str:
        labels, joint = self.latest.fit.whole.study.labels, self.change.joint
        ends = (joint.before, joint.after) if joint else ([0], [self.latest.fit.number])
        periods = self.latest.fit.whole.study.periods
        days = [(periods[k[0]].start, periods[k[-1]].end) for k in ends]
        if len(ends[0]) > 1 and all(day.endswith("-01-01") for pair in days for day in pair):
            return f"from {days[0][0][:4]} to {days[1][0][:4]}"
        first, last = (
            f"({labels[k[0]]} to {labels[k[-1]]})" if len(k) > 1 else labels[k[0]] for k in ends
        )
        return f"from {first} to {last}"

    @property
    def people(self) -> Array:
        pieces = self.latest.fit.data.pieces
        people = pieces.grid_sums(self.latest.cell_people)
        return people[np.searchsorted(pieces.cells, self.change.cells)]

    def estimates(self, normal: Normal) -> list[Array]:
        """In the order of `ABSOLUTE_RASTERS`."""
        ends = normal.mean, *self.latest.bounds(normal.marginals)
        return [*map(self.latest.fit.link.effect, ends), ndtr(normal.mean / normal.sd)]

    def values(self, name: str) -> Array:
        joint, plain = self.change.joint, name.removeprefix("relative_")
        normal = joint.relative if joint and name != plain else self.change.in_cells
        return self.estimates(normal)[ABSOLUTE_RASTERS.index(plain)]

    def image(self, name: str) -> Array:
        values = self.values(name)
        if self.latest.settings.mask_unpopulated:
            values = np.where(self.people > 0, values, np.nan)
        return self.latest.fit.data.grid.paint(self.change.cells, values)

    def title(self, name: str) -> str:
        titles = {
            "change_probability": "Probability of an increase",
            "relative_change": "Change beyond the overall change",
            "relative_change_probability": "Probability of rising more than overall",
        }
        if name in titles:
            return f"{titles[name]} {self.span}"
        bound = name.partition("_")[2]
        return f"Change {self.span}" + f", {bound} {self.latest.level} bound" * bool(bound)

    def overall(self) -> list[float]:
        return [float(each[0]) for each in self.estimates(self.change.overall)]

    def summary(self) -> str:
        change, lower, upper = map(amount, self.overall()[:3])
        return (
            f"Overall change {self.span}: {self.latest.words.change} {change} "
            f"({self.latest.level} interval {lower} to {upper})."
        )


@dataclass(frozen=True)
class ChangeTables:
    """A place's change compares its estimates in the tables' own column `risk`.

    Its variance is that of the levels' joint change, linearised at the last observed period.
    """

    maps: ChangeMaps
    joint: JointChange

    def of_areas(self, data: CrossSection) -> Columns:
        """With a row for each of a period's areas: the change on its ground."""
        return self._columns(self._of_all_areas.of(data.area))

    def against_trend(self) -> Normal:
        """Each of the last period's areas' change less the overall one, as both are reported."""
        change, own = self.maps.change, self._of_all_areas.of(self.maps.latest.fit.data.area)
        return Normal(own.mean - change.overall.mean, change.against_trend.variance)

    def of_rows(self, data: CrossSection) -> Columns:
        """With a row for each of a period's features."""
        table = by_row(self.of_areas(data), data, lambda _: False)
        if data.totals is not None:
            rows, region = np.unique(data.totals.row, return_inverse=True)
            area, people = data.area[data.totals.area], data.population[data.totals.area]
            shares = self._shares(region, area, people)
            mean = self._difference(lambda period: shares @ self._area_values(period))
            variance = self._variance(self._shares(region, area, self._cases(area, people)))
            for name, column in self._columns(Normal(mean, variance)).items():
                table[name][rows] = column
        return table

    def of_zones(self, tables: Sequence[Columns], parts: Supports) -> Columns:
        """From each period's table of the zones, and their parts in the last observed one.

        A part with a share s of its area's people has (1 - s)^1.5 of a piece's variance around the
        area's change: our heuristic for a smooth field. Redrawing counts as it does in a cell.
        """
        latest = self.maps.latest
        data, per = latest.fit.data, latest.settings.rate_per
        zones, zone = np.unique(parts.support, return_inverse=True)
        area, people = data.area[parts.area], parts.pieces.area_sums(parts.people)
        surface = parts.pieces.area_sums(parts.pieces.fraction)
        cases = self._cases(area, np.where(np.bincount(zone, people)[zone] > 0, people, surface))
        shares, of_part = self._shares(zone, area, cases), cases / np.bincount(zone, cases)[zone]
        rest = np.maximum(1 - parts.share_of_area(data), 0)
        within = np.bincount(zone, of_part**2 * rest**1.5 * self.joint.within[parts.area])
        mean = self._difference(lambda period: tables[period]["risk"][zones] / per)
        is_new = ~np.isin(area, latest.fit.whole.study.sections[0].area)
        bias = mean - shares @ self._of_all_areas.mean
        variance = self._variance(shares) + within + np.bincount(zone, of_part * is_new) * bias**2
        return by_feature(self._columns(Normal(mean, variance)), zones, len(parts.coverage))

    @cached_property
    def _of_all_areas(self) -> Normal:
        return Normal(self._difference(self._area_values), self.joint.levels.marginal.variance)

    def _area_values(self, period: int) -> Array:
        fit = self.maps.latest.fit
        levels = fit.whole.posterior.marginal(period)
        return fit.link.inverse(levels.mean + fit.link.shift(levels.mean, levels.variance))

    def _difference(self, values: Callable[[int], Array]) -> Array:
        ends = self.joint.before, self.joint.after
        return difference_of_means(self.maps.latest.fit.link, values, ends)

    def _cases(self, area: Array, people: Array) -> Array:
        """How far these people of each area move a sum on the additive scale."""
        fit = self.maps.latest.fit
        return people * fit.link.slope(fit.whole.posterior.marginal(fit.number).mean)[area] + 1e-300

    def _shares(self, place: Array, area: Array, amounts: Array) -> sparse.csr_matrix:
        """Of shape (places, the study's areas), from an amount for each pair."""
        amounts = amounts + 1e-300
        shape = place.max() + 1, len(self.joint.levels.loading)
        return sparse.csr_matrix(
            (amounts / np.bincount(place, amounts)[place], (place, area)), shape
        )

    def _variance(self, shares: sparse.csr_matrix) -> Array:
        loading = shares @ self.joint.levels.loading
        return row_dots(loading, loading) + shares.power(2) @ self.joint.levels.own_variance

    def _columns(self, change: Normal) -> Columns:
        return dict(zip(CHANGE_COLUMNS, self.maps.estimates(change)))
