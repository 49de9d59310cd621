"""What an algorithm hands to `Outputs.write`: a raster, a table, a page or another file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Union

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsWkbTypes

from ...core.arrays import Array
from ...core.grid.grid import Grid
from ...core.prediction.tables import Columns
from ...core.report.html import missing_pictures
from .features import LayerFeatures
from .rows import Rows
from .styles import Named
from .writers import TableOptions, write_raster, write_table


@dataclass(frozen=True)
class Image:
    image: Any  # an array; with `periods`, whatever gives that of each by its index
    grid: Grid
    metadata: Mapping[str, str]
    style: Named
    periods: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    rows: Rows
    style: Named

    @classmethod
    def plain(cls, columns: Columns, style: Named) -> Table:
        no_crs = QgsCoordinateReferenceSystem()
        return cls(Rows(columns, QgsWkbTypes.Type.NoGeometry, no_crs), style)

    @classmethod
    def of_polygons(
        cls, shapes: Sequence[bytes], crs: Any, columns: Columns, style: Named
    ) -> Table:
        geometries = [QgsGeometry() for _ in shapes]
        for geometry, shape in zip(geometries, shapes):
            geometry.fromWkb(shape)
            geometry.convertToMultiType()
        return cls(Rows(columns, QgsWkbTypes.Type.MultiPolygon, crs, geometries), style)

    @classmethod
    def joined(
        cls, layer: LayerFeatures, columns: Columns, style: Named, feature: Array | None = None
    ) -> Table:
        """The layer's features as they were read, or `feature` for each row, with new columns."""
        source = layer.source
        features = layer.features if feature is None else [layer.features[k] for k in feature]
        geometries, values = [f.geometry() for f in features], [f.attributes() for f in features]
        rows = Rows(
            columns, source.wkbType(), source.sourceCrs(), geometries, list(source.fields()), values
        )
        return cls(rows, style)


@dataclass(frozen=True)
class Page:
    html: str

    @property
    def warnings(self) -> list[str]:
        return missing_pictures(self.html)


@dataclass(frozen=True)
class File:
    write: Callable[[Path], None]


Product = Union[Image, Table, Page, File]


def save(product: Product, path: Path, options: TableOptions) -> list[str]:
    """To a new file in a folder of its own. Returns notes for the log."""
    if isinstance(product, Table):
        return write_table(path, product.rows, options)
    if isinstance(product, Image):
        write_raster(path, product.image, product.grid, product.metadata, product.periods)
    elif isinstance(product, Page):
        path.write_text(product.html, encoding="utf-8")
    else:
        product.write(path)
    return []
