"""What a new user does, inside the desktop. tools/desktop.py starts it."""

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
from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProject,
    QgsRasterLayer,
    QgsTemporalNavigationObject,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QObject, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QApplication,
    QDialogButtonBox,
    QDockWidget,
    QDoubleSpinBox,
    QTextEdit,
)

PACKAGE = "spatial_disaggregation"
_TABLE_MODEL = "ssdmodels:From table to map to hotspots"


class Tour(QObject):
    def __init__(self, paths: dict[str, str]) -> None:
        super().__init__()
        self.paths, self.iface = paths, qgis.utils.iface
        self.seen: dict[str, Any] = {}
        QTimer.singleShot(1000, self.run)

    def run(self) -> None:
        try:
            self.steps()
        except Exception:
            self.seen["error"] = traceback.format_exc()
        Path(self.paths["seen"]).write_text(json.dumps(self.seen))
        os._exit(0)

    def steps(self) -> None:
        self.install()
        self.fit_in_the_dialog()
        self.fit_in_a_batch()
        self.play_a_series()
        if self.paths["data"]:
            self.go_from_a_table_to_hotspots(Path(self.paths["data"]))
        self.open_the_model_builder()
        self.reload()
        self.install_the_repository()

    def install(self) -> None:
        import pyplugin_installer

        window = self.iface.mainWindow()
        window.setGeometry(0, 0, 1400, 900)
        pyplugin_installer.instance().installFromZipFile(self.paths["zip"])
        self.seen["algorithms"] = _algorithms()
        models = QgsApplication.processingRegistry().providerById("ssdmodels").algorithms()
        self.seen["models"] = [model.displayName() for model in models]
        self.seen["installed_at"] = sys.modules[PACKAGE].__file__
        window.findChild(QDockWidget, "Browser").hide()
        toolbox = qgis.utils.plugins["processing"].toolbox
        toolbox.show()
        toolbox.searchBox.setText("disaggregation")
        window.resizeDocks(
            [window.findChild(QDockWidget, "Layers")], [430], Qt.Orientation.Horizontal
        )

    def fit_in_the_dialog(self) -> None:
        self.run_dialog("ssd:simulate", {})
        self.seen["simulated"] = _layer_names()
        layers = {
            name: QgsProject.instance().mapLayersByName(name)[0].id() for name in _layer_names()
        }
        self.parameters = {
            "INPUT": layers["Simulated areas"],
            "COUNT_FIELD": "cases",
            "POPULATION_RASTER": layers["Population"],
            "LINEAR_COVARIATES": [layers["Covariate"]],
        }
        self.seen["log"] = self.run_dialog("ssd:disaggregate", self.parameters, "dialog", 760)
        nodes = QgsProject.instance().layerTreeRoot().findLayers()
        self.seen["layers"] = [node.name() for node in nodes]
        fitted = [node for node in nodes if node.name() not in layers][1:]
        self.seen["legends"] = [
            [
                (label, colour.name())
                for label, colour in node.layer().renderer().legendSymbologyItems()
            ]
            for node in fitted
        ]
        fitted[-1].setExpanded(True)
        nodes[-1].parent().setExpanded(False)
        self.picture_the_map("map")
        for seed in (2, 3):
            self.run_dialog("ssd:disaggregate", {**self.parameters, "SEED": seed, "KNOTS": 30})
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
        QApplication.setActiveWindow(dialog)  # as a window manager would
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
        boxes = dialog.findChildren(QDoubleSpinBox)
        for box in boxes:
            box.grab()
        self.seen["batch_numbers"] = [box.text() for box in boxes]
        dialog.runAlgorithm()
        wait(
            60,
            lambda: (
                "Batch execution completed" in dialog.findChild(QTextEdit, "txtLog").toPlainText()
            ),
        )
        self.seen["batch"] = sorted(file.name for file in folder.glob("batch*.tif"))
        self.seen["batch_log"] = dialog.findChild(QTextEdit, "txtLog").toPlainText()[-1500:]
        dialog.close()

    def play_a_series(self) -> None:
        import processing

        QgsProject.instance().clear()
        made = processing.run("ssd:simulate", {"PERIODS": 3, "AREA_SIZE": 34, "AREAS": "memory:"})
        given = {"INPUT": made["AREAS"], "COUNT_FIELD": "cases", "PERIOD_FIELD": "period"}
        given |= {"POPULATION_FIELD": "population", "RESOLUTION": 500, "KNOTS": 9, "REPORT": None}
        processing.runAndLoadResults("ssd:spacetime", {**given, "RISK": "TEMPORARY_OUTPUT"})
        self.seen["bands_in_time"] = self.play(top_layer("Risk"), [0, 1, 2])

    def play(self, layer: Any, frames: list[int], picture: str = "") -> list[int]:
        """The band that is drawn in each frame of the Temporal Controller, as the run left it."""
        canvas, bands = self.iface.mapCanvas(), []
        controller = sip.cast(canvas.temporalController(), QgsTemporalNavigationObject)
        controller.setNavigationMode(controller.NavigationMode.Animated)
        for frame in frames:
            controller.setCurrentFrameNumber(frame)
            timing = layer.temporalProperties()
            if hasattr(timing, "bandForTemporalRange"):  # from QGIS 3.38
                bands.append(timing.bandForTemporalRange(layer, canvas.temporalRange()))
            else:
                bands += layer.renderer().usesBands()
            if picture:
                self.picture_the_map(f"{picture}-{frame + 1}")
        controller.setNavigationMode(controller.NavigationMode.NavigationOff)
        return bands

    def go_from_a_table_to_hotspots(self, folder: Path) -> None:
        project = QgsProject.instance()
        project.clear()
        layers = {
            "boundaries": QgsVectorLayer(str(folder / "fine.gpkg"), "counties"),
            "table": QgsVectorLayer(str(folder / "fine_counts.csv"), "lung cancer"),
            "population_raster": QgsRasterLayer(
                str(folder / "population_by_stratum.tif"), "people"
            ),
            "covariates": QgsRasterLayer(str(folder / "cov_smoking.tif"), "smoking"),
        }
        for layer in project.addMapLayers(list(layers.values())):
            node = project.layerTreeRoot().findLayer(layer)
            node.setItemVisibilityChecked(False)
            node.setExpanded(False)
        given: dict[str, Any] = {name: layer.id() for name, layer in layers.items()}
        given |= {"boundary_code": "id", "table_code": "area_id", "count": "cases"}
        given |= {"population": "population", "strata": ["age", "sex", "race"]}
        given["covariates"] = [given["covariates"]]
        self.seen["real_log"] = self.run_dialog(_TABLE_MODEL, given, "table-dialog", 900)
        project.setCrs(layers["boundaries"].crs())
        self.picture_the_map("hotspots")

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

    def run_dialog(
        self, algorithm: str, parameters: dict[str, Any], picture: str = "", height: int = 1050
    ) -> str:
        import processing

        dialog = processing.createAlgorithmDialog(algorithm, parameters)
        dialog.show()
        dialog.resize(980, height)
        if picture:
            self._picture(dialog, picture)
            self._press_help(dialog)
        dialog.runButton().click()
        wait(300, dialog.runButton().isEnabled)
        wait(0.3)
        log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
        dialog.close()
        return log

    def _press_help(self, dialog: Any) -> None:
        QDesktopServices.setUrlHandler("file", self, "_browse")
        dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Help).click()
        QDesktopServices.unsetUrlHandler("file")

    @pyqtSlot(QUrl)
    def _browse(self, url: Any) -> None:
        self.seen.setdefault("help", [url.toLocalFile(), Path(url.toLocalFile()).is_file()])

    def picture_the_map(self, name: str) -> None:
        self.iface.mapCanvas().zoomToFullExtent()
        qgis.utils.plugins["processing"].resultsDock.hide()
        qgis.utils.plugins["processing"].toolbox.algorithmTree.setFilterString("disaggregation")
        self.iface.messageBar().clearWidgets()
        self._picture(self.iface.mainWindow(), name)

    def _picture(self, widget: Any, name: str) -> None:
        wait(1.5)
        widget.grab().save(str(Path(self.paths["pictures"]) / f"{name}.png"))


def wait(seconds: float, until: Callable[[], bool] = lambda: False) -> None:
    deadline, loop = time.monotonic() + seconds, QEventLoop()
    while not until() and time.monotonic() < deadline:
        QTimer.singleShot(100, loop.quit)
        loop.exec()


def _algorithms() -> list[str]:
    found = QgsApplication.processingRegistry().algorithms()
    return sorted(algorithm.id() for algorithm in found if algorithm.id().startswith("ssd:"))


def top_layer(start: str) -> Any:
    """The topmost whose name starts so."""
    nodes = QgsProject.instance().layerTreeRoot().findLayers()
    return next(node.layer() for node in nodes if node.name().startswith(start))


def _layer_names() -> list[str]:
    return [node.name() for node in QgsProject.instance().layerTreeRoot().findLayers()]
