"""The printed map as a QGIS layout. Lengths are in millimetres, on an upright A4 page."""

from __future__ import annotations

import textwrap
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsDistanceArea,
    QgsLayoutExporter,
    QgsLayoutFrame,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemManualTable,
    QgsLayoutItemMap,
    QgsLayoutItemPage,
    QgsLayoutItemScaleBar,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsLayoutTableColumn,
    QgsLegendStyle,
    QgsMapLayerLegendUtils,
    QgsPointXY,
    QgsPrintLayout,
    QgsRectangle,
    QgsTableCell,
    QgsTextFormat,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor, QFont, QFontMetricsF

from ...core.report.numbering import place_numbers
from ...core.report.printed import PrintedPage
from .styles import pin_numbers

# Left, top, width and height.
Box = tuple[float, float, float, float]
_TITLE: Box = (12, 11, 186, 12)
_FINDING: Box = (12, 24, 186, 16)
_MAP: Box = (12, 41, 130, 142)
_SCALE: Box = (12, 184, 60, 9)
_SMALL_MAP: Box = (145, 41, 53, 50)
_LEGEND: Box = (145, 92, 53, 102)
_TABLE: Box = (12, 197, 186, 66)
_FOOT: Box = (12, 265, 186, 23)
_NUMBER = (7.5, 5.0)  # the room of a place's number, up to "10?"
_POINT = 25.4 / 72
_MOST_DISTORTION = 0.02
_DPI = 200


class PageLayers(NamedTuple):
    """From the top down."""

    places: Any
    outlines: Any
    risk: Any
    chance: Any


def build_layout(project: Any, page: PrintedPage, layers: PageLayers) -> Any:
    layout = QgsPrintLayout(project)
    layout.initializeDefaults()
    layout.pageCollection().page(0).setPageSize("A4", QgsLayoutItemPage.Orientation.Portrait)
    layout.setName(" ".join(page.title.split()))
    layout.renderContext().setDpi(_DPI)
    _label(layout, "Title", page.title, _TITLE, 17, bold=True)
    _label(layout, "Finding", page.finding, _FINDING, 10)
    crs = _true_to_scale(layers.outlines, project)
    main = _map(layout, "Risk", [layers.places, layers.outlines, layers.risk], crs, _MAP)
    _map(layout, "Chance", [layers.outlines, layers.chance], crs, _SMALL_MAP)
    layout.setReferenceMap(main)
    _scale_bar(layout, main)
    titles = [(layers.risk, page.risk_title), (layers.chance, page.chance_title)]
    if page.rows:
        titles.insert(1, (layers.places, page.places_title))
        _table(layout, page)
        _number_places(main, layers.places, len(page.rows))
    _legend(layout, main, titles)
    _label(layout, "Source and method", page.foot, _FOOT, 8)
    return layout


def export_layout(layout: Any, path: Path) -> None:
    exporter = QgsLayoutExporter(layout)
    if path.suffix.lower() == ".png":
        result = exporter.exportToImage(str(path), QgsLayoutExporter.ImageExportSettings())
    else:
        settings = QgsLayoutExporter.PdfExportSettings()
        settings.appendGeoreference = False
        result = exporter.exportToPdf(str(path), settings)
    if result != QgsLayoutExporter.ExportResult.Success:
        raise OSError("QGIS could not export the layout")


def add_to_project(layout: Any, layers: PageLayers) -> str:
    """Under a name that no layout has yet, which it returns. Its layers are not shown."""
    project, title = layout.project(), layout.name()
    names = (title + f" {n}" * (n > 1) for n in count(1))
    name = next(name for name in names if project.layoutManager().layoutByName(name) is None)
    layout.setName(name)
    group = project.layerTreeRoot().addGroup(f"Layers of the page: {name}")
    for layer in project.addMapLayers(list(layers), False):
        group.addLayer(layer)
    group.setItemVisibilityChecked(False)
    group.setExpanded(False)
    project.layoutManager().addLayout(layout)
    return str(name)


def _place(layout: Any, item: Any, name: str, box: Box) -> None:
    item.setId(name)
    item.attemptMove(QgsLayoutPoint(*box[:2]))
    item.attemptResize(QgsLayoutSize(*box[2:]))
    layout.addLayoutItem(item)


def _font(size: float, bold: bool = False) -> Any:
    font = QFont()
    font.setPointSizeF(size)
    font.setBold(bold)
    return font


def _format(size: float, bold: bool = False) -> Any:
    return QgsTextFormat.fromQFont(_font(size, bold))


def _width(text: str, size: float, bold: bool = False) -> float:
    font = _font(size, bold)
    font.setPixelSize(100)
    return float(QFontMetricsF(font).horizontalAdvance(text) / 100 * size * _POINT)


def _as_text(text: str) -> str:
    """A label would evaluate what stands between [% and %]."""
    return text.replace("[%", "[% '[' %]%")


def _label(layout: Any, name: str, text: str, box: Box, size: float, bold: bool = False) -> None:
    """Long text is set smaller, until it fits."""

    def height() -> float:
        lines = sum(_width(line, size, bold) // (0.92 * box[2]) + 1 for line in text.splitlines())
        return 1.2 * lines * size * _POINT

    while size > 4 and height() > box[3]:
        size -= 0.5
    label = QgsLayoutItemLabel(layout)
    label.setHAlign(Qt.AlignmentFlag.AlignLeft)
    label.setText(_as_text(text))
    if hasattr(label, "setTextFormat"):  # from QGIS 3.24
        label.setTextFormat(_format(size, bold))
    else:
        label.setFont(_font(size, bold))
    _place(layout, label, name, box)


def _true_to_scale(layer: Any, project: Any) -> Any:
    """The layer's CRS, or a local one where a scale bar would be wrong in that."""
    crs, extent = layer.crs(), layer.extent()
    if not crs.isValid():
        return crs
    measure, middle, step = QgsDistanceArea(), extent.center(), extent.width() / 100
    measure.setSourceCrs(crs, project.transformContext())
    measure.setEllipsoid("EPSG:7030")
    on_ground = measure.measureLine(middle, QgsPointXY(middle.x() + step, middle.y()))
    metres = QgsUnitTypes.fromUnitToUnitFactor(
        crs.mapUnits(), QgsUnitTypes.DistanceUnit.DistanceMeters
    )
    if not crs.isGeographic() and abs(on_ground / (step * metres) - 1) < _MOST_DISTORTION:
        return crs
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    centre = QgsCoordinateTransform(crs, degrees, project).transform(middle)
    return QgsCoordinateReferenceSystem.fromProj(
        f"+proj=laea +lat_0={centre.y():.4f} +lon_0={centre.x():.4f} +datum=WGS84 +units=m"
    )


def _map(layout: Any, name: str, layers: list[Any], crs: Any, box: Box) -> Any:
    item, outlines = QgsLayoutItemMap(layout), layers[-2]
    _place(layout, item, name, box)
    item.setCrs(crs)
    item.setLayers(layers)
    item.setKeepLayerSet(True)
    move = QgsCoordinateTransform(outlines.crs(), crs, layout.project())
    extent = move.transformBoundingBox(outlines.extent())
    scale = 1.04 * max(extent.width() / box[2], extent.height() / box[3])
    item.setExtent(QgsRectangle.fromCenterAndSize(extent.center(), scale * box[2], scale * box[3]))
    item.attemptResize(QgsLayoutSize(*box[2:]))
    return item


def _number_places(main: Any, places: Any, count: int) -> None:
    """The first `count`. A number stands beside places that it would hide."""
    move = QgsCoordinateTransform(places.crs(), main.crs(), main.layout().project())
    shapes = {each["rank"]: each.geometry() for each in places.getFeatures()}
    numbered = [shapes[rank + 1] for rank in range(count)]
    points = [move.transform(shape.pointOnSurface().asPoint()) for shape in numbered]
    for shape in numbered:
        shape.transform(move)
    extent = main.extent()
    corner, scale = np.array([extent.xMinimum(), extent.yMinimum()]), extent.width() / _MAP[2]
    anchors = (np.array([(point.x(), point.y()) for point in points]) - corner) / scale
    are_small = np.median([shape.area() for shape in numbered]) < 2 * np.prod(_NUMBER) * scale**2
    centres = corner + scale * place_numbers(anchors, _NUMBER, _MAP[2:], beside=bool(are_small))
    back = QgsCoordinateTransform(main.crs(), places.crs(), main.layout().project())
    pinned = [back.transform(QgsPointXY(*centre)) for centre in centres.tolist()]
    pin_numbers(places, np.array([(point.x(), point.y()) for point in pinned]))


def _scale_bar(layout: Any, main: Any) -> None:
    bar, units = QgsLayoutItemScaleBar(layout), QgsUnitTypes.DistanceUnit
    bar.setLinkedMap(main)
    bar.setStyle("Line Ticks Up")
    bar.setTextFormat(_format(8))
    span, unit, label = main.extent().width(), units.DistanceUnknownUnit, "map units"
    if main.layers()[-1].crs().isValid():
        span *= QgsUnitTypes.fromUnitToUnitFactor(main.crs().mapUnits(), units.DistanceMeters)
        unit, label = units.DistanceMeters, "m"
        if span > 10_000:
            span, unit, label = span / 1000, units.DistanceKilometers, "km"
    bar.setUnits(unit)
    bar.setUnitLabel(label)
    bar.setNumberOfSegmentsLeft(0)
    bar.setNumberOfSegments(2)
    bar.setUnitsPerSegment(float(f"{span / 8:.0e}"))
    bar.setHeight(1.5)
    bar.setLabelBarSpace(1)
    _place(layout, bar, "Scale bar", _SCALE)
    bar.resizeToMinimumWidth()


def _legend(layout: Any, main: Any, titles: list[tuple[Any, str]]) -> None:
    legend, parts = QgsLayoutItemLegend(layout), QgsLegendStyle.Style
    legend.setLinkedMap(main)
    legend.setAutoUpdateModel(False)
    root = legend.model().rootGroup()
    root.removeAllChildren()
    for layer, title in titles:
        node = root.addLayer(layer)
        node.setCustomProperty("legend/title-label", textwrap.fill(title, 28))
        if hasattr(layer, "bandCount"):  # Its first line is "Band 1".
            lines = len(legend.model().layerLegendNodes(node))
            QgsMapLayerLegendUtils.setLegendNodeOrder(node, list(range(1, lines)))
            legend.model().refreshLayerLegend(node)
    for part, bold in ((parts.Subgroup, True), (parts.SymbolLabel, False)):
        if hasattr(QgsLegendStyle, "setTextFormat"):  # From QGIS 3.30.
            legend.rstyle(part).setTextFormat(_format(8, bold))
        else:
            legend.setStyleFont(part, _font(8, bold))
    legend.rstyle(parts.Symbol).setMargin(QgsLegendStyle.Side.Top, 1.1)
    legend.setSymbolWidth(6)
    legend.setSymbolHeight(3)
    legend.setBoxSpace(0.5)
    legend.setBackgroundEnabled(False)
    _place(layout, legend, "Legend", _LEGEND)


def _table(layout: Any, page: PrintedPage) -> None:
    """The names take the room that the other columns leave, and are cut short to fit."""
    size, margin = 8, 1.2
    columns = zip(page.header, *page.rows)
    widths = [1 + max(_width(text, size, k == 0) for k, text in enumerate(own)) for own in columns]
    widths[1] += _TABLE[2] - sum(widths) - (2 * margin + 0.2) * len(widths)

    def cut_short(text: str, width: float) -> str:
        text = " ".join(text.split())
        while len(text) > 2 and _width(text, size) > width - 0.9:
            text = text[: min(len(text) - 2, 200)] + "…"
        return text

    table, headers = QgsLayoutItemManualTable.create(layout), []
    layout.addMultiFrame(table)
    for heading in page.header:
        headers.append(QgsLayoutTableColumn())
        headers[-1].setHeading(heading)
    table.setTableContents(
        [[QgsTableCell(cut_short(*cell)) for cell in zip(row, widths)] for row in page.rows]
    )
    table.setHeaders(headers)
    table.setIncludeTableHeader(True)
    table.setColumnWidths(widths)
    table.setHeaderTextFormat(_format(size, bold=True))
    table.setContentTextFormat(_format(size))
    table.setCellMargin(margin)
    table.setVerticalGrid(False)
    table.setGridStrokeWidth(0.15)
    table.setGridColor(QColor("#999999"))
    frame = QgsLayoutFrame(layout, table)
    frame.setId("Table")
    frame.attemptMove(QgsLayoutPoint(*_TABLE[:2]))
    frame.attemptResize(QgsLayoutSize(*_TABLE[2:]))
    table.addFrame(frame)
