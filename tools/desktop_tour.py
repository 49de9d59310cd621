"""What a new user does, as a script for `qgis --code`. tools/desktop.py starts it."""

from __future__ import annotations

import json
import os
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import qgis.utils
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProject
from qgis.PyQt.QtCore import QEventLoop, Qt, QTimer
from qgis.PyQt.QtWidgets import QDockWidget, QTextEdit

PACKAGE = "spatial_disaggregation"


class Tour:
    def __init__(self, paths: dict[str, str]) -> None:
        self.paths, self.iface = paths, qgis.utils.iface
        self.seen: dict[str, Any] = {}

    def run(self) -> None:
        try:
            self.install()
            self.fit_in_the_dialog()
            self.fit_in_a_batch()
            self.open_the_model_builder()
            self.reload()
            self.install_the_repository()
        except Exception:
            self.seen["error"] = traceback.format_exc()
        Path(self.paths["seen"]).write_text(json.dumps(self.seen))
        os._exit(0)

    def install(self) -> None:
        import pyplugin_installer

        window = self.iface.mainWindow()
        window.setGeometry(0, 0, 1400, 900)
        pyplugin_installer.instance().installFromZipFile(self.paths["zip"])
        self.seen["algorithms"] = _algorithms()
        self.seen["installed_at"] = sys.modules[PACKAGE].__file__
        window.findChild(QDockWidget, "Browser").hide()
        toolbox = qgis.utils.plugins["processing"].toolbox
        toolbox.show()
        toolbox.searchBox.setText("disaggregation")
        window.resizeDocks(
            [window.findChild(QDockWidget, "Layers")], [430], Qt.Orientation.Horizontal
        )

    def fit_in_the_dialog(self) -> None:
        self._run_dialog("ssd:simulate", {})
        self.seen["simulated"] = _layer_names()
        self.iface.mapCanvas().zoomToFullExtent()
        layers = {
            name: QgsProject.instance().mapLayersByName(name)[0].id() for name in _layer_names()
        }
        self.parameters = {
            "INPUT": layers["Simulated areas"],
            "COUNT_FIELD": "cases",
            "POPULATION_RASTER": layers["Population"],
            "LINEAR_COVARIATES": [layers["Covariate"]],
            "RATE_PER": 1000,
        }
        self.seen["log"] = self._run_dialog("ssd:disaggregate", self.parameters, "dialog")
        nodes = QgsProject.instance().layerTreeRoot().findLayers()
        self.seen["layers"] = [node.name() for node in nodes]
        fitted = [node for node in nodes if node.name() not in layers]
        self.seen["legends"] = [
            [
                (label, colour.name())
                for label, colour in node.layer().renderer().legendSymbologyItems()
            ]
            for node in fitted
        ]
        for node in nodes:
            node.setExpanded(node in (fitted[0], fitted[-1]))
        qgis.utils.plugins["processing"].resultsDock.hide()
        self.iface.messageBar().clearWidgets()
        self._picture(self.iface.mainWindow(), "map")
        for seed in (2, 3):
            self._run_dialog("ssd:disaggregate", {**self.parameters, "SEED": seed, "KNOTS": 30})
        groups = QgsProject.instance().layerTreeRoot().children()
        self.seen["after_three_fits"] = {group.name(): len(group.children()) for group in groups}

    def fit_in_a_batch(self) -> None:
        from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
        from processing.tools.dataobjects import createContext

        algorithm = QgsApplication.processingRegistry().createAlgorithmById("ssd:disaggregate")
        dialog = BatchAlgorithmDialog(algorithm, parent=self.iface.mainWindow())
        panel, folder = dialog.mainWidget(), Path(self.paths["seen"]).parent
        dialog.show()
        dialog.resize(1380, 300)
        context = createContext()
        while panel.batchRowCount() < 2:
            panel.addRow()
        for row in range(2):
            given = {**self.parameters, "KNOTS": 20 + row}
            for wrapper in filter(None, panel.wrappers[row]):
                name = wrapper.parameterDefinition().name()
                if name in given:
                    wrapper.setParameterValue(given[name], context)
            risk = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["RISK"])
            risk.setValue(str(folder / f"batch{row}.tif"))
        self._picture(dialog, "batch")
        dialog.runAlgorithm()
        _wait(
            60,
            lambda: (
                "Batch execution completed" in dialog.findChild(QTextEdit, "txtLog").toPlainText()
            ),
        )
        self.seen["batch"] = sorted(file.name for file in folder.glob("batch*.tif"))
        self.seen["batch_log"] = dialog.findChild(QTextEdit, "txtLog").toPlainText()[-1500:]
        dialog.close()

    def open_the_model_builder(self) -> None:
        from processing.modeler.ModelerDialog import ModelerDialog

        model = QgsProcessingModelAlgorithm()
        model.fromFile(self.paths["model"])
        self.seen["model_is_valid"] = model.validate()[0]
        dialog = ModelerDialog.create(model)
        dialog.show()
        dialog.resize(1380, 800)
        self._picture(dialog, "model")

    def reload(self) -> None:
        qgis.utils.unloadPlugin(PACKAGE)
        self.seen["left_behind"] = _algorithms() + [m for m in sys.modules if m.startswith(PACKAGE)]
        qgis.utils.loadPlugin(PACKAGE)
        qgis.utils.startPlugin(PACKAGE)
        self.seen["reloaded"] = _algorithms()
        self.seen["forbidden"] = sorted(
            {"rasterio", "pyproj", "matplotlib.pyplot"} & set(sys.modules)
        )

    def install_the_repository(self) -> None:
        import processing
        import pyplugin_installer

        qgis.utils.unloadPlugin(PACKAGE)
        name = Path(self.paths["repository"]).stem
        pyplugin_installer.instance().installFromZipFile(self.paths["repository"])
        made = processing.run("ssd:simulate", {"AREAS": "memory:"})
        self.seen["from_the_repository"] = _algorithms(), made["AREAS"].featureCount() > 0
        qgis.utils.unloadPlugin(name)
        self.seen["left_behind"] += _algorithms() + [m for m in sys.modules if m.startswith(name)]

    def _run_dialog(self, algorithm: str, parameters: dict[str, Any], picture: str = "") -> str:
        import processing

        dialog = processing.createAlgorithmDialog(algorithm, parameters)
        dialog.resize(980, 1050)
        dialog.show()
        if picture:
            self._picture(dialog, picture)
        before = len(_layer_names())
        dialog.runButton().click()
        _wait(120, lambda: len(_layer_names()) > before and dialog.runButton().isEnabled())
        _wait(0.3)
        log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
        dialog.close()
        return log

    def _picture(self, widget: Any, name: str) -> None:
        _wait(1.5)
        widget.grab().save(str(Path(self.paths["pictures"]) / f"{name}.png"))


def _wait(seconds: float, until: Callable[[], bool] = lambda: False) -> None:
    deadline, loop = time.monotonic() + seconds, QEventLoop()
    while not until() and time.monotonic() < deadline:
        QTimer.singleShot(100, loop.quit)
        loop.exec()


def _algorithms() -> list[str]:
    found = QgsApplication.processingRegistry().algorithms()
    return sorted(algorithm.id() for algorithm in found if algorithm.id().startswith("ssd:"))


def _layer_names() -> list[str]:
    return [node.name() for node in QgsProject.instance().layerTreeRoot().findLayers()]


if "TOUR" in os.environ:
    tour = Tour(json.loads(os.environ["TOUR"]))
    QTimer.singleShot(1000, tour.run)
