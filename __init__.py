"""Spatial Disaggregation: a QGIS plugin, and in `core` a Python package that needs no QGIS."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .core import *
else:
    # Named here, as the plugin must load even where `core` does not, to say what is wrong.
    __all__ = [
        "BacktestResult",
        "CrossValidationResult",
        "InputError",
        "Result",
        "SimulatedData",
        "SmallAreasResult",
        "backtest",
        "crossvalidate",
        "disaggregate",
        "join_table",
        "load",
        "simulate",
        "small_areas",
        "spacetime",
    ]

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(".core", __name__), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]


def classFactory(iface: Any) -> Any:
    from .ssd_plugin.plugin import Plugin

    return Plugin(iface)
