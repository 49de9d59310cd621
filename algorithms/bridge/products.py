"""A task's products in QGIS's terms: a table's features, a layer's style, and a new file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Union, cast

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsWkbTypes

from ...core.progress import checkpoint
from ...core.tasks.products import File, Graduated, Image, Outlines, Page, Ranks, Table
from .features import LayerFeatures
from .rows import Rows
from .styles import Choropleth, Named, Outlined, Ranked, RasterStyle
from .temporal import in_time
from .writers import TableOptions, write_raster, write_table

Writable = Union[Image, Rows, Page, File]


def rows_of(table: Table) -> Rows:
    if table.layer is None:
        if table.shapes is None:
            return Rows(table.columns, QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem())
        crs = QgsCoordinateReferenceSystem.fromWkt(table.crs)
        return Rows(table.columns, QgsWkbTypes.Type.MultiPolygon, crs, _polygons(table.shapes))
    layer = cast(LayerFeatures, table.layer)
    source, features = layer.source, layer.features
    if table.features is not None:
        features = [features[index] for index in table.features]
    geometries, values = [], []
    for feature in features:
        checkpoint()
        geometries.append(feature.geometry())
        values.append(feature.attributes())
    if table.shapes is None:
        kind, geometries = _of_one_type(source.wkbType(), geometries)
    else:
        kind, geometries = QgsWkbTypes.Type.MultiPolygon, _polygons(table.shapes)
    return Rows(table.columns, kind, source.sourceCrs(), geometries, list(source.fields()), values)


def _of_one_type(kind: Any, geometries: list[Any]) -> tuple[Any, list[Any]]:
    """A layer of polygons may hold multipolygons too. A GeoPackage or a database may not."""
    if not (QgsWkbTypes.isMultiType(kind) or any(each.isMultipart() for each in geometries)):
        return kind, geometries
    for geometry in geometries:
        geometry.convertToMultiType()
    return QgsWkbTypes.multiType(kind), geometries


def _polygons(shapes: Sequence[bytes | None]) -> list[Any]:
    geometries = [QgsGeometry() for _ in shapes]
    for geometry, shape in zip(geometries, shapes):
        if shape:
            geometry.fromWkb(shape)
            geometry.convertToMultiType()
    return geometries


def style_of(product: Image | Table) -> Named:
    title, style = product.title, Named(product.title)
    if isinstance(product, Image):
        style = RasterStyle(title, product.palette(), product.unit)
    elif isinstance(shown := product.style, Graduated):
        values = product.columns[shown.column]
        style = Choropleth(title, shown.column, shown.palette(values), bool(np.isnan(values).any()))
    elif isinstance(shown, Ranks):
        style = Ranked(title, shown.side, shown.are_whole, shown.are_small)
    elif isinstance(shown, Outlines):
        style = Outlined(title)
    return in_time(style, product.periods)


def save(product: Writable, path: Path, options: TableOptions) -> list[str]:
    """To a new file in a folder of its own. Returns notes for the log."""
    if isinstance(product, Rows):
        return write_table(path, product, options)
    if isinstance(product, Image):
        write_raster(path, product.values, product.grid, product.metadata, product.band_names)
    else:
        product.write(path)
    return []
