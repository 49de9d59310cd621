"""The manual's three jobs on the desktop, each from real data to a printed page."""

from __future__ import annotations

import re
import shutil
from pathlib import Path
from typing import Any

from qgis.core import QgsLayoutExporter, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QCoreApplication, QEvent
from qgis.PyQt.QtWidgets import QDoubleSpinBox

from .desktop_tour import top_layer
from .desktop_tutorial import Tutorial


class Jobs(Tutorial):
    PICTURES_OF_DIALOGS = True

    def follow(self) -> None:
        data = Path(self.paths["data"]).parent
        jobs = {"rasters": self.rasters, "polygons": self.polygons, "table": self.table}
        for name in self.paths["jobs"]:
            QgsProject.instance().clear()
            jobs[name](data)

    def rasters(self, data: Path) -> None:
        folder = data / "newcastle_pbc"
        given = {
            "INPUT": _add(folder / "areas.gpkg", "districts"),
            "COUNT_FIELD": "cases",
            "POPULATION_RASTER": _add(folder / "population.tif", "population"),
            "LINEAR_COVARIATES": [_add(folder / "cov_imd.tif", "deprivation")],
        }
        self._step("rasters-fit", "ssd:disaggregate", given)
        self._finish("rasters", "Primary biliary cirrhosis around Newcastle, 1987-94", {})

    def polygons(self, data: Path) -> None:
        folder = data / "london_covid"
        given = {
            "INPUT": _add(folder / "areas.gpkg", "boroughs"),
            "COUNT_FIELD": "cases",
            "SMALL_AREAS": _add(folder / "fine.gpkg", "census areas"),
            "SMALL_POPULATION_FIELD": "population",
            "SMALL_COVARIATES": [
                "over_70",
                "at_risk_jobs",
                "ethnic_minority",
                "child_poverty",
                "diabetes",
            ],
        }
        self._step("polygons-fit", "ssd:smallareas", given)
        zones = {"ZONES": given["SMALL_AREAS"]}
        self._finish("polygons", "COVID-19 deaths in London, March and April 2020", zones)

    def table(self, data: Path) -> None:
        folder, period = data / "ohio_lung", {"PERIOD_FIELD": "period"}
        given = {
            "INPUT": _add(folder / "fine.gpkg", "counties"),
            "TABLE": _add(folder / "fine_counts.csv", "deaths"),
            "ID_FIELD": "id",
            "TABLE_ID_FIELD": "area_id",
            "COUNT_FIELD": "cases",
            "POPULATION_FIELD": "population",
            "STRATUM_FIELDS": ["sex", "race"],
        }
        self._step("table-join", "ssd:jointable", {**given, **period})
        given = {"INPUT": top_layer("counties with").id(), "COUNT_FIELD": "cases"}
        self._step(
            "table-fit", "ssd:spacetime", {**given, "POPULATION_FIELD": "expected", **period}
        )
        self._finish("table", "Lung cancer deaths in Ohio, 1988", {})
        self._print("change", {"TITLE": "Lung cancer deaths in Ohio, 1968 to 1988", "SHOW": 1})

    def _finish(self, job: str, title: str, more: dict[str, Any]) -> None:
        """Neither dialog is given the model: each must open with it."""
        self._step(f"{job}-places", "ssd:hotspots", more)
        self._print(job, {"TITLE": title, **more})
        for step in ("fit", "places"):
            report = re.search(r"'REPORT': '(/.*?)'", self.seen["logs"][f"{job}-{step}"])
            if report:
                shutil.copy(report[1], Path(self.paths["pictures"]) / f"{job}-{step}.html")

    def _print(self, job: str, given: dict[str, Any]) -> None:
        pictures = Path(self.paths["pictures"])
        page = {"OUTPUT": str(pictures / f"{job}-page.pdf")}
        self._step(f"{job}-print", "ssd:printmap", {**given, **page})
        layout = QgsProject.instance().layoutManager().layoutByName(given["TITLE"])
        small = QgsLayoutExporter(layout).renderPageToImage(0, dpi=90)
        small.save(str(pictures / f"{job}-page.png"))
        designer = self.iface.openLayoutDesigner(layout)
        designer.window().setGeometry(0, 0, 1400, 1050)
        designer.view().zoomFull()
        self._picture(designer.window(), f"{job}-layout")
        designer.close()
        # The tour never returns to the event loop, which would delete the closed window.
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def _press_help(self, dialog: Any) -> None:
        """Also reads the numbers that the open dialog shows."""
        super()._press_help(dialog)
        for box in dialog.findChildren(QDoubleSpinBox):
            if box.isVisible() and not box.visibleRegion().isEmpty() and "0000000" in box.text():
                self.seen["problems"].append(f"A dialog shows the number {box.text()}")


def _add(path: Path, name: str) -> str:
    project, kind = (
        QgsProject.instance(),
        QgsRasterLayer if path.suffix == ".tif" else QgsVectorLayer,
    )
    layer = project.addMapLayer(kind(str(path), name))
    if layer.isSpatial():
        project.setCrs(layer.crs())
    return str(layer.id())
