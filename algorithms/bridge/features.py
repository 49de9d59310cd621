"""Vector layers as the core reads them."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingFeatureSource,
    QgsProcessingUtils,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, QVariant

from ...core import limits
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.files.counting import Limit
from ...core.inputs.points.layers import PLAIN_LENGTH, is_coordinate
from ...core.inputs.sources import Features
from ...core.passwords import without_passwords
from ...core.progress import checkpoint
from ...core.tasks.layers import Layer
from ...core.tasks.parameters import POINTS, Parameter
from .projections import wkt_of
from .values import Values

_PLAIN = (QgsWkbTypes.Type.Point, QgsWkbTypes.Type.Polygon, QgsWkbTypes.Type.MultiPolygon)


def open_layer(values: Values, parameter: Parameter, fields: Sequence[str]) -> Layer:
    """`fields` are those of its fields that other parameters name."""
    source = values.source(parameter.name)
    if source is None:
        raise InputError(f"The layer for {parameter.name} cannot be loaded. Check its path.")
    name = values.layer_name(parameter.name) or without_passwords(source.sourceName())
    shape = QgsWkbTypes.displayString(source.wkbType())
    are_points = parameter.holds == POINTS or shape.startswith(("Point", "MultiPoint", "NoGeom"))
    if parameter.are_cases and are_points:
        return CasePoints(source, name, fields)
    return LayerFeatures(source, name, parameter.max_features)


def open_layers(values: Values, parameter: Parameter) -> list[Layer]:
    return [
        LayerFeatures(
            QgsProcessingUtils.variantToSource(layer, values.context),
            without_passwords(layer.name()),
            parameter.max_features,
        )
        for layer in values.vector_layers(parameter.name)
    ]


class LayerFeatures:
    """A feature source, which is safe to read from another thread."""

    def __init__(self, source: Any, name: str, limit: int) -> None:
        self.source, self.name, self.crs = source, name, wkt_of(source.sourceCrs())
        self.features: list[Any] = []  # as they were read, for a table that returns them
        self._count, self._limit = source.featureCount(), limit
        limits.check_feature_count(name, self._count, limit)

    def corners(self) -> Array | None:
        """Of the extent of the features that will be read, if it is quickly known."""
        extent = self.source.sourceExtent()
        if extent.isEmpty() or not extent.isFinite():
            return None
        x, y = (extent.xMinimum(), extent.xMaximum()), (extent.yMinimum(), extent.yMaximum())
        return np.array([[a, b] for a in x for b in y])

    def read(self) -> Features:
        return self._whole

    @cached_property
    def _whole(self) -> Features:
        self.features, whole = self._read(QgsFeatureRequest(), self._limit + 1)
        return whole

    def preview(self, max_rows: int = 0) -> Features:
        request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
        return self._read(request, max_rows if self._count <= max_rows else 0)[1]

    def _read(self, request: Any, max_rows: int) -> tuple[list[Any], Features]:
        features, geometries, names = [], [], self.source.fields().names()
        columns: list[list[Any]] = [[] for _ in names]
        for feature in _first_features(self.source, request, max_rows):
            checkpoint()
            features.append(feature)
            geometries.append(_flat_wkb(feature.geometry()))
            for column, value in zip(columns, feature.attributes()):
                column.append(plain_value(value))
        if len(features) > self._limit:  # Some sources do not know their count.
            raise Limit(self._limit).exceeded(self.name)
        ids = [feature.id() for feature in features]
        return features, Features(self.name, self.crs, ids, geometries, dict(zip(names, columns)))


class CasePoints:
    """Read leanly, as there may be a million, and without the fields that tell who they are."""

    def __init__(self, source: Any, name: str, fields: Sequence[str]) -> None:
        limits.check_point_count(name, source.featureCount())
        self._layer = LayerFeatures(source, name, sys.maxsize)
        is_table = source.wkbType() == QgsWkbTypes.Type.NoGeometry
        self._fields = {
            field: index
            for index, field in enumerate(source.fields().names())
            if field in fields or (is_table and is_coordinate(field))
        }

    def corners(self) -> Array | None:
        return self._layer.corners()

    def read(self) -> Features:
        return self._read(limits.MAX_POINTS + 1)

    def preview(self, max_rows: int = 0) -> Features:
        return self._read(max_rows if self._layer.source.featureCount() <= max_rows else 0)

    def _read(self, max_rows: int) -> Features:
        layer = self._layer
        request = QgsFeatureRequest().setSubsetOfAttributes(list(self._fields.values()))
        ids: list[int] = []
        geometries: list[bytes | None] = []
        columns: dict[str, list[Any]] = {name: [] for name in self._fields}
        for feature in _first_features(layer.source, request, max_rows):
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


def _first_features(source: Any, request: Any, count: int) -> Iterable[Any]:
    if not count:  # Asking for none would still open the file again, and parse all of a GeoJSON.
        return ()
    # Processing's own setting would drop invalid polygons, and their cases with them.
    flag = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    return islice(source.getFeatures(request, flag), count)


def _flat_wkb(geometry: Any) -> bytes | None:
    if geometry.isNull() or geometry.isEmpty():
        return None
    if geometry.wkbType() in _PLAIN:
        return bytes(geometry.asWkb())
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
