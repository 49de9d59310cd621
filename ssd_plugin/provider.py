"""The Processing provider."""

from __future__ import annotations

from typing import Any

import qgis.core
from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..algorithms import icon_path
from .dependencies import explain_failure
from .unavailable import Unavailable

_RASTER_ENDINGS = ("tif", "tiff")


class Provider(QgsProcessingProvider):
    _failure = ""

    def id(self) -> str:
        return "ssd"

    def name(self) -> str:
        return "Spatial Disaggregation"

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path("ssd")

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(_RASTER_ENDINGS)

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[Any]:
        """What QGIS 4 asks instead. Its first releases take tuples, and later ones a class."""
        pair = getattr(qgis.core, "QgsProcessingFormatExtensionPair", lambda *both: both)
        return [pair("GTiff", ending) for ending in _RASTER_ENDINGS]

    def warningMessage(self) -> str:
        return self._failure

    def loadAlgorithms(self) -> None:
        try:
            # Imported only now, so that the provider loads even if the algorithms do not.
            from ..algorithms.algorithm import all_algorithms

            algorithms, self._failure = all_algorithms(), ""
            for algorithm in algorithms:
                algorithm.parameters()  # QGIS would only log an error in these.
        except Exception as error:
            self._failure = explain_failure(error)
            algorithms = [Unavailable(self._failure)]
        for algorithm in algorithms:
            self.addAlgorithm(algorithm)
