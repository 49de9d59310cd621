"""What a task asks of a vector layer. Each front end has its own reader."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..arrays import Array
from ..inputs.sources import Features


class Layer(Protocol):
    def read(self) -> Features:
        """All the features, with their shapes. A `Table` may then return them with new columns."""

    def preview(self, max_rows: int = 0) -> Features:
        """For quick checks: the fields, and the rows if there are at most `max_rows`."""

    def corners(self) -> Array | None:
        """Of the extent, if it is known without reading the features."""


@dataclass(frozen=True)
class LoadedLayer:
    """Features that are already in memory."""

    features: Features

    def read(self) -> Features:
        return self.features

    def preview(self, max_rows: int = 0) -> Features:
        return self.features if len(self.features.ids) <= max_rows else self.features.subset([])

    def corners(self) -> None:
        return None
