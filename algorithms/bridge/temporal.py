"""Layers of several periods: they show the latest, and play in the Temporal Controller."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import Qgis, QgsExpression, QgsRasterLayer, QgsRuleBasedRenderer

from ...core.inputs.time.periods import Period
from .bands_in_time import date_bands, show_band
from .controller import set_controller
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
            show_band(layer, self._latest + 1)
        else:
            self._show_latest_features(layer)

    def set_time(self, layer: Any) -> None:
        if not self.periods[0].start:
            return
        if isinstance(layer, QgsRasterLayer):
            date_bands(layer, [(period.start, period.end) for period in self.periods])
        else:
            timing = layer.temporalProperties()
            timing.setMode(Qgis.VectorTemporalMode.FeatureDateTimeStartAndEndFromExpressions)
            timing.setStartExpression(_midnight("date_from"))
            timing.setEndExpression(_midnight("date_to"))
            timing.setIsActive(True)
        set_controller(self.periods)

    def _show_latest_features(self, layer: Any) -> None:
        """Drawn all at once, the periods would hide each other."""
        label = self.periods[self._latest].label
        shown = f'"period" = {QgsExpression.quotedString(label)}'
        if self.periods[0].start:
            shown = f"@map_start_time IS NOT NULL OR {shown}"
            label += ", or as in the Temporal Controller"
        renderer = QgsRuleBasedRenderer.convertFromRenderer(layer.renderer())
        rule, root = QgsRuleBasedRenderer.Rule(None, 0, 0, shown, label), renderer.rootRule()
        while root.children():
            rule.appendChild(root.takeChildAt(0))
        root.appendChild(rule)
        layer.setRenderer(renderer)


def _midnight(field: str) -> str:
    """The controller's time is UTC. In local time, a period would reach into its neighbour."""
    return f"to_datetime(left(to_string(\"{field}\"), 10) || 'T00:00:00Z')"


def in_time(style: Named, periods: Sequence[Period]) -> Named:
    return Timed(style.title, style, periods) if len(periods) > 1 else style
