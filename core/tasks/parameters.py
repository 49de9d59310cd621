"""Short ways to declare parameters, each with its help.

Whichever front end it comes from, a task gets a value in this form, or None if there is none:

    source         a `Layer`; one that holds a TABLE is a `tables.sources.Table`
    raster         a `Raster`
    number, whole  a float, an int
    choice         one of its words
    flag           a bool
    field, text    a str
    bands, texts   a list of str
    file           a path
    fields         a list of str, empty and never None
    rasters        a list of `Raster`, likewise
    sources        a list of `Layer`, likewise
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .. import limits
from ..inputs.fields.cells import split_list, text_of

POLYGONS, POINTS, TABLE, ANY_SHAPES = "polygons", "points", "table", "polygons or points"
LISTS = ("fields", "rasters", "sources")  # the kinds that are never None
MODEL_FILTER = "Spatial Disaggregation models (*.ssd)"
_FIRST_RUN = (
    "INPUT",
    "COUNT_FIELD",
    "POPULATION_FIELD",
    "POPULATION_RASTER",
    "LINEAR_COVARIATES",
    "RESOLUTION",
)


@dataclass(frozen=True)
class Parameter:
    kind: str  # the name of the function below that made it
    name: str
    label: str
    help: str
    default: Any = None  # of a choice, its number; of an output, whether it is made
    optional: bool = True
    advanced: bool = False
    holds: str = ""  # a layer's geometry, or a file's filter
    parent: str = ""  # the layer of a field or a band
    words: Sequence[str] = ()  # a choice's options, for Python and the command
    options: Sequence[str] = ()  # and for the dialog
    signed: bool = False
    short_name: str = ""  # in Python and the command, beside the name in lower case
    max_features: int = limits.MAX_ZONES  # of a layer
    are_cases: bool = False  # a layer's points: only the fields that parameters name are read
    file_stem: str = ""  # what the command calls an output's file, if not its name
    in_dialog: bool = False  # an output that a dialog makes by default, though a script does not

    @property
    def is_output(self) -> bool:
        return self.kind.endswith("_output")

    @property
    def keyword(self) -> str:
        return self.short_name or self.name.lower()

    @property
    def is_required(self) -> bool:
        return not self.optional and self.default is None

    def called(self, short_name: str) -> Parameter:
        return replace(self, short_name=short_name)

    def saved_as(self, file_stem: str) -> Parameter:
        return replace(self, file_stem=file_stem)


def advanced(*parameters: Parameter) -> list[Parameter]:
    return [replace(parameter, advanced=True) for parameter in parameters]


def first_screen(parameters: Sequence[Parameter]) -> list[Parameter]:
    """Of a fit's parameters, those that a first run does not need become advanced."""
    return [replace(each, advanced=each.name not in _FIRST_RUN) for each in parameters]


def source(
    name: str,
    label: str,
    help_: str,
    holds: str = POLYGONS,
    *,
    optional: bool = False,
    max_features: int = limits.MAX_ZONES,
    are_cases: bool = False,
) -> Parameter:
    return Parameter(
        "source",
        name,
        label,
        help_,
        optional=optional,
        holds=holds,
        max_features=max_features,
        are_cases=are_cases,
    )


def field(
    name: str,
    label: str,
    help_: str,
    *,
    optional: bool = True,
    many: bool = False,
    of: str = "INPUT",
) -> Parameter:
    kind = "fields" if many else "field"
    return Parameter(kind, name, label, help_, optional=optional, parent=of)


def raster(name: str, label: str, help_: str) -> Parameter:
    return Parameter("raster", name, label, help_)


def bands(name: str, label: str, help_: str, parent: str) -> Parameter:
    return Parameter("bands", name, label, help_, parent=parent)


def rasters(name: str, label: str, help_: str) -> Parameter:
    return Parameter("rasters", name, label, help_)


def sources(name: str, label: str, help_: str) -> Parameter:
    """Layers of points, lines or polygons, whose fields are not used."""
    return Parameter("sources", name, label, help_, max_features=limits.MAX_POINTS)


def number(
    name: str,
    label: str,
    help_: str,
    default: float | None = None,
    *,
    whole: bool = False,
    signed: bool = False,
) -> Parameter:
    """Optional where it has no default. Its limits are checked where it is used."""
    kind = "whole" if whole else "number"
    return Parameter(kind, name, label, help_, default, default is None, signed=signed)


def choice(
    name: str,
    label: str,
    help_: str,
    words: Sequence[str],
    options: Sequence[str],
    default: int | None = 0,
) -> Parameter:
    return Parameter(
        "choice", name, label, help_, default, default is None, words=words, options=options
    )


def optional(parameter: Parameter) -> Parameter:
    """For one that is added to a released algorithm: a saved graphical model does not give it."""
    return replace(parameter, optional=True)


def in_dialog(output: Parameter) -> Parameter:
    """An output that is made by default only in a dialog, so that scripts get what they got."""
    return replace(output, default=False, optional=True, in_dialog=True)


def flag(name: str, label: str, help_: str) -> Parameter:
    return Parameter("flag", name, label, help_, default=False, optional=False)


def text(name: str, label: str, help_: str) -> Parameter:
    return Parameter("text", name, label, help_)


def texts(name: str, label: str, help_: str) -> Parameter:
    """Typed with semicolons between them. A script may give a list."""
    return Parameter("texts", name, label, help_)


def as_texts(given: Any) -> list[str]:
    if isinstance(given, (list, tuple)):
        return [text_of(item) for item in given]
    return split_list(text_of(given))


def saved_model() -> Parameter:
    help_ = (
        "A .ssd file that a fit saved. In QGIS, the project's latest is filled in. It needs none "
        "of the original layers. One that 'Map risk over time' saved gives a band, or features, "
        "for each period."
    )
    return Parameter("file", "MODEL", "Saved model", help_, optional=False, holds=MODEL_FILTER)


def raster_output(name: str, label: str, help_: str, *, by_default: bool = True) -> Parameter:
    return Parameter("raster_output", name, label, help_, by_default)


def vector_output(
    name: str, label: str, help_: str, holds: str = POLYGONS, *, by_default: bool = True
) -> Parameter:
    return Parameter("vector_output", name, label, help_, by_default, not by_default, holds=holds)


def file_output(
    name: str, label: str, help_: str, file_filter: str, *, by_default: bool = True
) -> Parameter:
    return Parameter("file_output", name, label, help_, by_default, holds=file_filter)


def report_output(help_: str) -> Parameter:
    return file_output("REPORT", "Report", help_, "HTML files (*.html)")
