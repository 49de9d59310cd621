"""Names and styles for the layers that Processing loads."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsColorRampShader,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsLinePatternFillSymbolLayer,
    QgsLineSymbol,
    QgsMapLayerLegendUtils,
    QgsPalLayerSettings,
    QgsRasterShader,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from ...core.report.palettes import Palette

OPAQUE = 2  # the depth of a layer that hides those below it
_MOST_LABELLED = 10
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

    def apply(self, layer: Any) -> None:
        palette, ranges = self.palette, []
        ends = (-1e300, *palette.breaks, 1e300)
        for low, high, colour, label in zip(ends, ends[1:], palette.colours, palette.labels):
            symbol = QgsFillSymbol.createSimple(
                {"color": colour, "outline_color": "#555555", "outline_width": "0.1"}
            )
            ranges.append(QgsRendererRange(low, high, symbol, label))
        layer.setRenderer(QgsGraduatedSymbolRenderer(self.field, ranges))


@dataclass(frozen=True)
class Outlined(Named):
    @property
    def depth(self) -> int:
        return 0

    def apply(self, layer: Any) -> None:
        symbol = QgsFillSymbol.createSimple(
            {"style": "no", "outline_color": "#222222", "outline_width": "0.2"}
        )
        layer.setRenderer(QgsSingleSymbolRenderer(symbol))


@dataclass(frozen=True)
class Ranked(Outlined):
    """Hatched, to tell inside from outside over the risk, and cased in white, for any colour."""

    is_high: bool

    @property
    def depth(self) -> int:
        return -1

    def apply(self, layer: Any) -> None:
        colour = "#d7191c" if self.is_high else "#0571b0"
        casing, line = (
            QgsFillSymbol.createSimple(
                {"style": "no", "outline_color": ink, "outline_width": width, "joinstyle": "round"}
            )
            for ink, width in (("#ffffff", "0.9"), (colour, "0.5"))
        )
        hatch = QgsLinePatternFillSymbolLayer()
        hatch.setDistance(1.6)
        hatch.setSubSymbol(QgsLineSymbol.createSimple({"color": colour, "width": "0.2"}))
        casing.insertSymbolLayer(0, hatch)
        casing.appendSymbolLayer(line.symbolLayer(0).clone())
        layer.setRenderer(QgsSingleSymbolRenderer(casing))
        layer.setDisplayExpression('"rank" || \': \' || left("areas", 60)')
        layer.setLabeling(QgsVectorLayerSimpleLabeling(_rank_labels()))
        layer.setLabelsEnabled(True)


def _rank_labels() -> Any:
    halo, text, labels = QgsTextBufferSettings(), QgsTextFormat(), QgsPalLayerSettings()
    halo.setEnabled(True)
    halo.setSize(1.2)
    text.setBuffer(halo)
    text.setSize(12)
    labels.setFormat(text)
    labels.fieldName = f'CASE WHEN "rank" <= {_MOST_LABELLED} THEN "rank" END'
    labels.isExpression = labels.centroidInside = labels.displayAll = True
    return labels
