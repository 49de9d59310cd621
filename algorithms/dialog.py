"""Processing's own dialog, which remembers the latest model and shows numbers without padding."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from processing.gui.AlgorithmDialog import AlgorithmDialog
from processing.tools.dataobjects import createContext
from qgis.core import QgsProject
from qgis.PyQt.QtCore import QEvent, QObject
from qgis.PyQt.QtWidgets import QDoubleSpinBox, QLineEdit

_LATEST_MODEL = ("spatial_disaggregation", "latest_model")


def dialog_of(algorithm: Any, parent: Any) -> Any:
    dialog = AlgorithmDialog(algorithm, parent=parent)
    for box in dialog.findChildren(QDoubleSpinBox):
        box.findChild(QLineEdit).installEventFilter(_WithoutPadding(box))
    if (model := algorithm.parameterDefinition("MODEL")) is None:
        return dialog
    if model.isDestination():
        dialog.algorithmFinished.connect(_remember)
    elif latest := _latest_model():
        dialog.mainWidget().wrappers["MODEL"].setParameterValue(latest, createContext())
    return dialog


def _remember(succeeded: bool, results: dict[str, Any]) -> None:
    """A fit that saved no model forgets the one before, which is not of the map on the screen."""
    if succeeded and results:
        QgsProject.instance().writeEntry(*_LATEST_MODEL, results.get("MODEL") or "")


def _latest_model() -> str:
    path = QgsProject.instance().readEntry(*_LATEST_MODEL)[0]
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
