"""ssd:printmap: one A4 page of a saved model, as a layout in the project and as a file."""

from __future__ import annotations

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ..core.errors import InputError
from ..core.files.staging import new_folder
from ..core.progress import stage
from ..core.report.palettes import palette_for
from ..core.report.printed import printed_page
from ..core.results.hotspots import ByPeriod
from ..core.results.maps import Maps
from ..core.run_log import RunLog
from ..core.tasks import parameters as p
from ..core.tasks.fitted import read_fit
from ..core.tasks.hotspots import place_parameters, read_settings, read_zones, table_of
from ..core.tasks.products import File, Image, Table
from ..core.tasks.task import Job, Outcome, Task
from .algorithm import Algorithm
from .bridge.layouts import PageLayers, add_to_project, build_layout, export_layout
from .bridge.products import rows_of, save, style_of
from .bridge.values import Values
from .bridge.writers import TableOptions

_ENDINGS = (".pdf", ".png")

TASK = Task(
    "printmap",
    "Make a map to print",
    (
        "Makes one A4 page from a saved model: the risk, how sure it is, and the numbered places "
        "with their table.",
        "The page is also added to the project as an ordinary layout, which you can edit under "
        "Project > Layouts. Its layers are saved in a new folder beside the page.",
        "A model over time gives its last observed period.",
    ),
    [
        p.saved_model(),
        p.text("TITLE", "Title", "If empty, it names the count and the areas."),
        p.text(
            "SOURCE",
            "Source of the data",
            "For the foot of the page, such as 'State cancer registry, 2002'. If empty, it names "
            "the count and the areas.",
        ),
        *place_parameters(),
        replace(
            p.file_output(
                "OUTPUT", "Page", "A PDF or PNG file.", "PDF files (*.pdf);;PNG files (*.png)"
            ),
            optional=False,
        ),
    ],
    run=lambda job: Outcome({}),  # It needs the project, so `PrintMap` carries it out.
    check=read_settings,
)


class PrintMap(Algorithm):
    """The project gains the layout and its layers only once the page is in place."""

    def __init__(self, task: Task = TASK) -> None:
        super().__init__(task)
        self._folder: Path | None = None
        self._made: tuple[Any, PageLayers] | None = None

    def flags(self) -> Any:
        """A layout is drawn in the main thread."""
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagNoThreading

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        results: dict[str, Any] = {}
        try:
            results = super().processAlgorithm(parameters, context, feedback)
        finally:
            made, folder, self._made, self._folder = self._made, self._folder, None, None
            if made and results and context.project():
                name = add_to_project(*made)
                feedback.pushInfo(f"To edit the page, choose Project > Layouts > {name}.")
            elif folder:
                del made  # Its layers hold their files open.
                shutil.rmtree(folder, ignore_errors=True)
        return results

    def _outcome(self, job: Job, values: Values) -> Outcome:
        target = Path(values.output("OUTPUT"))
        if target.suffix.lower() not in _ENDINGS and target.name != "TEMPORARY_OUTPUT":
            raise InputError(f"'{target}' is no format for a page. End it in .pdf or .png.")
        fit, run_log = read_fit(job), RunLog()
        with stage(0.05, 1):
            places = fit.results.latest_places(
                read_zones(job), read_settings(job), job.projections, run_log
            )
        job.log(run_log)
        page = printed_page(places, job["TITLE"], job["SOURCE"], fit.subject, job.log.warnings)

        def write(path: Path) -> None:
            parent = target.parent if target.suffix else Path(QgsProcessingUtils.tempFolder())
            parent.mkdir(parents=True, exist_ok=True)
            folder = self._folder = new_folder(parent.resolve(), f"{path.stem}-layers-")
            layers = PageLayers(
                _layer(table_of(ByPeriod([places], ())), folder / "places.gpkg"),
                _layer(fit.outlines(), folder / "areas.gpkg"),
                _layer(_image(places.maps.readable(), "risk"), folder / "risk.tif"),
                _layer(_image(places.maps, "exceedance"), folder / "probability.tif"),
            )
            layout = build_layout(values.context.project() or QgsProject.instance(), page, layers)
            export_layout(layout, path)
            self._made = layout, layers

        return Outcome({"OUTPUT": lambda: File(write)}, summary=places.summary)


def _image(maps: Maps, name: str) -> Image:
    """Of one period, with colours that span it alone."""
    image = maps.image(name)
    palette = palette_for(maps, name, image)
    return Image(image, maps.fit.data.grid, maps.metadata(name), maps.unit(name), lambda: palette)


def _layer(product: Image | Table, path: Path) -> Any:
    is_table = isinstance(product, Table)
    save(rows_of(product) if isinstance(product, Table) else product, path, TableOptions())
    layer = (QgsVectorLayer if is_table else QgsRasterLayer)(str(path), product.title)
    style_of(product).apply(layer)
    return layer
