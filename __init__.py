"""Spatial Disaggregation: a QGIS plugin, and in `core` a Python package that needs no QGIS."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .ssd_plugin.plugin import Plugin

    return Plugin(iface)
