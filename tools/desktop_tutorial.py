"""The whole tutorial on the desktop, with the pauses in which QGIS ends its idle threads."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsMapRendererSequentialJob,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication, QDockWidget

from .desktop_tour import Tour, top_layer, wait


class Tutorial(Tour):
    PICTURES_OF_DIALOGS = False

    def steps(self) -> None:
        self.seen["logs"], self.seen["problems"] = {}, []
        self.folder = Path(self.paths["seen"]).parent
        self.install()
        questions = QTimer(self)
        questions.timeout.connect(self._answer)
        questions.start(1000)
        self.follow()

    def follow(self) -> None:
        self.part_one()
        if data := self.paths["data"]:
            self.part_two(Path(data))
            self.over_time(Path(data).with_name("ohio_lung"))

    def part_one(self) -> None:
        self._step("town", "ssd:simulate", {})
        areas, saved = top_layer("Simulated areas"), {"MODEL": str(self.folder / "town.ssd")}
        data = {
            "INPUT": areas.id(),
            "COUNT_FIELD": "cases",
            "POPULATION_RASTER": top_layer("Population").id(),
            "LINEAR_COVARIATES": [top_layer("Covariate").id()],
        }
        self._step("fit", "ssd:disaggregate", {**data, **saved})
        self._step("town-hotspots", "ssd:hotspots", saved)
        self._step("town-page", "ssd:printmap", saved)
        self._step("predict", "ssd:predict", {**saved, "THRESHOLD": 1.5})
        extent = (
            self.iface.mapCanvas().mapSettings().layerExtentToOutputExtent(areas, areas.extent())
        )
        grid = {"TYPE": 2, "EXTENT": extent, "HSPACING": 2000, "VSPACING": 2000}
        self._step("grid", "native:creategrid", {**grid, "CRS": QgsProject.instance().crs()})
        self._step("zones", "ssd:aggregate", {**saved, "ZONES": top_layer("Grid").id()})
        self._step("held-out", "ssd:crossvalidate", data)

    def part_two(self, folder: Path) -> None:
        self.go_from_a_table_to_hotspots(folder)
        self.seen["logs"]["model"] = self.seen.pop("real_log")
        self._pause_and_look("model", list(QgsProject.instance().mapLayers().values()))
        strata = {"STRATUM_FIELDS": ["age", "sex", "race"]}
        joined = self._join("joined", folder / "fine.gpkg", folder / "fine_counts.csv", strata)
        saved = {"MODEL": str(self.folder / "counties.ssd")}
        given = {"INPUT": joined, "COUNT_FIELD": "cases", "POPULATION_FIELD": "expected"}
        self._step("counties", "ssd:disaggregate", {**given, **saved})
        self._step("county-hotspots", "ssd:hotspots", saved)

    def over_time(self, folder: Path) -> None:
        period = {"PERIOD_FIELD": "period"}
        strata = {"STRATUM_FIELDS": ["sex", "race"], **period}
        joined = self._join("years", folder / "areas.gpkg", folder / "counts.csv", strata)
        given = {"INPUT": joined, "COUNT_FIELD": "cases", "POPULATION_FIELD": "population"}
        self._step("series", "ssd:spacetime", {**given, **period, "RESOLUTION": 5000})
        risk = top_layer("Risk")
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            node.setItemVisibilityChecked(node.layer() is risk)
        self.iface.mainWindow().findChild(QDockWidget, "Temporal Controller").show()
        if (bands := self.play(risk, [0, 10, 20], "time")) != [1, 11, 21]:
            self.seen["problems"].append(f"1968, 1978 and 1988 show the bands {bands}")

    def _join(self, name: str, boundaries: Path, table: Path, more: dict[str, Any]) -> str:
        project = QgsProject.instance()
        project.clear()
        layers = [QgsVectorLayer(str(file), file.stem) for file in (boundaries, table)]
        project.addMapLayers(layers)
        project.setCrs(layers[0].crs())
        given = {"INPUT": layers[0].id(), "TABLE": layers[1].id(), "ID_FIELD": "id"}
        given |= {"TABLE_ID_FIELD": "area_id", "COUNT_FIELD": "cases"}
        self._step(name, "ssd:jointable", {**given, "POPULATION_FIELD": "population", **more})
        return str(top_layer(f"{boundaries.stem} with").id())

    def _step(self, name: str, algorithm: str, parameters: dict[str, Any]) -> None:
        before = QgsProject.instance().mapLayers()
        picture = f"{name}-dialog" * self.PICTURES_OF_DIALOGS
        log = self.seen["logs"][name] = self.run_dialog(algorithm, parameters, picture, 760)
        made = [new for key, new in QgsProject.instance().mapLayers().items() if key not in before]
        if not made:
            raise RuntimeError(f"The step '{name}' gave no layer:\n{log}")
        if "no CRS" in log or "No input has a CRS" in log:
            self.seen["problems"].append(f"The log of '{name}' speaks of a missing CRS")
        self._pause_and_look(name, made if algorithm.startswith("ssd:") else [])

    def run_dialog(self, *given: Any, **named: Any) -> str:
        self._choose_crs()
        return super().run_dialog(*given, **named)

    def _answer(self) -> None:
        """QGIS asks which datum transformation to use. No other question should come up."""
        if (dialog := QApplication.activeModalWidget()) is None:
            return
        kind = dialog.metaObject().className()
        if kind == "QgsDatumTransformDialog":
            dialog.accept()
        elif not kind.endswith("ProgressDialog"):  # A graphical model runs behind one.
            self.seen["problems"].append(f"A dialog interrupts: {dialog.windowTitle()}")
            dialog.close()

    def _choose_crs(self) -> None:
        wait(0.5)  # QGIS gives the project the CRS of its first layer a moment later.
        if crs := self.paths["crs"]:
            QgsProject.instance().setCrs(QgsCoordinateReferenceSystem(crs))

    def _pause_and_look(self, name: str, layers: list[Any]) -> None:
        self._choose_crs()
        wait(float(self.paths["pause"]))
        self.picture_the_map(name)
        for layer in layers:
            has_content = isinstance(layer, QgsRasterLayer) or layer.featureCount()
            if layer.isSpatial() and has_content and not self._is_drawn(layer):
                self.seen["problems"].append(f"After '{name}', '{layer.name()}' is not drawn")

    def _is_drawn(self, layer: Any) -> bool:
        """In the project's CRS, which needs the layer's own."""
        project, settings = QgsProject.instance(), self.iface.mapCanvas().mapSettings()
        transform = QgsCoordinateTransform(layer.crs(), project.crs(), project)
        if not (layer.crs().toWkt() and transform.isValid()):
            return False
        images, settings = [], type(settings)(settings)
        settings.setExtent(transform.transformBoundingBox(layer.extent()))
        for shown in ([], [layer]):
            settings.setLayers(shown)
            job = QgsMapRendererSequentialJob(settings)
            job.start()
            job.waitForFinished()
            images.append(job.renderedImage())
        return bool(images[0] != images[1])
