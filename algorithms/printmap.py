"""ssd:printmap: one A4 page of a saved model, as a layout in the project and as a file."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.files.staging import new_folder
from ..core.inputs.supports import Supports
from ..core.progress import stage
from ..core.report.palettes import Palette, chance_palette, palette_for, sequential
from ..core.report.printed import PrintedPage, change_page, is_painted_by_area, printed_page
from ..core.results.areas import estimate_areas
from ..core.results.hotspots import ByPeriod
from ..core.results.maps import Maps
from ..core.results.trends import find_departures
from ..core.run_log import RunLog
from ..core.tasks import parameters as p
from ..core.tasks.fitted import Fitted, read_fit
from ..core.tasks.hotspots import are_small, place_parameters, read_settings, read_zones, table_of
from ..core.tasks.labels import for_readers
from ..core.tasks.products import File, Graduated, Image, Ranks, Table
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
        "Project > Layouts. Its layers are saved in a new folder beside the page. With no project, "
        "as in qgis_process, you get only the page.",
        "A model over time gives its last observed period, or the change over the series.",
    ),
    [
        p.saved_model(),
        p.text("TITLE", "Title", "If empty, it names the count and the areas."),
        p.text(
            "SOURCE",
            "Source of the data",
            "For the foot of the page, such as 'State cancer registry, 2002'.",
        ),
        p.choice(
            "SHOW",
            "Show",
            "The change needs a model over time. Its places are the areas that rose more than the "
            "region, or with 'Low risk' those that rose less, and it has no threshold.",
            ("risk", "change"),
            ["The risk", "The change over time"],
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
                feedback.pushInfo(f"Its layers are in {folder}.")
            elif folder:
                del made  # Its layers hold their files open.
                shutil.rmtree(folder, ignore_errors=True)
        return results

    def _outcome(self, job: Job, values: Values) -> Outcome:
        target = Path(values.output("OUTPUT"))
        if target.suffix.lower() not in _ENDINGS and target.name != "TEMPORARY_OUTPUT":
            raise InputError(f"'{target}' is no format for a page. End it in .pdf or .png.")
        fit = read_fit(job)
        with stage(0.05, 1, "Finding the places"):
            shown = (_of_change if job["SHOW"] == "change" else _of_risk)(job, fit)

        project = values.context.project()

        def write(path: Path) -> None:
            # Without a project nothing keeps the layout, so its layers are of no use.
            is_kept = project and target.suffix
            parent = target.parent if is_kept else Path(QgsProcessingUtils.tempFolder())
            parent.mkdir(parents=True, exist_ok=True)
            folder = self._folder = new_folder(parent.resolve(), f"{path.stem}-layers-")
            layers = PageLayers(
                _layer(shown.places, folder / "places"),
                _layer(fit.outlines(), folder / "areas"),
                _layer(shown.estimate, folder / job["SHOW"]),
                _layer(shown.chance, folder / "probability"),
            )
            layout = build_layout(project or QgsProject.instance(), shown.page, layers)
            export_layout(layout, path)
            self._made = layout, layers

        return Outcome({"OUTPUT": lambda: File(write)}, summary=lambda: shown.summary)


class _Shown(NamedTuple):
    page: PrintedPage
    places: Table
    estimate: Image | Table
    chance: Table
    summary: str


def _of_risk(job: Job, fit: Fitted) -> _Shown:
    run_log = RunLog()
    places = fit.results.latest_places(
        read_zones(job), read_settings(job), job.projections, run_log
    )
    job.log(run_log)
    maps, chances = places.maps.readable(), chance_palette(places.maps, places.settings.side)
    return _Shown(
        printed_page(places, job["TITLE"], job["SOURCE"], fit.subject, _warnings(job)),
        table_of(ByPeriod([places], ())),
        _risk(maps),
        _painted(maps, "Probability", places.chances, chances, places.zones),
        places.summary(),
    )


def _of_change(job: Job, fit: Fitted) -> _Shown:
    if (tables := fit.results.change_tables) is None:
        raise InputError(
            "This model has no change to print: it is of one period, or was saved by an old "
            "release. Show the risk, or run 'Map risk over time' on two periods or more."
        )
    if job["ZONES"]:
        raise InputError(
            "The page of the change judges the fitted areas. Clear the places (ZONES). For the "
            "change in other polygons, run 'Aggregate to other zones'."
        )
    found, settings = find_departures(tables, read_settings(job)), read_settings(job)
    page = change_page(found, job["TITLE"], job["SOURCE"], fit.subject, _warnings(job))
    style = Ranks(settings.side, True, are_small(found.shapes, fit.data()))
    shapes = [shape.wkb for shape in found.shapes]
    places = Table(found.title, found.columns, style, shapes=shapes, crs=fit.grid.crs)
    maps, estimate = found.change.latest, fit.image("change")
    chance = _painted(maps, "Probability", found.chances, chance_palette(maps, settings.side))
    if is_painted_by_area(maps):
        by_area = _painted(maps, estimate.title, found.changes, estimate.palette())
        return _Shown(page, places, by_area, chance, page.finding)
    return _Shown(page, places, estimate, chance, page.finding)


def _warnings(job: Job) -> list[str]:
    return for_readers(RunLog(warnings=job.log.warnings)).warnings


def _risk(maps: Maps) -> Image | Table:
    """Of one period, with colours that span it alone."""
    data = maps.fit.data
    if is_painted_by_area(maps):
        risk = estimate_areas(maps)["risk"]
        return _painted(maps, maps.title("risk"), risk, sequential(risk))
    if data.small is None:
        image = maps.image("risk")
        palette = palette_for(maps, "risk", image)
    else:  # As the layer of the small areas has them: means, in classes of their own.
        image = maps.image("mean_risk")
        palette = sequential(_small_areas_risk(maps, Supports.of_small_areas(data, data.small)))
    return Image(image, data.grid, maps.metadata("risk"), maps.unit("risk"), lambda: palette)


def _small_areas_risk(maps: Maps, parts: Supports) -> Array:
    amounts = parts.people * maps.summaries.piece_means[parts.piece], parts.people
    cases, people = (np.bincount(parts.support, parts.pieces.area_sums(each)) for each in amounts)
    return cases[people > 0] / people[people > 0] * maps.settings.rate_per


def _painted(
    maps: Maps, title: str, values: Array, palette: Palette, zones: Sequence[Any] | None = None
) -> Table:
    """Each of the zones in one colour, or else each of the areas."""
    data = maps.fit.data
    if zones is None and maps.settings.mask_unpopulated:
        values = np.where(data.population > 0, values, np.nan)
    shapes = data.outlines.binaries() if zones is None else [zone.wkb for zone in zones]
    style = Graduated("value", lambda _: palette)
    return Table(title, {"value": values}, style, shapes=shapes, crs=data.grid.crs)


def _layer(product: Image | Table, stem: Path) -> Any:
    is_table = isinstance(product, Table)
    path = stem.with_suffix(".gpkg" if is_table else ".tif")
    save(rows_of(product) if isinstance(product, Table) else product, path, TableOptions())
    layer = (QgsVectorLayer if is_table else QgsRasterLayer)(str(path), product.title)
    style_of(product).apply(layer)
    return layer
