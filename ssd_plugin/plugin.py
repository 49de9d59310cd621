"""The plugin object."""

from __future__ import annotations

import sys
from typing import Any

from qgis.core import QgsApplication, QgsMessageLog

from .provider import Provider


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)
            if self._provider.warningMessage():
                QgsMessageLog.logMessage(self._provider.warningMessage(), self._provider.name())

    def initGui(self) -> None:
        self.initProcessing()
        if self._provider is not None and self._provider.warningMessage():
            self._iface.messageBar().pushWarning(
                self._provider.name(), self._provider.warningMessage()
            )

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider.id())
            self._provider = None
        if self._iface is not None:
            _forget_subpackages()


def _forget_subpackages() -> None:
    """QGIS forgets a plugin's modules, but not the packages that were only on the way to them."""
    prefix = __name__.split(".")[0] + "."
    for name, module in list(sys.modules.items()):
        if name.startswith(prefix) and hasattr(module, "__path__"):
            del sys.modules[name]
