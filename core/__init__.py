"""Spatial disaggregation without QGIS. Only the names listed here are public."""

from .api import Result, disaggregate
from .errors import InputError

__all__ = ["InputError", "Result", "disaggregate"]
