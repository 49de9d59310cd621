"""Spatial disaggregation without QGIS. Only the names listed here are public.

They load when first used, so that the command can answer Ctrl-C before numpy and scipy load.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
_HOMES = (".errors", ".api.checks", ".api.data", ".api.result")

if TYPE_CHECKING:
    from .api.checks import BacktestResult, CrossValidationResult, backtest, crossvalidate
    from .api.data import SimulatedData, join_table, simulate
    from .api.result import Result, SmallAreasResult, disaggregate, load, small_areas, spacetime
    from .errors import InputError
else:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        homes = [import_module(home, __name__) for home in _HOMES]
        return next(getattr(home, name) for home in homes if hasattr(home, name))

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
