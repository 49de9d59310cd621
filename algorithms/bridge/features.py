"""Vector layers as the core reads them."""

from __future__ import annotations

import sys
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsGeometry, QgsProcessingFeatureSource, QgsWkbTypes
from qgis.PyQt.QtCore import QDate, QDateTime, QVariant

from ...core import limits
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.files.counting import Limit
from ...core.inputs.points.layers import PLAIN_LENGTH, is_coordinate
from ...core.inputs.sources import Features
from ...core.passwords import without_passwords
from ...core.progress import checkpoint
from .projections import wkt_of
from .values import Values


class LayerFeatures:
    """A feature source, which is safe to read from another thread."""

    def __init__(self, values: Values, parameter: str, limit: int) -> None:
        self.source = values.source(parameter)
        if self.source is None:
            raise InputError(f"The layer for {parameter} cannot be loaded. Check its path.")
        self.name = without_passwords(values.layer_name(parameter) or self.source.sourceName())
        self.crs = wkt_of(self.source.sourceCrs())
        self.count: int = self.source.featureCount()
        self.features: list[Any] = []
        self._limit = limit
        limits.check_feature_count(self.name, self.count, limit)

    def corners(self) -> Array | None:
        """Of the extent of the features that will be read, if it is quickly known."""
        extent = self.source.sourceExtent()
        if extent.isEmpty() or not extent.isFinite():
            return None
        x, y = (extent.xMinimum(), extent.xMaximum()), (extent.yMinimum(), extent.yMaximum())
        return np.array([[a, b] for a in x for b in y])

    def read(self, *, geometry: bool = True, most: int | None = None) -> Features:
        request = QgsFeatureRequest()
        if not geometry:
            request.setFlags(QgsFeatureRequest.Flag.NoGeometry)
        # Processing's own setting would drop invalid polygons, and their cases with them.
        found = self.source.getFeatures(
            request, QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        )
        self.features, geometries = [], []
        for feature in islice(found, self._limit + 1 if most is None else most):
            checkpoint()
            self.features.append(feature)
            geometries.append(_flat_wkb(feature.geometry()))
        if len(self.features) > self._limit:  # Some sources do not know their count.
            raise Limit(self._limit).exceeded(self.name)
        rows = [feature.attributes() for feature in self.features]
        names = self.source.fields().names()
        columns = {
            name: [plain_value(row[index]) for row in rows] for index, name in enumerate(names)
        }
        return Features(
            self.name, self.crs, [feature.id() for feature in self.features], geometries, columns
        )


class CasePoints:
    """Read leanly, as there may be a million, and without the fields that tell who they are."""

    def __init__(self, values: Values, parameter: str, count_parameter: str) -> None:
        self._layer = LayerFeatures(values, parameter, sys.maxsize)
        limits.check_point_count(self._layer.name, self._layer.count)
        source, counts = self._layer.source, values.text(count_parameter)
        is_table = source.wkbType() == QgsWkbTypes.Type.NoGeometry
        self._fields = {
            name: index
            for index, name in enumerate(source.fields().names())
            if name == counts or (is_table and is_coordinate(name))
        }

    def read(self, most: int = limits.MAX_POINTS + 1) -> Features:
        layer = self._layer
        request = QgsFeatureRequest().setSubsetOfAttributes(list(self._fields.values()))
        found = layer.source.getFeatures(
            request, QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        )
        ids: list[int] = []
        geometries: list[bytes | None] = []
        columns: dict[str, list[Any]] = {name: [] for name in self._fields}
        for feature in islice(found, most):
            if len(ids) % 1024 == 0:
                checkpoint()
            ids.append(feature.id())
            geometry = feature.geometry()
            data = bytes(geometry.asWkb())
            geometries.append(data if len(data) == PLAIN_LENGTH else _flat_wkb(geometry))
            for name, index in self._fields.items():
                columns[name].append(plain_value(feature.attribute(index)))
        if len(ids) > limits.MAX_POINTS:
            raise Limit(limits.MAX_POINTS).exceeded(layer.name)
        return Features(layer.name, layer.crs, ids, geometries, columns)


def _flat_wkb(geometry: Any) -> bytes | None:
    if geometry.isNull() or geometry.isEmpty():
        return None
    shape = geometry.constGet()
    shape = shape.segmentize() if QgsWkbTypes.isCurvedType(shape.wkbType()) else shape.clone()
    shape.dropZValue()
    shape.dropMValue()
    return bytes(QgsGeometry(shape).asWkb())


def plain_value(value: Any) -> Any:
    if isinstance(value, QVariant):
        return None if value.isNull() else value.value()
    if isinstance(value, (QDate, QDateTime)):
        return value.toString("yyyy-MM-dd") or None
    return value
