"""Spatial disaggregation without QGIS. Only the names listed here are public."""

from .api.checks import BacktestResult, CrossValidationResult, backtest, crossvalidate
from .api.data import SimulatedData, join_table, simulate
from .api.result import Result, disaggregate, load, spacetime
from .errors import InputError

__all__ = [
    "BacktestResult",
    "CrossValidationResult",
    "InputError",
    "Result",
    "SimulatedData",
    "backtest",
    "crossvalidate",
    "disaggregate",
    "join_table",
    "load",
    "simulate",
    "spacetime",
]
