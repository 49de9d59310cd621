"""The plugin object."""

from __future__ import annotations

import sys
from html import escape
from typing import Any

from qgis.core import QgsApplication, QgsMessageLog
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices

from ..algorithms.help import help_url
from .models import ModelProvider
from .provider import Provider

_SECOND_COPY = (
    "The plugin is installed twice, and only one copy is in use. Uninstall the older one in the "
    "plugin manager, and restart QGIS."
)


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._providers: list[Any] = []
        self._help: Any = None

    def initProcessing(self) -> None:
        registry, provider = QgsApplication.processingRegistry(), Provider()
        # Another copy of the plugin, in a folder of another name, may have come first.
        if registry.providerById(provider.id()) is None:
            registry.addProvider(provider)
            self._providers.append(provider)
            if provider.warningMessage():
                QgsMessageLog.logMessage(provider.warningMessage(), provider.name())
            else:
                self._providers.append(ModelProvider())
                registry.addProvider(self._providers[-1])

    def initGui(self) -> None:
        self.initProcessing()
        warning = self._providers[0].warningMessage() if self._providers else _SECOND_COPY
        if warning:
            self._iface.messageBar().pushWarning("Spatial Disaggregation", escape(warning, False))
        self._help = self._iface.pluginHelpMenu().addAction("Spatial Disaggregation")
        self._help.triggered.connect(lambda: QDesktopServices.openUrl(QUrl(help_url("index"))))

    def unload(self) -> None:
        for provider in reversed(self._providers):
            QgsApplication.processingRegistry().removeProvider(provider.id())
        self._providers.clear()
        if self._help is not None:
            self._iface.pluginHelpMenu().removeAction(self._help)
            self._help = None
        if self._iface is not None:
            _forget_subpackages()


def _forget_subpackages() -> None:
    """QGIS forgets a plugin's modules, but not the packages that were only on the way to them."""
    prefix = __name__.split(".")[0] + "."
    for name, module in list(sys.modules.items()):
        if name.startswith(prefix) and hasattr(module, "__path__"):
            del sys.modules[name]
