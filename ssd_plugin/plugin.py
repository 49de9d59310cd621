"""The plugin object."""

from __future__ import annotations

import sys
from contextlib import suppress
from html import escape
from typing import Any

from qgis.core import QgsApplication, QgsMessageLog
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices

from .provider import Provider
from .unavailable import manual_url

_SECOND_COPY = (
    "The plugin is installed twice, and only one copy is in use. Uninstall the older one in the "
    "plugin manager, and restart QGIS."
)


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._providers: list[Any] = []
        self._help: Any = None
        self._connections: list[tuple[Any, Any]] = []

    def initProcessing(self) -> None:
        registry, provider = QgsApplication.processingRegistry(), Provider()
        # Another copy of the plugin, in a folder of another name, may have come first.
        if registry.providerById(provider.id()) is None:
            registry.addProvider(provider)
            self._providers.append(provider)
            if provider.warningMessage():
                QgsMessageLog.logMessage(provider.warningMessage(), provider.name())
            else:
                from .models import ModelProvider

                self._providers.append(ModelProvider())
                registry.addProvider(self._providers[-1])

    def initGui(self) -> None:
        self.initProcessing()
        warning = self._providers[0].warningMessage() if self._providers else _SECOND_COPY
        if warning:
            self._iface.messageBar().pushWarning("Spatial Disaggregation", escape(warning, False))
        else:
            canvas = self._iface.mapCanvas()
            # The second is for a layer that is added or restyled while the time stands still.
            self._connections = [
                (canvas.temporalRangeChanged, self._follow_time),
                (canvas.renderStarting, self._follow_time),
                (QgsApplication.instance().focusChanged, self._follow_focus),
            ]
            for signal, slot in self._connections:
                signal.connect(slot)
        self._help = self._iface.pluginHelpMenu().addAction("Spatial Disaggregation")
        self._help.triggered.connect(lambda: QDesktopServices.openUrl(QUrl(manual_url())))

    def _follow_time(self) -> None:
        from ..algorithms.bridge.bands_in_time import follow

        follow(self._iface.mapCanvas().temporalRange())

    def _follow_focus(self, _before: Any, widget: Any) -> None:
        """Processing tells no plugin when it opens a batch dialog."""
        if widget is not None and hasattr(widget.window(), "algorithm"):
            with suppress(ImportError):  # Processing's dialog is no stable API.
                from ..algorithms.dialog import unpad_window

                unpad_window(widget)

    def unload(self) -> None:
        while self._connections:
            signal, slot = self._connections.pop()
            signal.disconnect(slot)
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
