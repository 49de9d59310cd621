"""Vector layers from paths and frames, and the features of the tables that return them."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..inputs.sources import Features
from ..tasks.layers import LoadedLayer
from ..tasks.products import Table


class SourceLayer:
    """Read once, when a task first asks, so that a mistake in a setting need not wait for it."""

    def __init__(self, source: Any, read: Callable[[], Features]) -> None:
        self._source, self._read = source, read
        self.frame: Any = None  # a copy of the GeoDataFrame that it was read from

    @cached_property
    def _loaded(self) -> LoadedLayer:
        features = self._read()
        if not isinstance(self._source, (str, os.PathLike)):
            self.frame = self._source.copy()
        return LoadedLayer(features)

    def read(self) -> Features:
        return self._loaded.read()

    def preview(self, max_rows: int = 0) -> Features:
        return self._loaded.preview(max_rows)

    def corners(self) -> None:
        return None


def features_of(table: Table) -> Features | None:
    """The shapes and the user's own fields, row by row. None for a table that has neither."""
    shapes = table.shapes
    if table.layer is None:
        return None if shapes is None else Features("", table.crs, range(len(shapes)), shapes, {})
    features = table.layer.read()
    if table.features is not None:
        features = features.subset(table.features.tolist())
    return features if shapes is None else replace(features, geometries=shapes)


def frame_of(table: Table) -> Any:
    """The rows of the user's own GeoDataFrame, if the table returns them as they were."""
    frame = table.layer.frame if isinstance(table.layer, SourceLayer) else None
    if frame is None or table.shapes is not None:
        return None
    return frame if table.features is None else frame.iloc[table.features]
