"""One call of a task from Python or the command: its keywords, read as the task's values."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..files.claims import Claim
from ..inputs.rasters.bands import band_items
from ..inputs.sources import Raster
from ..progress import stage
from ..settings import check_choice
from ..tasks.parameters import LISTS, POLYGONS, TABLE, Parameter, as_texts
from ..tasks.task import Job, Log, Outcome, Task
from .layers import SourceLayer


def reading_options(task: Task) -> dict[str, str]:
    """What QGIS knows from the layer, and a path does not say. With their help."""
    layers = [parameter for parameter in task.inputs if parameter.kind == "source"]
    options = {}
    if layers:
        options["layer"] = f"The layer of the {layers[0].keyword}, in a file that has several."
        options["encoding"] = "The code page of files that are not Unicode, such as cp1250."
    if any(parameter.holds == TABLE for parameter in layers):
        options["sheet"] = "The table's sheet or layer, in a file that has several."
    return options


class Call:
    def __init__(self, task: Task, keywords: Mapping[str, Any], log: Log) -> None:
        self._task, self._given, self.log = task, _by_name(task, keywords), log
        for parameter in task.inputs:
            if parameter.is_required and _is_empty(self._given.get(parameter.name)):
                raise TypeError(f"'{parameter.keyword}' is required. {parameter.help}")

    def run(self, wanted: Collection[str] = ()) -> Outcome:
        from ..files.geodata.projections import PyprojProjections

        with stage(0, 0, "Reading the inputs"):
            values = {parameter.name: self._value(parameter) for parameter in self._task.inputs}
            job = Job(values, wanted, PyprojProjections(), self.log)
            self._task.check(job)
        return self._task.run(job)

    def claims(self) -> list[Claim]:
        """The files behind the inputs."""
        from ..files.geodata.origins import file_claims

        return file_claims(
            source
            for parameter in self._task.inputs
            if parameter.kind in ("source", "sources", "raster", "rasters", "file")
            for source in listed(self._given.get(parameter.name))
        )

    def _value(self, parameter: Parameter) -> Any:
        kind, given = parameter.kind, self._given.get(parameter.name)
        if kind in LISTS:
            return _READERS[kind](parameter, [] if _is_empty(given) else given)
        if kind in ("bands", "texts") and isinstance(given, (list, tuple)) and not given:
            return []  # Not the same as None, which a what-if takes from the fit.
        if _is_empty(given):
            given = parameter.default
        if given is None:
            return None
        return (
            self._source(parameter, given) if kind == "source" else _READERS[kind](parameter, given)
        )

    def _source(self, parameter: Parameter, source: Any) -> Any:
        """`layer` is of the task's first layer, and `sheet` of its first table."""
        from ..files.geodata.features import read_features, read_point_layer
        from ..files.geodata.tables import read_table

        alike = (p for p in self._task.inputs if (p.kind, p.holds) == ("source", parameter.holds))
        option = "sheet" if parameter.holds == TABLE else "layer"
        layer = (self._given.get(option) or None) if parameter is next(alike) else None
        encoding = self._given.get("encoding") or None
        if parameter.holds == TABLE:
            return read_table(source, layer, encoding)
        if parameter.holds == POLYGONS:
            fields = self._task.fields_of(parameter, self._value)
            return SourceLayer(
                source,
                partial(read_features, source, layer, fields, encoding, parameter.max_features),
            )
        limit = limits.MAX_POINTS if parameter.are_cases else parameter.max_features
        return SourceLayer(source, partial(read_point_layer, source, encoding, limit))


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, (str, list, tuple)) and not value)


def _refusal(parameter: Parameter, value: Any, wanted: str) -> InputError:
    shown = repr(value) if isinstance(value, (str, float)) else f"a {type(value).__name__}"
    return InputError(f"'{parameter.keyword}' is {shown}. Give {wanted}.")


def _number(parameter: Parameter, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise _refusal(parameter, value, "a number") from None


def _whole(parameter: Parameter, value: Any) -> int:
    if isinstance(value, Integral):
        return int(value)
    if not (math.isfinite(number := _number(parameter, value)) and number.is_integer()):
        raise _refusal(parameter, value, "a whole number")
    return int(number)


def _flag(parameter: Parameter, value: Any) -> bool:
    if not isinstance(value, (Integral, np.bool_)):
        raise _refusal(parameter, value, "True or False")
    return bool(value)


def _choice(parameter: Parameter, value: Any) -> str:
    """By its word, or by its number in the dialog."""
    word = str(value or 0)
    word = {str(number): option for number, option in enumerate(parameter.words)}.get(word, word)
    check_choice(parameter.name.lower().replace("_", " "), word, parameter.words)
    return word


def _field(parameter: Parameter, value: Any) -> str:
    if not isinstance(value, (str, Integral)):
        raise _refusal(parameter, value, "the name of one field")
    return str(value)


def _rasters(parameter: Parameter, value: Any) -> list[Raster]:
    from ..files.geodata.labelled import open_raster

    return [open_raster(source) for source in listed(value)]


def _sources(parameter: Parameter, value: Any) -> list[SourceLayer]:
    from ..files.geodata.features import read_point_layer

    limit = parameter.max_features
    return [SourceLayer(s, partial(read_point_layer, s, None, limit)) for s in listed(value)]


def _raster(parameter: Parameter, value: Any) -> Raster | None:
    rasters = _rasters(parameter, value)
    if len(rasters) > 1:
        raise _refusal(parameter, value, "one raster")
    return rasters[0] if rasters else None


# By the kind of parameter.
_READERS: dict[str, Callable[[Parameter, Any], Any]] = {
    "raster": _raster,
    "rasters": _rasters,
    "sources": _sources,
    "number": _number,
    "whole": _whole,
    "choice": _choice,
    "flag": _flag,
    "field": _field,
    "fields": lambda _, value: list(map(str, listed(value))),
    "text": lambda _, value: ";".join(map(str, listed(value))),
    "texts": lambda _, value: as_texts(value if isinstance(value, str) else listed(value)),
    "bands": lambda _, value: band_items(listed(value)),
    "file": lambda _, value: value,
}


def listed(items: Any) -> list[Any]:
    """One item needs no list. An array or a frame is one item."""
    if isinstance(items, (str, Mapping)) or not isinstance(items, Iterable):
        return [] if items is None else [items]
    return [items] if getattr(items, "ndim", 1) > 1 else list(items)


def spellings(parameter: Parameter) -> list[str]:
    return list(dict.fromkeys([parameter.keyword, parameter.name.lower()]))


def did_you_mean(word: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(word.lower(), list(known), 1)
    return f" Did you mean '{near[0]}'?" if near else ""


def _by_name(task: Task, keywords: Mapping[str, Any]) -> dict[str, Any]:
    names = {word: parameter.name for parameter in task.inputs for word in spellings(parameter)}
    names.update({option: option for option in reading_options(task)})
    values: dict[str, Any] = {}
    for word, value in keywords.items():
        if word not in names:
            raise TypeError(f"Unexpected keyword argument '{word}'.{did_you_mean(word, names)}")
        if value is not None:
            if names[word] in values:
                raise TypeError(f"'{word}' is given twice, under two of its names. Drop one.")
            values[names[word]] = value
    return values
