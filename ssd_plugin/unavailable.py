"""Stands in for the main algorithm where it cannot be loaded, and says why and what to do."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException

from ..algorithms import DOCS


def manual_url() -> str:
    try:
        from ..algorithms.help import help_url

        return help_url("index")
    except Exception:  # An old Python cannot make the pages, but the zip holds them.
        return (DOCS / "index.html").as_uri()


class Unavailable(QgsProcessingAlgorithm):
    def __init__(self, advice: str) -> None:
        super().__init__()
        self._advice = advice

    def createInstance(self) -> Unavailable:
        return Unavailable(self._advice)

    def name(self) -> str:
        return "disaggregate"

    def displayName(self) -> str:
        return "Disaggregate counts (cannot be loaded: open for the remedy)"

    def shortHelpString(self) -> str:
        return escape(self._advice, quote=False)

    def helpUrl(self) -> str:
        return manual_url()

    def initAlgorithm(self, configuration: Any = None) -> None:
        pass

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        raise QgsProcessingException(self._advice)
