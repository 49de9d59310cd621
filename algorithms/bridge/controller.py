"""Sets the desktop's Temporal Controller to a series' own dates and step."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from statistics import median_low
from typing import Any

import qgis.utils
from qgis.core import QgsInterval, QgsTemporalNavigationObject, QgsUnitTypes
from qgis.PyQt import sip

from ...core.inputs.time.calendar import month_of
from ...core.inputs.time.periods import Period
from .bands_in_time import time_range


def step_of(periods: Sequence[Period]) -> Any:
    """The usual gap. Months and years are the calendar's, so that no frame spans two periods."""
    starts, unit = [date.fromisoformat(p.start) for p in periods], QgsUnitTypes.TemporalUnit
    pairs = list(zip(starts, starts[1:]))
    days = median_low((later - earlier).days for earlier, later in pairs)
    if days >= 28 and len({min(start.day, 28) for start in starts}) == 1:
        months = median_low(month_of(later) - month_of(earlier) for earlier, later in pairs)
        if months % 12:
            return QgsInterval(months, unit.TemporalMonths)
        return QgsInterval(months // 12, unit.TemporalYears)
    if days % 7:
        return QgsInterval(days, unit.TemporalDays)
    return QgsInterval(days // 7, unit.TemporalWeeks)


def set_controller(periods: Sequence[Period]) -> None:
    """It is not switched on, so that the map still shows the last observed period."""
    controller = qgis.utils.iface and qgis.utils.iface.mapCanvas().temporalController()
    if controller and controller.inherits("QgsTemporalNavigationObject"):
        navigation = sip.cast(controller, QgsTemporalNavigationObject)
        navigation.setTemporalExtents(time_range((periods[0].start, periods[-1].end)))
        navigation.setFrameDuration(step_of(periods))
        navigation.rewindToStart()
