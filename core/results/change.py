"""The maps of the change over a series."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..arrays import Array
from ..distributions import Normal
from ..fitting.fit import Change
from ..wording import amount
from .maps import Maps

CHANGE_RASTERS = ("change", "change_lower", "change_upper", "change_probability")


@dataclass(frozen=True)
class ChangeMaps:
    """From the first period to the last observed one, whose maps are `latest`."""

    change: Change
    latest: Maps

    @property
    def span(self) -> str:
        labels = self.latest.fit.whole.study.labels
        return f"from {labels[0]} to {labels[self.latest.fit.number]}"

    @property
    def people(self) -> Array:
        pieces = self.latest.fit.data.pieces
        people = pieces.grid_sums(self.latest.cell_people)
        return people[np.searchsorted(pieces.cells, self.change.cells)]

    def estimates(self, normal: Normal) -> list[Array]:
        """In the order of `CHANGE_RASTERS`."""
        ends = normal.mean, *self.latest.bounds(normal.marginals)
        return [*map(self.latest.fit.link.effect, ends), ndtr(normal.mean / normal.sd)]

    def values(self, name: str) -> Array:
        return self.estimates(self.change.in_cells)[CHANGE_RASTERS.index(name)]

    def image(self, name: str) -> Array:
        values = self.values(name)
        if self.latest.settings.mask_unpopulated:
            values = np.where(self.people > 0, values, np.nan)
        return self.latest.fit.data.grid.paint(self.change.cells, values)

    def title(self, name: str) -> str:
        if name == "change_probability":
            return f"Probability of an increase {self.span}"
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
