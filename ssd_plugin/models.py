"""The graphical models that come with the plugin, in the toolbox."""

from __future__ import annotations

from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..algorithms import DOCS, icon_path
from ..algorithms.help import help_url


class ModelProvider(QgsProcessingProvider):
    """Apart from the algorithms' provider, as a model loads only once its steps are registered."""

    def id(self) -> str:
        return "ssdmodels"

    def name(self) -> str:
        return "Spatial Disaggregation models"

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path("hotspots")

    def loadAlgorithms(self) -> None:
        for path in sorted(DOCS.glob("*.model3")):
            model = QgsProcessingModelAlgorithm()
            if model.fromFile(str(path)):
                model.setHelpContent({**model.helpContent(), "HELP_URL": help_url("tutorial")})
                self.addAlgorithm(model)
