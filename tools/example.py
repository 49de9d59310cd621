"""Simulate a town, fit it through `qgis_process`, and leave a QGIS project that opens the maps."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import Any

from .headless import Profile, start_qgis

RASTERS = ("risk", "lower", "upper", "exceedance")


def make_example(folder: Path) -> Path:
    folder = folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    areas, model = folder / "areas.gpkg", folder / "model.ssd"
    given = {
        name.upper(): folder / f"{name}.tif" for name in ("population", "covariate", "true_risk")
    }
    with tempfile.TemporaryDirectory() as temporary:
        profile = Profile(Path(temporary)).link_checkout()
        profile.run("ssd:simulate", AREAS=areas, **given)
        profile.run(
            "ssd:disaggregate",
            INPUT=areas,
            COUNT_FIELD="cases",
            POPULATION_RASTER=given["POPULATION"],
            LINEAR_COVARIATES=given["COVARIATE"],
            RATE_PER=1000,
            REPORT=folder / "report.html",
            MODEL=model,
            **{name.upper(): folder / f"{name}.tif" for name in RASTERS},
        )
    return _write_project(folder, areas, model)


def _write_project(folder: Path, areas: Path, model: Path) -> Path:
    start_qgis()
    from qgis.core import QgsProject, QgsRasterLayer, QgsReferencedRectangle, QgsVectorLayer

    from ..algorithms.bridge.products import style_of
    from ..algorithms.bridge.styles import Named, Outlined
    from ..core.tasks.fitted import open_fit
    from ..core.tasks.task import Log

    fit, project = open_fit(model, Log()), QgsProject()
    outlines = QgsVectorLayer(str(areas), "Areas")
    layers: list[tuple[Any, Named]] = [(outlines, Outlined("Areas"))]
    for name in RASTERS:
        style = style_of(fit.image(name))
        layers.append((QgsRasterLayer(str(folder / f"{name}.tif"), style.title), style))
    for layer, shown in layers:
        shown.apply(layer)
        project.addMapLayer(layer, False)
        shown.label_legend(project.layerTreeRoot().addLayer(layer))
    project.setCrs(outlines.crs())
    project.viewSettings().setDefaultViewExtent(
        QgsReferencedRectangle(outlines.extent(), outlines.crs())
    )
    path = folder / "example.qgz"
    if not project.write(str(path)):
        raise OSError(project.error())
    return path


if __name__ == "__main__":
    print(
        f"Open {make_example(Path(sys.argv[1]))} in QGIS, and report.html beside it in a browser."
    )
