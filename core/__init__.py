"""Spatial disaggregation without QGIS. Only the names listed here are public."""

from .api import Result, disaggregate
from .errors import InputError
from .join_api import JoinedAreas, join_table

__all__ = ["InputError", "JoinedAreas", "Result", "disaggregate", "join_table"]
