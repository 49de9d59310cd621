"""Names and styles for the layers that Processing loads."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampShader,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsLinePatternFillSymbolLayer,
    QgsLineSymbol,
    QgsMapLayerLegendUtils,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRasterShader,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSimpleLineCallout,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsTextBackgroundSettings,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QSizeF
from qgis.PyQt.QtGui import QColor

from ...core.arrays import Array
from ...core.report.palettes import MOST_NUMBERED, PLACE_COLOURS, Palette

OPAQUE = 2  # the depth of a layer that hides those below it
_MOST_OUTLINED = 500  # features. The outlines of more would hide their colours
_FEW_AREAS = 200
_VEIL = (222, 222, 222)  # Not white, which is no data.


@dataclass(frozen=True)
class Named:
    title: str

    @property
    def depth(self) -> int:
        """In a run's group, what hides least goes on top."""
        return OPAQUE

    def apply(self, layer: Any) -> None:
        """Leave the layer as QGIS drew it."""

    def set_time(self, layer: Any) -> None:
        """Leave the layer out of the Temporal Controller."""

    def label_legend(self, node: Any) -> None:
        """Leave the legend of the layer's node in the tree as QGIS made it."""


@dataclass(frozen=True)
class RasterStyle(Named):
    palette: Palette
    unit: str = ""

    @property
    def depth(self) -> int:
        return 1 if self.palette.fades else OPAQUE

    def label_legend(self, node: Any) -> None:
        """In place of "Band 1 (Gray)". Of several bands, that line must say which one is shown."""
        layer = node.layer()
        if self.unit and layer.bandCount() == 1:
            QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, 0, self.unit)

    def apply(self, layer: Any) -> None:
        palette = self.palette
        ramp = QgsColorRampShader(palette.breaks[0], palette.breaks[-1])
        ramp.setColorRampType(QgsColorRampShader.Type.Discrete)
        colours, labels = [QColor(colour) for colour in palette.colours], palette.labels
        for index, fade in enumerate(palette.fades):
            colours[index] = QColor(*_VEIL, round(255 * fade))
            labels[index] += f": faded by {fade:.0%}" if fade else ": full colour"
        classes = zip((*palette.breaks, math.inf), colours, labels)
        ramp.setColorRampItemList([QgsColorRampShader.ColorRampItem(*item) for item in classes])
        shader = QgsRasterShader()
        shader.setRasterShaderFunction(ramp)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
        renderer.setClassificationMin(palette.breaks[0])
        renderer.setClassificationMax(palette.breaks[-1])
        layer.setRenderer(renderer)


@dataclass(frozen=True)
class Choropleth(Named):
    field: str
    palette: Palette
    has_gaps: bool

    def apply(self, layer: Any) -> None:
        palette, ranges = self.palette, []
        ends = (-1e300, *palette.breaks, 1e300)
        are_points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
        kind = QgsMarkerSymbol if are_points else QgsFillSymbol
        for low, high, colour, label in zip(ends, ends[1:], palette.colours, palette.labels):
            outline = colour if layer.featureCount() > _MOST_OUTLINED else "#555555"
            symbol = kind.createSimple(
                {"color": colour, "outline_color": outline, "outline_width": "0.1"}
            )
            ranges.append(QgsRendererRange(low, high, symbol, label))
        shown = self.field
        if self.has_gaps:  # QGIS draws nothing for NULL, and what lies below would pass for it.
            shown = f'coalesce("{self.field}", -1e302)'
            blank = kind.createSimple({"color": "#ffffff"}) if are_points else _no_value()
            ranges.append(QgsRendererRange(-1e303, -1e301, blank, "no value"))
        layer.setRenderer(QgsGraduatedSymbolRenderer(shown, ranges))


def _no_value() -> Any:
    symbol = QgsFillSymbol.createSimple({"color": "#ffffff", "outline_style": "no"})
    hatch = {"style": "diagonal_x", "color": "#999999"}
    hatched = QgsFillSymbol.createSimple(
        hatch | {"outline_color": "#555555", "outline_width": "0.1"}
    )
    symbol.appendSymbolLayer(hatched.symbolLayer(0).clone())
    return symbol


@dataclass(frozen=True)
class Outlined(Named):
    @property
    def depth(self) -> int:
        return 0

    def apply(self, layer: Any) -> None:
        # Many small areas would drown the map in ink.
        width, opacity = ("0.2", 200) if layer.featureCount() <= _FEW_AREAS else ("0.1", 110)
        symbol = QgsFillSymbol.createSimple(
            {"style": "no", "outline_color": f"34,34,34,{opacity}", "outline_width": width}
        )
        layer.setRenderer(QgsSingleSymbolRenderer(symbol))


@dataclass(frozen=True)
class Ranked(Outlined):
    """Cased in white, for any colour below. The doubtful are thin, dashed and never hatched."""

    side: str
    are_whole: bool
    are_small: bool

    @property
    def depth(self) -> int:
        return -2 if self.are_whole else -1

    def apply(self, layer: Any) -> None:
        classes = [
            QgsRendererCategory(0, self._sure(), "sure"),
            QgsRendererCategory(1, self._outline(0.3, "dash"), "doubtful"),
        ]
        renderer = QgsCategorizedSymbolRenderer("doubtful", classes)
        # Where they share a border, the sure one's shows.
        order = QgsFeatureRequest.OrderByClause("doubtful", ascending=False)
        renderer.setOrderBy(QgsFeatureRequest.OrderBy([order]))
        renderer.setOrderByEnabled(True)
        layer.setRenderer(renderer)
        layer.setDisplayExpression('"rank" || \': \' || left("areas", 60)')
        if self.are_whole:
            layer.setDisplayExpression('"rank" || \': \' || "name"')
        layer.setLabeling(QgsVectorLayerSimpleLabeling(self._labels()))
        layer.setLabelsEnabled(True)

    def _sure(self) -> Any:
        if self.are_whole:
            return self._outline(0.7, "solid")
        symbol, hatch = self._outline(0.3, "solid"), QgsLinePatternFillSymbolLayer()
        hatch.setDistance(1.6)
        hatch.setSubSymbol(QgsLineSymbol.createSimple({"color": self._colour, "width": "0.2"}))
        symbol.insertSymbolLayer(0, hatch)
        return symbol

    @property
    def _colour(self) -> str:
        return PLACE_COLOURS[self.side][0]

    def _outline(self, width: float, dashes: str) -> Any:
        width *= 0.5 if self.are_small else 1
        casing, line = (
            QgsFillSymbol.createSimple(
                {"style": "no", "joinstyle": "round", "outline_style": style}
                | {"outline_color": ink, "outline_width": str(size)}
            )
            for ink, size, style in (
                ("#ffffff", 1.6 * width, "solid"),
                (self._colour, width, dashes),
            )
        )
        casing.appendSymbolLayer(line.symbolLayer(0).clone())
        return casing

    def _labels(self) -> Any:
        """A doubtful one's number has a question mark. A hotspot's is told from a place's by H."""
        halo, text, labels = QgsTextBufferSettings(), QgsTextFormat(), QgsPalLayerSettings()
        halo.setEnabled(True)
        halo.setSize(1)
        text.setBuffer(halo)
        text.setSize(11 if self.are_whole and not self.are_small else 8)
        labels.setFormat(text)
        number = "'H' || " * (not self.are_whole) + "\"rank\" || if(\"doubtful\", '?', '')"
        labels.fieldName = f'CASE WHEN "rank" <= {MOST_NUMBERED} THEN {number} END'
        labels.isExpression = labels.centroidInside = True
        labels.displayAll, labels.priority = self.are_whole, 10 if self.are_whole else 5
        if self.are_small and self.are_whole:
            _set_beside(labels)
        return labels


def pin_numbers(layer: Any, centres: Array) -> None:
    """Of a `Ranked` layer, by rank and in its CRS. QGIS would let some overlap, or drop them."""
    labels, varied = layer.labeling().settings(), QgsPalLayerSettings.Property
    _set_beside(labels)
    text, properties = labels.format(), labels.dataDefinedProperties()
    text.setSize(8)
    labels.setFormat(text)
    for axis, values in zip((varied.PositionX, varied.PositionY), centres.T.tolist()):
        chosen = f'array_get(array({", ".join(map(repr, values))}), "rank" - 1)'
        properties.setProperty(axis, QgsProperty.fromExpression(chosen))
    properties.setProperty(varied.Hali, QgsProperty.fromValue("Center"))
    properties.setProperty(varied.Vali, QgsProperty.fromValue("Half"))
    labels.setDataDefinedProperties(properties)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))


def _set_beside(labels: Any) -> None:
    """In boxes at the end of a line, so that a 1 next to a 4 is not read as 14."""
    text, box = labels.format(), QgsTextBackgroundSettings()
    box.setEnabled(True)
    box.setSize(QSizeF(0.6, 0.1))
    box.setStrokeWidth(0.15)
    text.setBackground(box)
    text.setBuffer(QgsTextBufferSettings())
    labels.setFormat(text)
    labels.geometryGenerator, labels.geometryGeneratorEnabled = "point_on_surface($geometry)", True
    labels.geometryGeneratorType = QgsWkbTypes.GeometryType.PointGeometry
    # Neighbours stand at different distances. Where boxes still meet, the first rank is on top.
    varied, properties = QgsPalLayerSettings.Property, labels.dataDefinedProperties()
    properties.setProperty(varied.LabelDistance, QgsProperty.fromExpression('4 + "rank" % 3 * 4'))
    properties.setProperty(varied.ZIndex, QgsProperty.fromExpression('-"rank"'))
    labels.setDataDefinedProperties(properties)
    line = QgsSimpleLineCallout()
    line.setEnabled(True)
    line.setLineSymbol(QgsLineSymbol.createSimple({"color": "#000000", "width": "0.2"}))
    labels.setCallout(line)
