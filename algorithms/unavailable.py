"""Stands in for the main algorithm while a package is missing, and says how to install it."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException


class Unavailable(QgsProcessingAlgorithm):
    def __init__(self, advice: str) -> None:
        super().__init__()
        self._advice = advice

    def createInstance(self) -> Unavailable:
        return Unavailable(self._advice)

    def name(self) -> str:
        return "disaggregate"

    def displayName(self) -> str:
        return "Disaggregate counts (needs a Python package)"

    def shortHelpString(self) -> str:
        return self._advice

    def initAlgorithm(self, configuration: Any = None) -> None:
        pass

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        raise QgsProcessingException(self._advice)
