"""Processing's own dialog, which remembers the latest model and shows numbers without padding."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from processing.gui.AlgorithmDialog import AlgorithmDialog
from processing.tools.dataobjects import createContext
from qgis.core import QgsProject
from qgis.PyQt.QtCore import QEvent, QObject
from qgis.PyQt.QtWidgets import QDialog, QDoubleSpinBox, QLineEdit, QTableWidget

from . import LATEST_MODEL

_SEEN = "ssd_without_padding"


def dialog_of(algorithm: Any, parent: Any) -> Any:
    dialog = AlgorithmDialog(algorithm, parent=parent)
    _unpad(dialog)
    if (model := algorithm.parameterDefinition("MODEL")) is None:
        return dialog
    if model.isDestination():
        dialog.algorithmFinished.connect(_remember)
    elif latest := _latest_model():
        dialog.mainWidget().wrappers["MODEL"].setParameterValue(latest, createContext())
    return dialog


def unpad_window(widget: Any) -> None:
    """For the windows that Processing makes by itself: the batch dialog, and a model's step."""
    window = widget.window()
    if window.property(_SEEN) or not isinstance(window, QDialog):
        return
    window.setProperty(_SEEN, True)
    algorithm = window.algorithm() if callable(getattr(window, "algorithm", None)) else None
    if algorithm is not None and algorithm.id().startswith("ssd:"):
        _unpad(window)
        for table in window.findChildren(QTableWidget):
            table.viewport().installEventFilter(_NewRows(table))


def _unpad(widget: Any) -> None:
    for box in [widget, *widget.findChildren(QDoubleSpinBox)]:
        if isinstance(box, QDoubleSpinBox) and not box.property(_SEEN):
            box.setProperty(_SEEN, True)
            box.findChild(QLineEdit).installEventFilter(_WithoutPadding(box))
            box.update()


class _NewRows(QObject):
    def eventFilter(self, viewport: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ChildPolished:
            _unpad(event.child())
        return False


def _remember(succeeded: bool, results: dict[str, Any]) -> None:
    if succeeded and results.get("MODEL"):
        QgsProject.instance().writeEntry(*LATEST_MODEL, results["MODEL"])


def _latest_model() -> str:
    path = QgsProject.instance().readEntry(*LATEST_MODEL)[0]
    return path if Path(path).is_file() else ""


class _WithoutPadding(QObject):
    """A box needs 12 decimals to take a rate of 2.5e-7, and Qt then writes 1 as 1.000000000000."""

    def eventFilter(self, line: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Paint and not line.isModified():
            padded = re.fullmatch(r"(.*\d)([.,])(\d{12})", line.text())
            if padded and padded[3].endswith("0"):
                was_selected, decimals = line.hasSelectedText(), padded[3].rstrip("0")
                was_blocked = line.blockSignals(True)
                line.setText(padded[1] + (padded[2] + decimals) * bool(decimals))
                if was_selected:
                    line.selectAll()
                line.blockSignals(was_blocked)
        return False
