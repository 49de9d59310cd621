"""The plugin object."""

from __future__ import annotations

import sys
from html import escape
from typing import Any

from qgis.core import QgsApplication, QgsMessageLog

from .provider import Provider

_SECOND_COPY = (
    "The plugin is installed twice, and only one copy is in use. Uninstall the older one in the "
    "plugin manager, and restart QGIS."
)


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        registry, provider = QgsApplication.processingRegistry(), Provider()
        # Another copy of the plugin, in a folder of another name, may have come first.
        if registry.providerById(provider.id()) is None:
            registry.addProvider(provider)
            self._provider = provider
            if provider.warningMessage():
                QgsMessageLog.logMessage(provider.warningMessage(), provider.name())

    def initGui(self) -> None:
        self.initProcessing()
        warning = _SECOND_COPY if self._provider is None else self._provider.warningMessage()
        if warning:
            self._iface.messageBar().pushWarning("Spatial Disaggregation", escape(warning, False))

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
