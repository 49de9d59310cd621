"""The Processing provider."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..algorithms import icon_path
from ..algorithms.unavailable import Unavailable
from .dependencies import how_to_install, missing_packages


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "ssd"

    def name(self) -> str:
        return "Spatial Disaggregation"

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path("ssd")

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def warningMessage(self) -> str:
        missing = missing_packages()
        return how_to_install(missing) if missing else ""

    def loadAlgorithms(self) -> None:
        if self.warningMessage():
            self.addAlgorithm(Unavailable(self.warningMessage()))
            return
        # Imported only now, as they need the packages that were just checked.
        from ..algorithms.aggregate import Aggregate
        from ..algorithms.crossvalidate import CrossValidate
        from ..algorithms.disaggregate import Disaggregate
        from ..algorithms.predict import Predict
        from ..algorithms.simulate import Simulate

        for algorithm in (Disaggregate, Predict, Aggregate, CrossValidate, Simulate):
            self.addAlgorithm(algorithm())
