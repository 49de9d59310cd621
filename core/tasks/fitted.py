"""A fitted model as the tasks and Python see it, and the products that are made of it."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..account import Account
from ..atlas.over_time import check_change, open_atlas, stacked
from ..atlas.single import Atlas, Joined
from ..errors import InputError
from ..files.model_file import write_model
from ..grid.grid import Grid
from ..inputs.sources import Features
from ..inputs.study import Study
from ..prediction.maps import Maps, check_meaning
from ..prediction.tables import area_table, effect_table
from ..progress import stage
from ..series.model import Series
from ..settings import MapSettings, check_choice
from .layers import Layer, LoadedLayer
from .maps import read_map_settings
from .products import File, Graduated, Image, Page, Product, Table
from .task import Job, Log, Outcome


@dataclass(frozen=True)
class Fit:
    atlas: Atlas
    layer: Layer | None = None  # the user's areas, which a saved model does not have

    @property
    def grid(self) -> Grid:
        return self.study().grid

    @property
    def settings(self) -> MapSettings:
        return self.atlas.maps.settings

    @property
    def provenance(self) -> dict[str, str]:
        """The fit's inputs and how they were read, by the parameters' names."""
        return self.atlas.maps.model.provenance

    @property
    def warnings(self) -> list[str]:
        return self.study().account.warnings

    def study(self, period: int | None = None) -> Study:
        """By default, of the last observed period."""
        model = self.atlas.fit
        if isinstance(model, Series) and period is not None:
            return model.models[period].study
        return self.atlas.maps.model.study

    def describe(self) -> tuple[str, list[str]]:
        """A title, and some lines that sum it up."""
        maps, study, given = self.atlas.maps, self.study(), self.provenance
        lines = [*study.account.facts, *study.account.notes, self.atlas.summary()]
        if study.covariates:
            lines.append(f"Covariates: {', '.join(each.label for each in study.covariates)}.")
        lines.append(f"{maps.level} intervals. Exceedance of {maps.threshold_text}.")
        if maps.scenario:
            lines.append(f"What if: replaced {', '.join(maps.scenario.replaced)}.")
        subject = f"{given.get('COUNT_FIELD', 'counts')} in {given.get('INPUT')}"
        return f"{maps.title('risk')}: {subject}", lines

    def check_rasters(self, names: Iterable[str]) -> None:
        """Refuse those that have no meaning for this model."""
        names = [name.lower() for name in names]
        check_meaning(self.atlas.maps.model.settings.likelihood, self.settings, names)
        check_change(self.atlas, names)

    def refuse_what_if(self, action: str) -> None:
        if self.atlas.maps.scenario:
            raise InputError(
                f"{action} needs the fit itself, and this is a what-if result, which has only "
                "rasters. Use the result that it was predicted from."
            )

    def image(self, name: str) -> Image:
        check_choice("raster", name, self.atlas.rasters)
        sheet = self.atlas.sheet(name)
        palette = partial(self.atlas.palette, name, sheet)
        return Image(sheet.image, self.grid, sheet.metadata, sheet.unit, palette, sheet.periods)

    def images(self) -> dict[str, Callable[[], Product]]:
        """By the outputs' names."""
        return {name.upper(): partial(self.image, name) for name in self.atlas.rasters}

    def estimates(self, noun: str, layer: Layer, joined: Joined) -> Table:
        """The features of a layer of areas or zones, with their estimates."""
        title, (columns, features) = f"{self.atlas.maps.title('risk')} by {noun}", joined
        return Table(title, columns, Graduated("risk"), self.atlas.periods, layer, features)

    def areas(self) -> Table:
        self.refuse_what_if("The table of areas")
        if self.layer is None:
            return self.estimates("area", *_saved_areas(self.atlas))
        return self.estimates("area", self.layer, self.atlas.areas())

    def effects(self) -> Table:
        maps = self.atlas.maps
        return Table(f"Covariate effects ({maps.words.effect})", effect_table(maps))

    def report(self) -> Page:
        self.refuse_what_if("The report")
        return Page(self.atlas.report())

    def file(self) -> File:
        self.refuse_what_if("Saving")
        return File(lambda path: write_model(path, self.atlas.fit, self.settings))

    def outcome(self) -> Outcome:
        """Of a task that made this fit."""
        products = {
            **self.images(),
            "REPORT": self.report,
            "MODEL": self.file,
            "AREAS": self.areas,
            "EFFECTS": self.effects,
        }
        return Outcome(products, self.atlas.numbers, self.atlas.summary, self)


def open_fit(path: str | os.PathLike[str], log: Log) -> Fit:
    """The warnings of its fit still apply, and are logged again."""
    fit = Fit(open_atlas(path))
    log(Account.after(fit.study().account))
    return fit


def read_fit(job: Job) -> Fit:
    """The job's MODEL, as the job is to show it. Python gives one that is already open."""
    fit = job["MODEL"]
    if not isinstance(fit, Fit):
        with stage(0, 0.05, "Reading the model"):
            fit = open_fit(fit, job.log)
    settings = read_map_settings(job, fit.settings)
    if fit.settings.mask_unpopulated and not settings.mask_unpopulated:
        job.log(Account(notes=["The fit masked cells where nobody lives. This run maps them."]))
    return replace(fit, atlas=fit.atlas.shown_as(settings))


def _saved_areas(atlas: Atlas) -> tuple[Layer, Joined]:
    """A row for each area of the fit, so one for a whole pool."""
    fit = atlas.fit
    models = fit.models[: fit.observed] if isinstance(fit, Series) else [fit]
    shapes, tables, own = [], [], defaultdict[str, list[Any]](list)
    for model in models:
        study, seen = replace(model.study, members=None), model.study.observations
        columns = area_table(Maps(replace(model, study=study), atlas.maps.settings))
        tables.append({name: values[study.feature] for name, values in columns.items()})
        shapes += [shape.wkb for shape in study.outlines.geometries()]
        own["name"] += study.names
        own["observed"] += np.where(seen.censored, np.nan, seen.low).tolist()
        own["population"] += study.population.tolist()
    features = Features("areas", study.grid.crs, range(len(shapes)), shapes, dict(own))
    columns = stacked(tables, atlas.periods) if atlas.periods else tables[0]
    return LoadedLayer(features), (columns, np.arange(len(shapes)))
