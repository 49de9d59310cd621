"""What a series shows beyond each period's own maps: the trend and the change."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..arrays import Array
from ..model.distributions import Marginals, Normal
from ..prediction.maps import Maps
from ..wording import amount
from .model import Series

CHANGE_RASTERS = ("change", "change_lower", "change_upper", "change_probability")
_MOST_POOLED = 200_000


@dataclass(frozen=True)
class ChangeMaps:
    """From the first period to the last observed one, whose maps are `latest`."""

    series: Series
    latest: Maps

    @property
    def span(self) -> str:
        periods = self.series.periods
        return f"from {periods[0].label} to {periods[self.series.observed - 1].label}"

    @property
    def unit(self) -> str:
        is_rate = self.latest.model.settings.likelihood == "poisson"
        return "rate ratio" if is_rate else self.latest.words.effect

    @property
    def people(self) -> Array:
        cells = self.latest.model.study.pieces.cells
        return self.latest.cell_people[np.searchsorted(cells, self.series.require_change().cells)]

    def estimates(self, normal: Normal) -> list[Array]:
        """In the order of `CHANGE_RASTERS`."""
        ends = normal.mean, *self.latest.bounds(normal.marginals)
        return [*map(self.latest.model.link.effect, ends), ndtr(normal.mean / normal.sd)]

    def values(self, name: str) -> Array:
        return self.estimates(self.series.require_change().in_cells)[CHANGE_RASTERS.index(name)]

    def image(self, name: str) -> Array:
        values = self.values(name)
        if self.latest.settings.mask_unpopulated:
            values = np.where(self.people > 0, values, np.nan)
        return self.latest.model.study.grid.paint(self.series.require_change().cells, values)

    def title(self, name: str) -> str:
        if name == "change_probability":
            return f"Probability of an increase {self.span}"
        bound = name.partition("_")[2]
        return f"Change {self.span}" + f", {bound} {self.latest.level} bound" * bool(bound)

    def overall(self) -> list[float]:
        return [float(each[0]) for each in self.estimates(self.series.require_change().overall)]

    def summary(self) -> str:
        change, lower, upper = map(amount, self.overall()[:3])
        return (
            f"Overall change {self.span}: {self.unit} {change} ({self.latest.level} interval "
            f"{lower} to {upper})."
        )


def pooled_cells(periods: Iterable[Maps], count: int) -> Marginals:
    """A sample of the cells of all periods, for one colour scale."""
    medians, scales, shapes, shape, before = [], [], [], [], 0
    for maps in periods:
        cells = maps.cells
        step = max(1, len(cells.median) * count // _MOST_POOLED)
        medians.append(cells.median[::step].copy())
        scales.append(cells.scale[::step].copy())
        shape.append(cells.shape[::step].astype(np.int32) + before)
        shapes.append(cells.shapes)
        before += len(cells.shapes)
    return Marginals(*map(np.concatenate, (medians, scales, shapes, shape)))
