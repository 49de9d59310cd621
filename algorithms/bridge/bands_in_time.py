"""A raster's bands in the Temporal Controller before QGIS 3.38, which has no time for each band.

The plugin changes the band as the map's time changes. Where it cannot, as in a layout or an
exported animation, the layer is blank at any time but that of its band.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsProject,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterPipe,
)
from qgis.PyQt.QtCore import QDateTime, Qt

# Custom properties, which a project saves with the layer.
_DATES = "spatial_disaggregation/band_dates"
_AT_REST = "spatial_disaggregation/band_at_rest"
Dates = tuple[str, str]  # a period's first day, and the day after its last


def time_range(dates: Dates) -> Any:
    start, end = (QDateTime.fromString(f"{day}T00:00:00Z", Qt.DateFormat.ISODate) for day in dates)
    return QgsDateTimeRange(start, end, True, False)


def date_bands(layer: Any, dates: Sequence[Dates]) -> None:
    timing = layer.temporalProperties()
    if hasattr(timing, "setFixedRangePerBand"):
        timing.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
        timing.setFixedRangePerBand(dict(enumerate(map(time_range, dates), 1)))
    else:
        timing.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
        timing.setFixedTemporalRange(time_range((dates[0][0], dates[-1][1])))
        layer.setCustomProperty(_DATES, " ".join(map("/".join, dates)))
        layer.removeCustomProperty(_AT_REST)  # A style may have brought it from another layer.
        _blank_at_other_times(layer, dates)
    timing.setIsActive(True)


def show_band(layer: Any, band: int) -> None:
    """In the layer's own colours, if its renderer is of a kind that can change band."""
    renderer = layer.renderer().clone()
    setters = (getattr(renderer, name, None) for name in ("setInputBand", "setBand", "setGrayBand"))
    if (setter := next(filter(None, setters), None)) and renderer.usesBands() != [band]:
        setter(band)
        layer.setRenderer(renderer)
        layer.triggerRepaint()


def follow(time: Any) -> None:
    """Have the project's rasters show the band of this range, which is infinite for no time."""
    for layer in QgsProject.instance().mapLayers().values():
        dates = [tuple(both.split("/")) for both in layer.customProperty(_DATES, "").split()]
        if dates and isinstance(layer, QgsRasterLayer) and len(dates) == layer.bandCount():
            _follow(layer, dates, time)


def _follow(layer: Any, dates: Sequence[Dates], time: Any) -> None:
    at_rest, is_active = layer.customProperty(_AT_REST), layer.temporalProperties().isActive()
    if is_active and not time.isInfinite():
        # Of several, the latest, as later releases of QGIS choose.
        if bands := [k for k, own in enumerate(dates, 1) if _overlaps(time_range(own), time)]:
            if not at_rest:
                layer.setCustomProperty(_AT_REST, _band(layer))
            show_band(layer, bands[-1])
    elif at_rest:
        layer.removeCustomProperty(_AT_REST)
        show_band(layer, int(at_rest))
    _blank_at_other_times(layer, dates if is_active else ())


def _overlaps(period: Any, time: Any) -> bool:
    """QGIS 3.22's own test takes ranges that only touch to overlap. `time` may be an instant."""
    begins_by_then = period.begin() < time.end() or period.begin() <= time.begin()
    return bool(begins_by_then and time.begin() < period.end())


def _band(layer: Any) -> int:
    return max([1, *layer.renderer().usesBands()])


def _blank_at_other_times(layer: Any, dates: Sequence[Dates]) -> None:
    """Where the expression gives nothing, the layer's own opacity holds."""
    opacity = QgsProperty()
    if dates:
        start, end = (f"to_datetime('{day}T00:00:00Z')" for day in dates[_band(layer) - 1])
        opacity = QgsProperty.fromExpression(
            f"CASE WHEN @map_start_time >= {end} "
            f"OR (@map_start_time < {start} AND @map_end_time <= {start}) THEN 0 END"
        )
    properties, key = layer.pipe().dataDefinedProperties(), QgsRasterPipe.Property.RendererOpacity
    if properties.property(key).expressionString() != opacity.expressionString():
        properties.setProperty(key, opacity)
        layer.triggerRepaint()
