"""Layers of several periods: they show the latest, and play in the Temporal Controller."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import Qgis, QgsDateTimeRange, QgsExpression, QgsRasterLayer, QgsRuleBasedRenderer
from qgis.PyQt.QtCore import QDateTime, Qt

from ...core.inputs.time.periods import Period
from .styles import Named


@dataclass(frozen=True)
class Timed(Named):
    style: Named
    periods: Sequence[Period]

    @property
    def depth(self) -> int:
        return self.style.depth

    @property
    def _latest(self) -> int:
        return sum(not period.is_forecast for period in self.periods) - 1

    def label_legend(self, node: Any) -> None:
        self.style.label_legend(node)

    def apply(self, layer: Any) -> None:
        self.style.apply(layer)
        if isinstance(layer, QgsRasterLayer):
            self._apply_to_bands(layer)
        else:
            self._apply_to_features(layer)

    def _apply_to_bands(self, layer: Any) -> None:
        renderer, timing = layer.renderer().clone(), layer.temporalProperties()
        (getattr(renderer, "setInputBand", None) or renderer.setBand)(self._latest + 1)
        layer.setRenderer(renderer)
        if self.periods[0].start and hasattr(timing, "setFixedRangePerBand"):  # from QGIS 3.38
            timing.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
            timing.setFixedRangePerBand(dict(enumerate(map(_range, self.periods), 1)))
            timing.setIsActive(True)

    def _apply_to_features(self, layer: Any) -> None:
        """Drawn all at once, the periods would hide each other."""
        label, is_dated = self.periods[self._latest].label, bool(self.periods[0].start)
        shown = f'"period" = {QgsExpression.quotedString(label)}'
        if is_dated:
            timing = layer.temporalProperties()
            timing.setMode(Qgis.VectorTemporalMode.FeatureDateTimeStartAndEndFromExpressions)
            timing.setStartExpression(_midnight("date_from"))
            timing.setEndExpression(_midnight("date_to"))
            timing.setIsActive(True)
            shown = f"@map_start_time IS NOT NULL OR {shown}"
            label += ", or as in the Temporal Controller"
        renderer = QgsRuleBasedRenderer.convertFromRenderer(layer.renderer())
        rule, root = QgsRuleBasedRenderer.Rule(None, 0, 0, shown, label), renderer.rootRule()
        while root.children():
            rule.appendChild(root.takeChildAt(0))
        root.appendChild(rule)
        layer.setRenderer(renderer)


def _range(period: Period) -> Any:
    start, end = (
        QDateTime.fromString(f"{day}T00:00:00Z", Qt.DateFormat.ISODate)
        for day in (period.start, period.end)
    )
    return QgsDateTimeRange(start, end, True, False)


def _midnight(field: str) -> str:
    """The controller's time is UTC. In local time, a period would reach into its neighbour."""
    return f"to_datetime(left(to_string(\"{field}\"), 10) || 'T00:00:00Z')"


def in_time(style: Named, periods: Sequence[Period]) -> Named:
    return Timed(style.title, style, periods) if len(periods) > 1 else style
