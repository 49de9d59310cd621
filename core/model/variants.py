"""Where the two variants differ once they are fitted: the variance that no term resolves."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array
from ..grid.pieces import Pieces
from .links import Link
from .posterior import Normal


class Variant(ABC):
    """Local variation has variance sigma squared times these factors."""

    point_factor: float

    @abstractmethod
    def set_factor(self, pieces: Pieces, shares: Array, part_of_area: Array) -> Array:
        """For the mean over each set of pieces, which holds `part_of_area` of its area's people."""

    @abstractmethod
    def fitted(self, link: Link, area: Normal) -> Array:
        """The value of each area at which fitted counts add up to the observed total."""


class Calibrated(Variant):
    """An area is made of a few independent patches, whatever the cell size."""

    point_factor = 5.0

    def set_factor(self, pieces: Pieces, shares: Array, part_of_area: Array) -> Array:
        return 1 / np.maximum(part_of_area, 1 / self.point_factor)

    def fitted(self, link: Link, area: Normal) -> Array:
        return link.inverse(area.mean + link.shift(area.mean, area.variance))


class Published(Variant):
    """Every cell has an independent error."""

    point_factor = 1.0

    def set_factor(self, pieces: Pieces, shares: Array, part_of_area: Array) -> Array:
        return pieces.area_sums(shares**2)

    def fitted(self, link: Link, area: Normal) -> Array:
        return link.inverse(area.mean)


BY_NAME: dict[str, Variant] = {"calibrated": Calibrated(), "published": Published()}
