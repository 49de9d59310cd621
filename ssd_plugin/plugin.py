"""The plugin object."""

from __future__ import annotations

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
