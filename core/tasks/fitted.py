"""A fitted model as the tasks and Python see it, and the products that are made of it."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.model_file import read_model, write_model
from ..fitting.pipeline import build_design, fit_design
from ..grid.grid import Grid
from ..inputs.sources import Features
from ..inputs.study import CrossSection
from ..inputs.time.rows import Timing
from ..progress import stage
from ..provenance import describe_inputs
from ..report.fit_report import fit_report
from ..report.palettes import column_palette, raster_palette
from ..report.series_report import series_report
from ..results.areas import estimate_areas
from ..results.columns import stacked
from ..results.effects import effect_table
from ..results.results import Joined, Results
from ..run_log import RunLog
from ..settings import MapSettings, check_choice
from .fit import read_settings, read_study
from .labels import for_readers
from .layers import Layer, LoadedLayer
from .maps import read_map_settings
from .products import File, Graduated, Image, Outlines, Page, Product, Table
from .task import Job, Log, Outcome


@dataclass(frozen=True)
class Fitted:
    results: Results
    layer: Layer | None = None  # the user's areas, which a saved model does not have

    @property
    def grid(self) -> Grid:
        return self.results.fit.study.grid

    @property
    def settings(self) -> MapSettings:
        return self.results.settings

    @property
    def provenance(self) -> dict[str, str]:
        """The fit's inputs and how they were read, by the parameters' names."""
        return self.results.fit.provenance

    @property
    def subject(self) -> str:
        return f"{self.provenance.get('COUNT_FIELD', 'counts')} in {self.provenance.get('INPUT')}"

    @property
    def warnings(self) -> list[str]:
        return self.results.fit.study.run_log.warnings

    def data(self, period: int | None = None) -> CrossSection:
        """By default, of the last observed period."""
        study = self.results.fit.study
        return study.latest if period is None else study.sections[period]

    def describe(self) -> tuple[str, list[str]]:
        """A title, and some lines that sum it up."""
        maps, study = self.results.latest, self.results.fit.study
        lines = [*study.run_log.facts, *study.run_log.notes, self.results.summary()]
        if study.covariates:
            lines.append(f"Covariates: {', '.join(each.label for each in study.covariates)}.")
        lines.append(f"{maps.level} intervals. The threshold is {maps.threshold_text}.")
        if maps.scenario:
            lines.append(f"What if: replaced {', '.join(maps.scenario.replaced)}.")
        return f"{maps.title('risk')}: {self.subject}", lines

    def check_rasters(self, names: Iterable[str]) -> None:
        """Refuse those that have no meaning for this model."""
        self.results.check_rasters(name.lower() for name in names)

    def refuse_what_if(self, action: str) -> None:
        if self.results.latest.scenario:
            raise InputError(
                f"{action} needs the fit itself, and this is a what-if result, which has only "
                "rasters. Use the result that it was predicted from."
            )

    def image(self, name: str) -> Image:
        check_choice("raster", name, self.results.rasters)
        raster = self.results.raster(name)
        palette = partial(raster_palette, self.results, name, raster.image)
        return Image(raster.image, self.grid, raster.metadata, raster.unit, palette, raster.periods)

    def images(self) -> dict[str, Callable[[], Product]]:
        """By the outputs' names."""
        return {name.upper(): partial(self.image, name) for name in self.results.rasters}

    def estimates(self, noun: str, layer: Layer, joined: Joined) -> Table:
        """The features of a layer of areas or zones, with their estimates."""
        title, (columns, features) = f"{self.results.latest.title('risk')} by {noun}", joined
        style = Graduated("risk", partial(column_palette, self.results.latest))
        return Table(title, columns, style, self.results.periods, layer, features)

    def areas(self) -> Table:
        self.refuse_what_if("The table of areas")
        if self.layer is None:
            return self.estimates("area", *_saved_areas(self.results))
        return self.estimates("area", self.layer, self.results.areas())

    def outlines(self) -> Table:
        """Of the last observed period's areas."""
        data = self.data()
        shapes = data.outlines.binaries()
        names = {"name": np.array(data.names, object)}
        return Table("Outlines of the areas", names, Outlines(), shapes=shapes, crs=self.grid.crs)

    def effects(self) -> Table:
        maps = self.results.latest
        return Table(f"Covariate effects ({maps.words.effect})", effect_table(maps))

    def report(self) -> Page:
        self.refuse_what_if("The report")
        run_log = for_readers(self.results.fit.study.run_log)
        if change := self.results.fit.change:
            return Page(series_report(self.results, change, run_log))
        return Page(fit_report(self.results.latest, run_log))

    def file(self) -> File:
        self.refuse_what_if("Saving")
        return File(lambda path: write_model(path, self.results.fit, self.settings))

    def outcome(self) -> Outcome:
        """Of a task that made this fit."""
        products = {
            **self.images(),
            "REPORT": self.report,
            "MODEL": self.file,
            "OUTLINES": self.outlines,
            "AREAS": self.areas,
            "EFFECTS": self.effects,
        }
        return Outcome(products, self.results.numbers, self.results.summary, self)


def fit_job(job: Job, timing: Timing | None = None) -> Fitted:
    settings = read_settings(job)
    inputs, study = read_study(job, timing)
    with stage(0.1, 0.12, "Setting up the model"):
        design = build_design(study, settings)
    job.log(design.study.run_log)
    provenance = {**describe_inputs(inputs), **(timing.provenance if timing else {})}
    with stage(0.12, 1):
        fit = fit_design(design, settings, provenance)
    job.log(fit.study.run_log)
    return Fitted(Results(fit, read_map_settings(job)), job["INPUT"])


def open_fit(path: str | os.PathLike[str], log: Log) -> Fitted:
    """The warnings of its fit still apply, and are logged again."""
    fit = Fitted(Results(*read_model(path)))
    log(RunLog.after(fit.results.fit.study.run_log))
    return fit


def read_fit(job: Job) -> Fitted:
    """The job's MODEL, as the job is to show it. Python gives one that is already open."""
    fit = job["MODEL"]
    if not isinstance(fit, Fitted):
        with stage(0, 0.05, "Reading the model"):
            fit = open_fit(fit, job.log)
    settings = read_map_settings(job, fit.settings)
    if fit.settings.mask_unpopulated and not settings.mask_unpopulated:
        job.log(RunLog(notes=["The fit masked cells where nobody lives. This run maps them."]))
    return replace(fit, results=fit.results.shown_as(settings))


def _saved_areas(results: Results) -> tuple[Layer, Joined]:
    """A row for each area of the fit, so one for a whole pool."""
    study, shapes, own = results.fit.study, [], defaultdict[str, list[Any]](list)
    for data in study.observed:
        shapes += data.outlines.binaries()
        own["name"] += data.names
        own["observed"] += data.outcomes.exact.tolist()
        own["population"] += data.population.tolist()
    tables = [estimate_areas(results.at(period)) for period in range(len(study.observed))]
    if change := results.change_tables:
        tables = [{**table, **change.of_areas(data)} for table, data in zip(tables, study.observed)]
    features = Features("areas", study.grid.crs, range(len(shapes)), shapes, dict(own))
    return LoadedLayer(features), (stacked(tables, results.periods), np.arange(len(shapes)))
